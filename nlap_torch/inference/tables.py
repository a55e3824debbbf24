"""Make a real table's rows and columns comparable, where they plainly are not.

A block raises its own rows, which is what σ looks for. So nothing is removed unless most rows, or
most columns, differ by more than chance and a small block could explain.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from nlap_torch.errors import count

# Standard errors by which the spread of a statistic must exceed that of shuffled entries.
_BAR = 5.0
# So many rows, or columns, are looked at.
_LINES = 250


@dataclass(frozen=True)
class Normaliser:
    """Which axes lose their offsets and their scales. Axis 1 runs along a row."""

    offsets: tuple[int, ...] = ()
    scales: tuple[int, ...] = ()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Missing cells stay missing."""
        for axis in sorted(self.offsets, reverse=True):
            values = values - _mean(values, axis)
            if axis in self.scales:
                spread = np.sqrt(_mean(values**2, axis))
                values = values / np.where(spread > 0, spread, 1)
        # Evening out the columns has moved the rows again.
        return values - _mean(values, 1) if len(self.offsets) == 2 else values


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    known = ~np.isnan(values)
    if known.all():
        return values.mean(axis, keepdims=True)
    return np.where(known, values, 0).sum(axis, keepdims=True) / known.sum(
        axis, keepdims=True
    ).clip(1)


def filled(values: np.ndarray) -> np.ndarray:
    """A missing cell is no evidence either way."""
    missing = np.isnan(values)
    return np.where(missing, np.nanmedian(values), values) if missing.any() else values


def prepare_table(
    values: np.ndarray, normalize: bool, notes: list[str]
) -> tuple[np.ndarray, Normaliser]:
    """The table as it is to be searched, with NaN where it says nothing, and what was done last."""
    if missing := int(np.isnan(values).sum()):
        notes.append(f"{count(missing, 'missing cell')} taken as typical")
    if not normalize:
        return values, Normaliser()
    values, done = values.copy(), []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for axis, noun in ((1, "constant row"), (0, "constant column")):
            constant = np.fmax.reduce(values, axis, keepdims=True) == np.fmin.reduce(
                values, axis, keepdims=True
            )
            if values.shape[axis] > 4 and 0 < constant.mean() < 1:
                values[np.broadcast_to(constant, values.shape)] = np.nan
                notes.append(f"{count(int(constant.sum()), noun)} left out")
    known = values[~np.isnan(values)]
    low, middle, high = np.quantile(known[:: len(known) // 100_000 + 1], (0.05, 0.5, 0.95))
    if known.min() >= 0 and high - middle > 2 * (middle - low) and high > 0:
        values = np.log(values + (0 if known.min() > 0 else np.quantile(known[known > 0], 0.05)))
        done.append("logarithms taken")
    offsets, scales = list[int](), list[int]()
    for axis in (1, 0):
        offsets += [axis] * _uneven(Normaliser(tuple(offsets), tuple(scales))(values), axis, False)
        scales += [axis] * _uneven(Normaliser(tuple(offsets), tuple(scales))(values), axis, True)
        offsets += [axis] * (axis in scales and axis not in offsets)
        removed = [
            word for word, axes in (("offsets", offsets), ("scales", scales)) if axis in axes
        ]
        done += [f"{('columns', 'rows')[axis]}' {' and '.join(removed)} removed"] * bool(removed)
    if done:
        notes.append(f"{'; '.join(done)} (--normalize none keeps them)")
    normaliser = Normaliser(tuple(offsets), tuple(scales))
    return normaliser(values), normaliser


def _uneven(values: np.ndarray, axis: int, in_scale: bool) -> bool:
    """By the quartiles of the rows' mean ranks, which neither wild entries nor a small block
    move.
    """
    lines = values if axis else values.T
    values, axis = lines[:: len(lines) // _LINES + 1], 1
    if in_scale:
        values = np.abs(values - _mean(values, axis))
    known = ~np.isnan(values)
    cuts = np.quantile(values[known][:: int(known.sum()) // 20_000 + 1], np.linspace(0, 1, 33))
    values, ranks = np.ascontiguousarray(values), np.zeros(values.shape, np.int8)
    for cut in cuts:  # For so few cuts this is quicker than a binary search.
        ranks += values > cut
        ranks += values >= cut
    ranks = np.where(known, ranks - ranks[known].mean(), 0)
    counts = known.sum(axis)
    means = (ranks.sum(axis) / np.sqrt(counts.clip(1)))[counts > 0] / (ranks[known].std() or 1)
    if values.shape[axis] < 4 or len(means) < 4:
        return False
    ratio = np.median(np.abs(means - np.median(means))) / 0.6745
    # A block on up to a third of them can raise this ratio to about 2.
    return bool(ratio > (1.5 if in_scale else 2.0) + _BAR / math.sqrt(len(means)))
