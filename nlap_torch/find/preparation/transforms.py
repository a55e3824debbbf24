"""How a real matrix's entries are transformed before the rankings, the search and the test.

A transform depends on the entries' values and not on their places. So shuffled entries give the
same transform, and a null that goes through it has been through the same fitting.

Every transform here is for high blocks. For low ones it is given the entries with their signs
changed.
"""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from nlap_torch.ensembles.noises import as_noise, robust_spread
from nlap_torch.errors import count
from nlap_torch.find.preparation.lines import thinned
from nlap_torch.find.weights import Entrywise
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.transform import Assumptions
from nlap_torch.theory.gain import largest_entry

_QUARTILES = (0.25, 0.5, 0.75)

# Without a fitted transform, entries are clipped at this many robust standard deviations.
_CLIP = 6.0
# A normal variable's standard deviation, over its median absolute deviation.
_SPREAD_PER_MAD = 1.4826
# If more than this share is that far out, they are the structure and not the exceptions.
_MOST_OUTLIERS = 0.25
# A value is common enough to be a block's if it occurs k times, and at least so many.
_FEWEST_OF_A_BLOCK = 5

# A density is estimated only from so many entries, with so many distinct values.
_FEWEST_ENTRIES = 1000
_FEWEST_VALUES = 8
# To bound the time: so many entries give the density, and so many the cap and the lift.
_ENTRIES_FOR_DENSITY = 500_000
_ENTRIES_FOR_LIFT = 100_000
# The density is tabulated at these values of arcsinh(standardised entry).
_GRID, _STEP = np.linspace(-5, 5, 1001, retstep=True)
# Its kernel's width is this factor times entries^(−1/5), and no less than the least width.
_WIDTH_FACTOR = 0.8
_LEAST_WIDTH = 0.04
# The gaps between rounded values are measured on this middle part of the grid.
_BULK = np.abs(_GRID) < 1.5
# Added to the count at each point, so that the density is nowhere zero.
_PSEUDOCOUNT = 3 * _STEP

# The block is taken to be raised by a standard deviation, but by no more robust ones than this.
_LARGEST_SHIFT = 1.6
# Among so many entries at either end the estimate is noise, and is held level.
_TAIL_ENTRIES = 30
# Far out, the best transform falls back to nothing. This much is kept, for blocks that lie there.
_KEPT_OF_PEAK = 0.6
# No single entry counts against a block by more than this.
_LEAST_LOG_RATIO = -4
# Layers are never told to expect less.
_LEAST_LIFT = 0.3


class Density:
    """A kernel estimate of the entries' law, on a scale that widens with the tails."""

    def __init__(self, entries: np.ndarray) -> None:
        low, median, high = np.quantile(entries, _QUARTILES)
        self.centre = median
        self.unit = robust_spread(np.array([low, high]))
        counts = np.bincount(self.nearest(entries), minlength=len(_GRID))
        # Rounded values must not show as a comb.
        gap = np.median(np.diff(_GRID[(counts > 0) & _BULK]))
        width = max(_LEAST_WIDTH, _WIDTH_FACTOR * len(entries) ** -0.2, gap)
        kernel = np.exp(-0.5 * (_GRID / width) ** 2)
        smooth = np.convolve(counts, kernel / kernel.sum(), "same") + _PSEUDOCOUNT
        self._logs = np.log(smooth / np.cosh(_GRID))

    @property
    def knots(self) -> np.ndarray:
        """The grid, in the entries' units."""
        return self.centre + self.unit * np.sinh(_GRID)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Each value's place on the grid. Written out in float32, arcsinh is far quicker."""
        reach = math.sinh(_GRID[-1])
        x = ((values - self.centre) / self.unit).clip(-reach, reach).astype(np.float32)
        arcsinh = np.copysign(np.log(np.abs(x) + np.sqrt(x * x + 1)), x)
        return np.rint(arcsinh / float(_STEP)).astype(np.intp) + len(_GRID) // 2

    def lookup(self, heights: np.ndarray) -> Entrywise:
        """The step function that has these heights at the knots."""
        return lambda values: heights[self.nearest(values)]

    def log_ratio(self, values: np.ndarray, shift: float) -> np.ndarray:
        """log p(y − shift)/p(y)."""
        return self._log_density(values - shift) - self._log_density(values)

    def evidence(self, inside: np.ndarray) -> float:
        """The log-likelihood ratio of a block's entries, for a shift by their own median."""
        shift = float(np.median(inside) - self.centre)
        if shift > 0:
            return float(self.log_ratio(inside, shift).sum())
        return -math.inf

    def _log_density(self, values: np.ndarray) -> np.ndarray:
        return np.interp(np.arcsinh((values - self.centre) / self.unit), _GRID, self._logs)


def _unchanged(values: np.ndarray) -> np.ndarray:
    return values


@dataclass(frozen=True, kw_only=True)
class EntryTransform:
    """The functions of the entries that each step works on. By default they change nothing.

    Attributes:
        for_ranking: Gives the matrix whose eigenvectors rank the vertices, and whose λ₁ is tested.
        for_summing: Gives the entries that a block sums, in the search and in its surprise.
        for_strong_blocks: A fitted transform is for faint blocks, so the test tries this one too.
        lift: By how many standard deviations a block is raised after `for_ranking`.
        density: The estimate of the entries' law, if one was fitted.
        note: What to tell the user.
    """

    for_ranking: Entrywise = _unchanged
    for_summing: Entrywise = _unchanged
    for_strong_blocks: Entrywise | None = None
    lift: float = 1.0
    density: Density | None = None
    note: str | None = None


class Obstacle(Enum):
    """Why no transform is fitted, in the words of the note that says so."""

    TWO_VALUES = "two values only, so no transform of the entries can help"
    FEW_VALUES = "too few distinct values to fit a transform of the entries"
    FEW_ENTRIES = "too few entries to fit a transform"


def obstacle_to_fitting(entries: np.ndarray) -> Obstacle | None:
    """The reason, if a transform cannot be fitted or cannot help."""
    sample = thinned(entries, _ENTRIES_FOR_DENSITY)
    distinct = len(np.unique(sample))
    if distinct <= 2:
        return Obstacle.TWO_VALUES
    middle_is_tied = not np.ptp(np.quantile(sample, (0.3, 0.7)))
    if distinct < _FEWEST_VALUES or middle_is_tied:
        return Obstacle.FEW_VALUES
    if len(entries) < _FEWEST_ENTRIES:
        return Obstacle.FEW_ENTRIES
    return None


def clipping(entries: np.ndarray, k: int = 0) -> EntryTransform:
    """Lets no single entry pose as a block. Sums keep what is common enough to be one of size k."""
    centre = np.median(entries)
    deviations = np.abs(entries - centre)
    reach = _CLIP * _SPREAD_PER_MAD * np.median(deviations)
    outliers = int((deviations > reach).sum())
    if not reach or not outliers or outliers > _MOST_OUTLIERS * len(entries):
        return EntryTransform()
    common = min(max(k, _FEWEST_OF_A_BLOCK), len(entries))
    highest_common = np.partition(entries, -common)[-common]
    low = centre - reach
    high = centre + reach
    clipped = count(outliers, "value")
    return EntryTransform(
        for_ranking=lambda values: values.clip(low, high),
        for_summing=lambda values: values.clip(low, max(high, highest_common)),
        note=f"{clipped} beyond {_CLIP:g} robust deviations clipped for the rankings",
    )


def fitted(entries: np.ndarray, n: float) -> EntryTransform:
    """The likelihood ratio for a block that is raised by about a standard deviation."""
    sample = thinned(entries, _ENTRIES_FOR_DENSITY)
    density = Density(sample)
    spread = np.std((sample - density.centre) / density.unit)
    shift = density.unit * min(spread, _LARGEST_SHIFT)
    log_ratios = _log_ratios_at_knots(density, sample, shift)
    ratios = np.exp(log_ratios)

    few = thinned(sample, _ENTRIES_FOR_LIFT)
    uncapped = density.lookup(ratios)(few)
    cap = largest_entry(uncapped, np.full(len(few), 1 / len(few)), n)
    capped_ratio = density.lookup(np.minimum(ratios, cap))
    outside = capped_ratio(few)
    inside = capped_ratio(few + shift)
    lift = float((inside.mean() - outside.mean()) / max(outside.std(), 1e-12))
    return EntryTransform(
        for_ranking=capped_ratio,
        for_summing=density.lookup(log_ratios),
        for_strong_blocks=clipping(sample).for_ranking,
        lift=max(lift, _LEAST_LIFT),
        density=density,
        note="entries transformed by a fitted likelihood ratio (--transform none keeps them)",
    )


def _log_ratios_at_knots(density: Density, sample: np.ndarray, shift: float) -> np.ndarray:
    knots = density.knots
    log_ratios = density.log_ratio(knots, shift)

    tail = _TAIL_ENTRIES / len(sample)
    first, end = np.searchsorted(knots, np.quantile(sample, (tail, 1 - tail)))
    log_ratios = log_ratios[np.arange(len(knots)).clip(first, max(end - 1, first))]

    upper = slice(len(knots) // 2, None)
    peak = np.maximum.accumulate(log_ratios[upper])
    log_ratios[upper] = np.maximum(log_ratios[upper], np.minimum(peak, _KEPT_OF_PEAK * peak))
    return log_ratios.clip(_LEAST_LOG_RATIO, None)


def trained(
    entries: np.ndarray, transform: Nonlinearity, assumed: Assumptions, fallback: EntryTransform
) -> EntryTransform:
    """A σ's own transform for the rankings, and the `fallback` for sums.

    The entries are put on the scale of the noise that it was trained on, by their quartiles.
    """
    grid = np.linspace(-12, 12, 4801)
    theirs = np.interp(_QUARTILES, as_noise(assumed.noise).cdf(grid), grid)
    ours = np.quantile(entries, _QUARTILES)
    quartiles_differ = np.ptp(ours) > 0
    ratio = robust_spread(theirs) / robust_spread(ours) if quartiles_differ else 1 / entries.std()
    their_median = theirs[1]
    our_median = ours[1]
    shift = assumed.shift / ratio

    def for_ranking(values: np.ndarray) -> np.ndarray:
        return transform.numpy(their_median + (values - our_median) * ratio)

    return EntryTransform(
        for_ranking=for_ranking,
        for_summing=fallback.for_summing,
        lift=assumed.lift,
        density=fallback.density,
        note=f"entries transformed by σ's own transform, for a shift of {shift:.3g}",
    )
