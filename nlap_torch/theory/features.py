"""β* where rows have features, or the signal has both signs. A prediction, not a theorem.

The number z that σ sees is then not Gaussian. With E₀ and E₁ for its laws off and on the block,

    E₀[1/(θ* − σ(z))²] = 1,        β·E₁[1/(θ* − σ(z))] = 1.

A row has a weight ℓ and a probability p of the sign +1, with q = 1 − p. At large n a layer of slope
a sends h(x) ∝ ℓ·(p·exp(ax) − q·exp(−ax)), so state evolution needs just four moments of these.
"""

import math
import weakref
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from nlap_torch.ensembles.laws import MAX_SHIFT
from nlap_torch.sigma.functions import on_arrays
from nlap_torch.sigma.outline import FeatureUse, Outline
from nlap_torch.theory.quadrature import Quadrature, solve_offset
from nlap_torch.theory.roots import increasing_root

if TYPE_CHECKING:
    from nlap_torch.ensembles.models import Ensemble

# The laws of the features are known through so many rows off the block, and as many on it. That
# puts β* within about 0.003 at a separation of 1.
_ROWS = 2**19
# They are drawn as for matrices of this size, and the block's signs from so many signals.
_ROWS_AT_A_TIME = 2**14
_SIGNALS_FOR_SIGNS = 16
# Rows are merged on a grid of so many log-weights by so many leans.
# Beyond this lean, a sign is sure.
_WEIGHT_CELLS = 64
_LEAN_CELLS = 32
_SURE_LEAN = 8.0
# The Gaussian part of the field is summed over even nodes. Merged rows and nodes together make
# about so many points.
_FARTHEST_NODE = 6.0
_POINTS = 150_000
_FEWEST_NODES = 61
_MOST_NODES = 4001
# This keeps exp from overflowing. Its result is far past MAX_SHIFT, where shifts are capped anyway.
_LARGEST_EXPONENT = 100
_LEAST_VARIANCE = 1e-12


class _Drawn(NamedTuple):
    """Some rows' features, (rows, d), and their signs."""

    features: np.ndarray
    signs: np.ndarray


_latest: dict[int, list[_Drawn]] = {}


class _Rows(NamedTuple):
    """A law of rows. On the block, `lean` is towards the row's true sign."""

    log_weight: np.ndarray
    lean: np.ndarray
    probability: np.ndarray

    def merged(self) -> "_Rows":
        """Nearly the same law on few atoms, each the mean of the rows in its cell."""
        lean = self.lean.clip(-_SURE_LEAN, _SURE_LEAN)
        cells = _cells(self.log_weight, _WEIGHT_CELLS) * _LEAN_CELLS + _cells(lean, _LEAN_CELLS)
        masses = np.bincount(cells, self.probability)
        used = masses > 0
        means = [np.bincount(cells, self.probability * x)[used] for x in (self.log_weight, lean)]
        return _Rows(means[0] / masses[used], means[1] / masses[used], masses[used])


def _cells(values: np.ndarray, count: int) -> np.ndarray:
    width = max(np.ptp(values), _LEAST_VARIANCE) / count
    return ((values - values.min()) / width).astype(int).clip(max=count - 1)


class _Moments(NamedTuple):
    """With E₀ℓ = 1: E₀[ℓ²(p² + q²)], E₀[2ℓ²pq], and E₁ of ℓ times the chance of each sign."""

    alike: float
    unlike: float
    right: float
    wrong: float

    @staticmethod
    def of(outside: _Rows, inside: _Rows) -> "_Moments":
        level = outside.log_weight.max()
        level += math.log(outside.probability @ np.exp(outside.log_weight - level))
        squares = outside.probability * np.exp(2 * (outside.log_weight - level))
        unlike = float(squares @ (2 * expit(2 * outside.lean) * expit(-2 * outside.lean)))
        weights = inside.probability * np.exp(np.minimum(inside.log_weight - level, MAX_SHIFT))
        return _Moments(
            alike=float(squares.sum()) - unlike,
            unlike=unlike,
            right=float(weights @ expit(2 * inside.lean)),
            wrong=float(weights @ expit(-2 * inside.lean)),
        )


class _Shifts(NamedTuple):
    """How far the field is shifted on the block, and how far the layers take it to be."""

    true: float
    assumed: float


def threshold_with_features(outline: Outline, ensemble: "Ensemble") -> float:
    """Before any gain of a transform. The outline need not use the features."""
    curve = Quadrature(outline.functions[0]).curve  # It refuses a σ that is not monotone.
    sigma = on_arrays(outline.functions[0])
    outside, inside = _laws_of_rows(outline.features, ensemble)
    moments = _Moments.of(outside, inside)
    outside = outside.merged()
    inside = inside.merged()
    factor = 1.0 if outline.features is None else outline.features.slope

    @lru_cache(maxsize=1)
    def edge(slope: float) -> tuple[float, float, float]:
        """θ*, and the mean and the standard deviation that make z of the ratio."""
        ratios, masses = _log_ratios(outside, slope, shift=0.0)
        mean = masses @ ratios
        deviation = math.sqrt(masses @ (ratios - mean) ** 2 + _LEAST_VARIANCE)
        gaps = np.maximum(curve.sup - sigma((ratios - mean) / deviation), 0)
        return curve.sup + solve_offset(masses, gaps, power=2), mean, deviation

    def margin(beta: float) -> float:
        shifts = _last_shifts(beta, outline.gains, moments)
        slope = factor * shifts.assumed if outline.gains else factor
        theta, mean, deviation = edge(slope)
        ratios, masses = _log_ratios(inside, slope, shifts.true)
        gaps = np.maximum(theta - sigma((ratios - mean) / deviation), _LEAST_VARIANCE)
        return math.log(beta * (masses @ (1 / gaps)))

    return increasing_root(margin)


def _last_shifts(beta: float, gains: Sequence[float], moments: _Moments) -> _Shifts:
    """The first product is a layer of slope 0, which sends the hints alone."""
    true = assumed = 0.0
    for gain in (0.0, *gains):
        slope = gain * assumed
        # Each term is divided by exp(slope²), so that none overflows.
        norm = math.sqrt(max(moments.alike - moments.unlike * _exp(-2 * slope**2), _LEAST_VARIANCE))
        with_signal = moments.right * _exp(slope * true - slope**2 / 2)
        with_signal -= moments.wrong * _exp(-slope * true - slope**2 / 2)
        with_belief = moments.alike * _exp(slope * assumed - slope**2 / 2)
        with_belief -= moments.unlike * _exp(-slope * assumed - slope**2 / 2)
        true = float(np.clip(beta * with_signal / norm, -MAX_SHIFT, MAX_SHIFT))
        assumed = min(beta * with_belief / norm, MAX_SHIFT)
    return _Shifts(true, assumed)


def _exp(exponent: float) -> float:
    return math.exp(min(exponent, _LARGEST_EXPONENT))


def _log_ratios(rows: _Rows, slope: float, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """The values of log ℓ + log(p·exp(ax) + q·exp(−ax)) for x = shift + g, and their masses."""
    count = min(max(_POINTS // len(rows.lean), _FEWEST_NODES), _MOST_NODES)
    nodes = np.linspace(-_FARTHEST_NODE, _FARTHEST_NODE, count)
    densities = np.exp(-(nodes**2) / 2)
    evidence = slope * (shift + nodes)
    lean = rows.lean[:, None]
    ratios = np.logaddexp(evidence + log_expit(2 * lean), log_expit(-2 * lean) - evidence)
    masses = np.outer(rows.probability, densities / densities.sum())
    return (rows.log_weight[:, None] + ratios).ravel(), masses.ravel()


def _laws_of_rows(use: FeatureUse | None, ensemble: "Ensemble") -> tuple[_Rows, _Rows]:
    """Off the block and on it. Without features, every row is sure of the sign +1."""
    if use is None:
        sure = np.array([math.inf, -math.inf])
        outside = _Rows(np.zeros(1), sure[:1], np.ones(1))
        return outside, _Rows(np.zeros(2), sure, np.full(2, 0.5))
    laws = []
    for features, signs in _drawn_rows(ensemble):
        log_weight, lean = np.hstack([use.hints(part) for part in np.array_split(features, 32)])
        laws.append(_Rows(log_weight, lean * signs, np.full(len(lean), 1 / len(lean))))
    return laws[0], laws[1]


def _drawn_rows(ensemble: "Ensemble") -> list[_Drawn]:
    """Off the block and on it. A run asks after every epoch, so the latest answer is kept.

    An ensemble may have been changed in between. It is known by the few rows that it draws now.
    """
    few = _draw(ensemble, _ROWS_AT_A_TIME)
    key = hash(tuple(array.tobytes() for drawn in few for array in drawn))
    if key not in _latest:
        _latest.clear()
        _latest[key] = _draw(ensemble, _ROWS)
        weakref.finalize(ensemble, _latest.pop, key, None)
    return _latest[key]


def _draw(ensemble: "Ensemble", rows: int) -> list[_Drawn]:
    rng = np.random.default_rng(0)
    signals = [ensemble.draw_signal(rng, _ROWS_AT_A_TIME, 1.0) for _ in range(_SIGNALS_FOR_SIGNS)]
    entries = np.concatenate(signals).astype(float)
    signs = rng.choice(np.sign(entries[entries != 0]), rows)
    if ensemble.balanced_signs:
        signs = np.resize([1.0, -1.0], rows)

    def features_for(signal: np.ndarray) -> np.ndarray:
        pieces = np.split(signal / math.sqrt(_ROWS_AT_A_TIME), rows // _ROWS_AT_A_TIME)
        return np.concatenate([np.asarray(ensemble.draw_features(rng, x), float) for x in pieces])

    return [_Drawn(features_for(np.zeros(rows)), np.ones(rows)), _Drawn(features_for(signs), signs)]
