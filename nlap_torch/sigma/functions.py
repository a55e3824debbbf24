"""Turn any Python function or torch module into a `Curve`, checking the theorem's assumptions."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlap_torch.errors import AssumptionError, NlapError
from nlap_torch.sigma.curve import Curve, require_monotone

ArrayFunction = Callable[[np.ndarray], np.ndarray]
# A torch module, or a function that was written for arrays, for tensors or for single floats.
SigmaLike = Callable[..., object]


class _FarPoint(NamedTuple):
    """A bounded formula such as eˣ/(1 + eˣ) may overflow far out, so there is a nearer point."""

    distance: float
    fallback: float


# σ counts as bounded if it moves by less than a thousandth of its size between these two.
_FAR = _FarPoint(1e6, fallback=300)
_FARTHEST = _FarPoint(1e12, fallback=600)
_LARGEST_DRIFT = 1e-3

# Where σ is looked at for dips, in standard deviations.
_GRID = np.linspace(-30, 30, 2401)
# Relative rounding errors, which are neither dips nor kinks.
_FLOAT32_NOISE = 1e-6
_FLOAT64_NOISE = 1e-11
# A step function with round levels fits float32 too, but has few distinct values.
_MANY_VALUES = 200

# Kinks are sought within ± this, on panels that start at width 1.
_KINK_REACH = 24.0
_NARROWEST_PANEL = 1e-11
_MAX_PANELS = 20_000
_DEGREE = 12
# Lobatto points include a panel's ends, so a kink cannot hide beside one.
_LOBATTO = np.cos(np.linspace(np.pi, 0, _DEGREE + 1))
# From values there to the three highest Chebyshev coefficients, which are tiny if σ is smooth.
_HIGHEST_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_LOBATTO, _DEGREE))[-3:].T


def as_curve(sigma: object) -> Curve:
    """The exact curve of a known family, or one found by probing a function."""
    if isinstance(sigma, Curve):
        return sigma
    if not callable(sigma):
        raise NlapError(
            f"σ must be a module or a function, not {type(sigma).__name__}. "
            "nl.load_sigma turns a name or a file into one."
        )
    known = sigma.curve() if hasattr(sigma, "curve") else None
    return known or _probe(on_arrays(sigma))


def on_arrays(sigma: SigmaLike) -> ArrayFunction:
    """σ for arrays, whether it was written for arrays, for tensors or for single floats."""
    if hasattr(sigma, "numpy"):
        return sigma.numpy
    call = _way_to_call(sigma)

    def function(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.asarray(call(x.ravel()), float)
        return np.broadcast_to(values, x.size).reshape(x.shape)

    return function


def _way_to_call(sigma: SigmaLike) -> SigmaLike:
    """The first form of σ that takes a small array."""
    trial = np.array([0.25, 0.5])
    forms: list[SigmaLike] = [sigma, *_on_tensors(sigma), np.vectorize(sigma, otypes=[float])]
    for call in forms:
        try:
            np.broadcast_to(np.asarray(call(trial.copy()), float), trial.shape)
        except (TypeError, ValueError, RuntimeError, AttributeError) as error:
            failure = error
        else:
            return call
    raise NlapError(f"σ must map a number to a number, but calling it gave: {failure}")


def _on_tensors(sigma: Callable) -> list[ArrayFunction]:
    """σ through tensors of each precision. It can be such a function only if torch is loaded."""
    torch = sys.modules.get("torch")
    if torch is None:
        return []

    def in_precision(dtype: object) -> ArrayFunction:
        return lambda x: sigma(torch.tensor(x, dtype=dtype)).detach().numpy()

    return [in_precision(torch.float64), in_precision(torch.float32)]


def _probe(function: ArrayFunction) -> Curve:
    values = function(_GRID)
    if np.isnan(values).any():
        where = _GRID[np.isnan(values)][0]
        raise NlapError(f"σ({where:g}) is NaN. Define σ on the whole real line.")
    size = float(np.abs(values).max())
    noise = size * _relative_noise(values)
    if np.isfinite(size):
        require_monotone(_GRID, values, slack=noise)
    lowest = _limit(function, sign=-1, size=size)
    highest = _limit(function, sign=1, size=size)
    everywhere = np.r_[-_FARTHEST.distance, _GRID, _FARTHEST.distance]
    require_monotone(everywhere, np.r_[lowest, values, highest], slack=noise)
    sup = max(highest, float(values.max()))

    def gap(x: np.ndarray) -> np.ndarray:
        return np.maximum(sup - function(x), 0)

    return Curve(gap, sup, kinks=_find_kinks(function, noise))


def _relative_noise(values: np.ndarray) -> float:
    fits_float32 = (values == values.astype(np.float32)).all()
    return _FLOAT32_NOISE if fits_float32 and len(set(values)) > _MANY_VALUES else _FLOAT64_NOISE


def _limit(function: ArrayFunction, sign: int, size: float) -> float:
    """σ(±∞), if σ settles."""
    limit = _value_far_out(function, sign, _FARTHEST)
    drift = abs(limit - _value_far_out(function, sign, _FAR))
    if not (np.isfinite(size) and drift <= _LARGEST_DRIFT * size):
        raise AssumptionError(
            "σ is not bounded: it has no limit at ±∞. The theorem needs a bounded σ, or the "
            "largest degree swamps the spectrum. Clip its argument, or pass it through "
            "nl.monotonize."
        )
    return limit


def _value_far_out(function: ArrayFunction, sign: int, point: _FarPoint) -> float:
    for distance in (point.distance, point.fallback):
        try:
            value = float(function(np.array([sign * distance], float))[0])
        except OverflowError:
            continue
        if not np.isnan(value):
            return value
    return np.inf


def _find_kinks(function: ArrayFunction, noise: float) -> np.ndarray:
    """Halve every panel on which σ is not a polynomial, and return the cuts."""
    starts = np.arange(-_KINK_REACH, _KINK_REACH)
    width = 1.0
    cuts = [np.empty(0)]
    while width > _NARROWEST_PANEL and 0 < len(starts) < _MAX_PANELS:
        values = function(starts[:, None] + width * (_LOBATTO + 1) / 2)
        roughness = np.abs(values @ _HIGHEST_COEFFICIENTS).max(1)
        starts = starts[roughness * np.sqrt(width) > noise]
        width /= 2
        cuts.append(starts + width)
        starts = np.append(starts, starts + width)
    return np.sort(np.concatenate(cuts))
