"""Turn any Python function or torch module into a `Curve`, checking the theorem's assumptions."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from nlap_torch.errors import AssumptionError, NlapError
from nlap_torch.sigma.curve import Curve, require_monotone

ArrayFunction = Callable[[np.ndarray], np.ndarray]
# A torch module, or a function that was written for arrays, for tensors or for single floats.
SigmaLike = Callable[..., object]

_FAR = np.array([-1e12, -1e6, 1e6, 1e12])
# Lobatto points include a panel's ends, so a kink cannot hide beside one.
_POINTS = np.cos(np.linspace(np.pi, 0, 13))
_ROUGHNESS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, 12))[-3:].T
_MAX_PANELS = 20_000


def as_curve(sigma: Any) -> Curve:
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


def on_arrays(sigma: Any) -> ArrayFunction:
    """σ for arrays, whether it was written for arrays, for tensors or for single floats."""
    if hasattr(sigma, "numpy"):
        return sigma.numpy
    attempts: list[ArrayFunction] = [sigma]
    # A function of tensors can exist only once its author has imported torch.
    if torch := sys.modules.get("torch"):
        attempts += [
            lambda x, kind=kind: sigma(torch.tensor(x, dtype=kind)).detach().numpy()
            for kind in (torch.float64, torch.float32)
        ]
    attempts.append(np.vectorize(sigma, otypes=[float]))
    for attempt in attempts:
        try:
            np.broadcast_to(np.asarray(attempt(np.array([0.25, 0.5])), float), 2)
        except (TypeError, ValueError, RuntimeError, AttributeError) as error:
            failure = error
        else:
            break
    else:
        raise NlapError(f"σ must map a number to a number, but calling it gave: {failure}")

    def function(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.asarray(attempt(x.ravel()), float)
        return np.broadcast_to(values, x.size).reshape(x.shape)

    return function


def _probe(function: ArrayFunction) -> Curve:
    x = np.linspace(-30, 30, 2401)
    y = function(x)
    if np.isnan(y).any():
        raise NlapError(f"σ({x[np.isnan(y)][0]:g}) is NaN. Define σ on the whole real line.")
    far = np.array([_limit(function, point) for point in _FAR])
    with np.errstate(invalid="ignore"):
        size = float(np.abs(y).max())
        drift = np.abs(np.diff(far)[::2]).max()
    # A function that computes in float32 has rounding noise that is neither a dip nor a kink.
    noise = size * (1e-6 if (y == y.astype(np.float32)).all() and len(set(y)) > 200 else 1e-11)
    if np.isfinite(size):
        require_monotone(x, y, slack=noise)
    if not (np.isfinite(size) and drift <= 1e-3 * size):
        raise AssumptionError(
            "σ is not bounded: it has no limit at ±∞. The theorem needs a bounded σ, or the "
            "largest "
            "degree swamps the spectrum. Clip its argument, or pass it through nl.monotonize."
        )
    require_monotone(np.r_[_FAR[0], x, _FAR[-1]], np.r_[far[0], y, far[-1]], slack=noise)
    sup = max(float(far[-1]), float(y.max()))
    return Curve(lambda at: np.maximum(sup - function(at), 0), sup, _find_kinks(function, noise))


def _limit(function: ArrayFunction, far: float) -> float:
    """σ far out. A bounded formula such as eˣ/(1 + eˣ) may overflow there, so then look nearer."""
    for point in (far, np.sign(far) * (600 if abs(far) > 1e9 else 300)):
        try:
            value = float(function(np.array([point]))[0])
        except OverflowError:
            continue
        if not np.isnan(value):
            return value
    return np.inf


def _find_kinks(function: ArrayFunction, noise: float) -> np.ndarray:
    """Halve every panel on which σ is not a polynomial, and return the cuts."""
    left, width, cuts = np.arange(-24.0, 24.0), 1.0, [np.empty(0)]
    while width > 1e-11 and 0 < len(left) < _MAX_PANELS:
        values = function(left[:, None] + width * (_POINTS + 1) / 2)
        roughness = np.abs(values @ _ROUGHNESS).max(1)
        left = left[roughness * np.sqrt(width) > noise]
        width /= 2
        cuts.append(left + width)
        left = np.append(left, left + width)
    return np.sort(np.concatenate(cuts))
