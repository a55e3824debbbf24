"""How a real matrix's entries are transformed before the rankings, the search and the test.

A lens depends on the entries' values and not on their places. So shuffled entries give the same
lens, and a null that goes through it has been through the same fitting.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlap_torch.ensembles.noises import as_noise, robust_spread
from nlap_torch.errors import count
from nlap_torch.theory.gain import largest_entry

Entrywise = Callable[[np.ndarray], np.ndarray]
# Without a transform, entries are clipped at this many robust standard deviations.
_CLIP = 6.0
_FEWEST_ENTRIES, _FEWEST_VALUES, _SAMPLE = 1000, 8, 500_000
_GRID, _STEP = np.linspace(-5, 5, 1001, retstep=True)
# Far out, the best transform falls back to nothing. This much is kept, for blocks that lie there.
_KEPT = 0.6


@dataclass(frozen=True)
class Lens:
    """`rank` serves the eigenvectors and `goal` is what a block sums. Layers expect `lift`.

    A fitted lens is for faint blocks. The test also looks through a `spare`, for strong ones.
    """

    rank: Entrywise
    goal: Entrywise
    lift: float = 1.0
    note: str | None = None
    density: "Density | None" = None
    spare: Entrywise | None = None


def unchanged(values: np.ndarray) -> np.ndarray:
    """The lens of a graph."""
    return values


def clipping(entries: np.ndarray, k: int | None) -> Lens:
    """No single entry can pose as a block. The search leaves alone what is common enough to be
    one.
    """
    centre = np.median(entries)
    reach = _CLIP * 1.4826 * np.median(np.abs(entries - centre))
    wild = int((np.abs(entries - centre) > reach).sum())
    # If many are that far out, they are the structure and not the exceptions.
    if not reach or not wild or wild > 0.25 * len(entries):
        return Lens(unchanged, unchanged)
    place = min(max(k or 5, 5), len(entries))
    top = max(centre + reach, np.partition(entries, -place)[-place])
    return Lens(
        lambda values: values.clip(centre - reach, centre + reach),
        lambda values: values.clip(centre - reach, top),
        note=f"{count(wild, 'value')} beyond {_CLIP:g} robust deviations clipped for the rankings",
    )


class Density:
    """A kernel estimate of the entries' law, on a scale that widens with the tails."""

    def __init__(self, entries: np.ndarray) -> None:
        low, self.centre, high = np.quantile(entries, (0.25, 0.5, 0.75))
        self.unit = robust_spread(np.array([low, high]))
        counts = np.bincount(self.nearest(entries), minlength=len(_GRID))
        # Rounded values must not show as a comb.
        gap = np.median(np.diff(_GRID[(counts > 0) & (np.abs(_GRID) < 1.5)]))
        width = max(0.04, 0.8 * len(entries) ** -0.2, gap)
        kernel = np.exp(-0.5 * (_GRID / width) ** 2)
        smooth = np.convolve(counts, kernel / kernel.sum(), "same") + 3 * _STEP
        self._logs = np.log(smooth / np.cosh(_GRID))

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self.centre) / self.unit)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Each value's place on the grid. Written out in float32, arcsinh is far quicker."""
        reach = math.sinh(_GRID[-1])
        x = ((values - self.centre) / self.unit).clip(-reach, reach).astype(np.float32)
        warped = np.copysign(np.log(np.abs(x) + np.sqrt(x * x + 1)), x)
        return np.rint(warped / float(_STEP)).astype(np.intp) + len(_GRID) // 2

    def log_ratio(self, values: np.ndarray, shift: float) -> np.ndarray:
        """log p(y − shift)/p(y)."""
        return np.subtract(
            *(np.interp(self._warp(y), _GRID, self._logs) for y in (values - shift, values))
        )


def why_no_transform(entries: np.ndarray) -> str | None:
    """The reason, if a transform cannot be fitted or cannot help."""
    sample = entries[:: len(entries) // _SAMPLE + 1]
    values = len(np.unique(sample))
    if values <= 2:
        return "two values only, so no transform of the entries can help"
    if values < _FEWEST_VALUES or not np.ptp(np.quantile(sample, (0.3, 0.7))):
        return "too few distinct values to fit a transform of the entries"
    return "too few entries to fit a transform" if len(entries) < _FEWEST_ENTRIES else None


def fitted(entries: np.ndarray, n: float) -> Lens:
    """The likelihood ratio for a block that is raised by about a standard deviation."""
    sample = entries[:: len(entries) // _SAMPLE + 1]
    density = Density(sample)
    spread = np.std((sample - density.centre) / density.unit)
    shift, knots = density.unit * min(spread, 1.6), density.centre + density.unit * np.sinh(_GRID)
    logs = density.log_ratio(knots, shift)
    # Beyond the bulk of the data the estimate is noise, and is held level.
    low, high = np.searchsorted(
        knots, np.quantile(sample, (30 / len(sample), 1 - 30 / len(sample)))
    )
    logs = logs[np.arange(len(knots)).clip(low, max(high - 1, low))]
    middle = len(knots) // 2
    peak = np.maximum.accumulate(logs[middle:])
    logs[middle:] = np.maximum(logs[middle:], np.minimum(peak, _KEPT * peak))
    logs = logs.clip(-4, None)

    def table(heights: np.ndarray) -> Entrywise:
        return lambda values: heights[density.nearest(values)]

    few = sample[:: len(sample) // 100_000 + 1]
    plain, raised = table(np.exp(logs))(few), table(np.exp(logs))(few + shift)
    cap = largest_entry(plain, np.full(len(plain), 1 / len(plain)), n)
    plain, raised = np.minimum(plain, cap), np.minimum(raised, cap)
    lift = float((raised.mean() - plain.mean()) / max(plain.std(), 1e-12))
    note = "entries transformed by a fitted likelihood ratio (--transform none keeps them)"
    return Lens(
        table(np.minimum(np.exp(logs), cap)),
        table(logs),
        max(lift, 0.3),
        note,
        density,
        clipping(sample, None).rank,
    )


def trained(entries: np.ndarray, transformed: Any, fallback: Lens) -> Lens:
    """A σ's own transform. The entries are put on its noise's scale by their quartiles."""
    x = np.linspace(-12, 12, 4801)
    theirs = np.interp((0.25, 0.5, 0.75), as_noise(transformed.assumed.noise).cdf(x), x)
    ours = np.quantile(entries, (0.25, 0.5, 0.75))
    ratio = robust_spread(theirs) / robust_spread(ours) if ours[2] > ours[0] else 1 / entries.std()

    def rank(values: np.ndarray) -> np.ndarray:
        return transformed.transform.numpy(theirs[1] + (values - ours[1]) * ratio)

    shift = transformed.assumed.shift / ratio
    note = f"entries transformed by σ's own transform, for a shift of {shift:.3g}"
    return Lens(rank, fallback.goal, transformed.assumed.lift, note, fallback.density)


def evidence(density: Density, inside: np.ndarray) -> float:
    """The log-likelihood ratio of a block's entries, for a shift by their own median."""
    shift = float(np.median(inside) - density.centre)
    return float(density.log_ratio(inside, shift).sum()) if shift > 0 else -math.inf
