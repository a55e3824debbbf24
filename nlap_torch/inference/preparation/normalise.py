"""Make a real table's rows and columns comparable, where they plainly are not.

A block raises its own rows, which is what σ looks for. So nothing is removed unless most rows, or
most columns, differ by more than chance and a small block could explain.
"""

import math
import warnings
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from nlap_torch.errors import count

# Lines differ if their mean ranks spread by more than these multiples of what shuffled entries
# give. A block on up to a third of the lines can raise the multiple for levels to about 2.
_LEVELS_BAR = 2.0
_SPREADS_BAR = 1.5
# To which so many standard errors are added.
_STANDARD_ERRORS = 5.0
# With fewer lines than this, or shorter ones, they are never said to differ.
_FEWEST_TO_COMPARE = 4
# A line shorter than this may well be constant by chance, and is kept.
_SHORTEST_CONSTANT_LINE = 5
# To bound the time: about so many lines are compared, and so many cells give the quantiles.
_LINES_COMPARED = 250
_CELLS_FOR_RANKS = 20_000
_CELLS_FOR_SKEW = 100_000
# Cells are ranked only by where they fall among these quantiles.
_RANK_QUANTILES = np.linspace(0, 1, 33)
# The median absolute deviation of a standard normal variable.
_NORMAL_MAD = 0.6745
# Values are skewed if the 95th percentile is so many times as far from the median as the 5th.
_SKEWED_FROM = 2
# Where there are zeros, this quantile of the positive values is added before the logarithm.
_PSEUDOCOUNT_QUANTILE = 0.05


class Line(Enum):
    """A row or a column. Its value is the axis that runs along it."""

    ROW = 1
    COLUMN = 0

    @property
    def axis(self) -> int:
        return self.value

    @property
    def noun(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Normaliser:
    """Which lines are brought to mean 0, and which of those to variance 1 as well."""

    centred: frozenset[Line] = frozenset()
    scaled: frozenset[Line] = frozenset()

    @property
    def centres_rows(self) -> bool:
        return Line.ROW in self.centred

    @property
    def centres_columns(self) -> bool:
        return Line.COLUMN in self.centred

    def centring(self, line: Line) -> "Normaliser":
        return replace(self, centred=self.centred | {line})

    def scaling(self, line: Line) -> "Normaliser":
        """This centres too."""
        return replace(self.centring(line), scaled=self.scaled | {line})

    def without_scaling(self) -> "Normaliser":
        return Normaliser(self.centred)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Rows are treated first. Missing cells stay missing."""
        for line in Line:
            if line in self.centred:
                values = values - _means(values, line)
            if line in self.scaled:
                spreads = np.sqrt(_means(values**2, line))
                values = values / np.where(spreads > 0, spreads, 1)
        if self.centres_rows and self.centres_columns:  # The columns have moved the rows again.
            values = values - _means(values, Line.ROW)
        return values

    def describe(self) -> list[str]:
        """What it removes, in a phrase for the rows and one for the columns."""
        phrases = []
        for line in Line:
            if line in self.scaled:
                phrases.append(f"{line.noun}s' offsets and scales removed")
            elif line in self.centred:
                phrases.append(f"{line.noun}s' offsets removed")
        return phrases


class PreparedTable(NamedTuple):
    """The `cells` to be searched, with NaN where they say nothing, and how they were made so."""

    cells: np.ndarray
    normaliser: Normaliser
    notes: list[str]


def prepare_table(values: np.ndarray, *, normalise: bool) -> PreparedTable:
    """Leave out constant lines, take logarithms of skewed values, and even out what differs."""
    notes = []
    missing = int(np.isnan(values).sum())
    if missing:
        notes.append(f"{count(missing, 'missing cell')} taken as typical")
    if not normalise:
        return PreparedTable(values, Normaliser(), notes)

    values = values.copy()
    for line in Line:
        constant = _constant_lines(values, line)
        if constant.any():
            values[np.broadcast_to(constant, values.shape)] = np.nan
            notes.append(f"{count(int(constant.sum()), f'constant {line.noun}')} left out")

    steps = []
    known = values[~np.isnan(values)]
    if _is_positive_and_skewed(known):
        values = np.log(values + _pseudocount(known))
        steps.append("logarithms taken")
    normaliser = _needed_normaliser(values)
    steps += normaliser.describe()
    if steps:
        notes.append(f"{'; '.join(steps)} (--normalize none keeps them)")
    return PreparedTable(normaliser(values), normaliser, notes)


def filled(values: np.ndarray) -> np.ndarray:
    """With the median in each missing cell, which is no evidence either way."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    return np.where(missing, np.nanmedian(values), values)


def _means(values: np.ndarray, line: Line) -> np.ndarray:
    """Of each line's known cells, or 0 if it has none."""
    known = ~np.isnan(values)
    if known.all():
        return values.mean(line.axis, keepdims=True)
    sums = np.where(known, values, 0).sum(line.axis, keepdims=True)
    return sums / known.sum(line.axis, keepdims=True).clip(1)


def _constant_lines(values: np.ndarray, line: Line) -> np.ndarray:
    """Marks those that are to be left out. If all are constant, none is."""
    # A line may have no known cell at all.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        highest = np.fmax.reduce(values, line.axis, keepdims=True)
        lowest = np.fmin.reduce(values, line.axis, keepdims=True)
    constant = highest == lowest
    if values.shape[line.axis] < _SHORTEST_CONSTANT_LINE or constant.all():
        return np.zeros_like(constant)
    return constant


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced items along the first axis, no more than `most` of them."""
    return values[:: len(values) // most + 1]


def _is_positive_and_skewed(known: np.ndarray) -> bool:
    low, middle, high = np.quantile(thinned(known, _CELLS_FOR_SKEW), (0.05, 0.5, 0.95))
    skewed = high - middle > _SKEWED_FROM * (middle - low)
    return known.min() >= 0 and high > 0 and skewed


def _pseudocount(known: np.ndarray) -> float:
    if known.min() > 0:
        return 0
    return np.quantile(known[known > 0], _PSEUDOCOUNT_QUANTILE)


def _needed_normaliser(values: np.ndarray) -> Normaliser:
    normaliser = Normaliser()
    for line in Line:
        if _levels_differ(normaliser(values), line):
            normaliser = normaliser.centring(line)
        if _spreads_differ(normaliser(values), line):
            normaliser = normaliser.scaling(line)
    return normaliser


def _levels_differ(values: np.ndarray, line: Line) -> bool:
    return _mean_ranks_differ(_some_lines_as_rows(values, line), _LEVELS_BAR)


def _spreads_differ(values: np.ndarray, line: Line) -> bool:
    rows = _some_lines_as_rows(values, line)
    return _mean_ranks_differ(np.abs(rows - _means(rows, Line.ROW)), _SPREADS_BAR)


def _some_lines_as_rows(values: np.ndarray, line: Line) -> np.ndarray:
    return thinned(values if line is Line.ROW else values.T, _LINES_COMPARED)


def _mean_ranks_differ(rows: np.ndarray, bar: float) -> bool:
    """By the quartiles of the rows' mean ranks, which neither wild cells nor a small block move."""
    known = ~np.isnan(rows)
    ranks = _coarse_ranks(rows, known)
    ranks = np.where(known, ranks - ranks[known].mean(), 0)
    lengths = known.sum(1)
    # With the cells in random order, these would be standard normal.
    scores = ranks.sum(1) / np.sqrt(lengths.clip(1))
    scores = scores[lengths > 0] / (ranks[known].std() or 1)
    if rows.shape[1] < _FEWEST_TO_COMPARE or len(scores) < _FEWEST_TO_COMPARE:
        return False
    spread = np.median(np.abs(scores - np.median(scores))) / _NORMAL_MAD
    return bool(spread > bar + _STANDARD_ERRORS / math.sqrt(len(scores)))


def _coarse_ranks(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Twice the number of quantiles below each cell, with a tie counting for half."""
    cuts = np.quantile(thinned(values[known], _CELLS_FOR_RANKS), _RANK_QUANTILES)
    values = np.ascontiguousarray(values)
    ranks = np.zeros(values.shape, np.int8)
    for cut in cuts:  # For so few cuts this is quicker than a binary search.
        ranks += values > cut
        ranks += values >= cut
    return ranks
