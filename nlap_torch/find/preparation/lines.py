"""A table's rows and columns: which say nothing, and whether they differ from each other."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri
from scipy.stats import rankdata

# Lines differ if their mean ranks spread by more than these multiples of what shuffled entries
# give. A block on up to a third of the lines can raise the multiple for levels to about 2.
_LEVELS_BAR = 2.0
_SPREADS_BAR = 1.5
# They differ too if it is above this in both tails, since a block widens only one.
_BOTH_TAILS_BAR = 1.0
# To which this is added, over the root of the number of lines: about 3.5 standard errors.
_MARGIN = 4.0
# Levels differ too if all but this share of the crossing lines agree on them to this correlation.
_DISSENTING_SHARE = 0.1
_AGREEMENT_BAR = 0.5
# The level of the χ² test that some lines differ.
_KEEN_LEVEL = 0.01
# Fewer lines than this have no quartiles to speak of, so that test is used for them.
_FEWEST_FOR_QUARTILES = 8
# A line shorter than this may well be constant by chance, and is kept.
_SHORTEST_CONSTANT_LINE = 5
# To bound the time: lines are compared up to so many cells, but never fewer lines than this.
_CELLS_COMPARED = 200_000
_FEWEST_COMPARED = 250
# Cells are ranked only by where they fall among these quantiles of so many of them.
_RANK_QUANTILES = np.linspace(0, 1, 33)
_CELLS_FOR_RANKS = 20_000
# To bound the time, a normal score is that of a rank among so many quantiles.
_MOST_QUANTILES = 2000
# The median absolute deviation of a standard normal variable.
NORMAL_MAD = 0.6745
# Each tail is measured between two of these quantiles, which for that variable are so far apart.
_TAIL_QUANTILES = (0.05, 0.4, 0.6, 0.95)
_NORMAL_TAIL = 1.3915


class Axis(Enum):
    """A row or a column. Its value is the axis that runs along it."""

    ROW = 1
    COLUMN = 0

    @property
    def axis(self) -> int:
        return self.value

    @property
    def noun(self) -> str:
        return self.name.lower()

    @property
    def crossing(self) -> "Axis":
        return Axis.COLUMN if self is Axis.ROW else Axis.ROW

    def as_rows(self, values: np.ndarray) -> np.ndarray:
        """A view of a table in which these lines are the rows."""
        return values if self is Axis.ROW else values.T

    @classmethod
    def longest_first(cls, shape: tuple[int, ...]) -> list["Axis"]:
        return sorted(cls, key=lambda line: -shape[line.axis])

    @classmethod
    def shortest(cls, shape: tuple[int, ...]) -> "Axis":
        """The rows of a tall table, and the columns of a wide one."""
        return cls.longest_first(shape)[-1]


class Kept(NamedTuple):
    """The positions of the rows and of the columns that take part."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def where(cls, telling: np.ndarray) -> "Kept":
        """The lines that hold at least one of the marked cells."""
        return cls(np.flatnonzero(telling.any(1)), np.flatnonzero(telling.any(0)))

    def of(self, values: np.ndarray) -> np.ndarray:
        if values.shape == (len(self.rows), len(self.columns)):
            return values
        return values[np.ix_(self.rows, self.columns)]

    def within(self, outer: "Kept") -> "Kept":
        """In the table from which `outer` was kept."""
        return Kept(outer.rows[self.rows], outer.columns[self.columns])


def varying_lines(values: np.ndarray) -> Kept:
    """All but the constant ones, unless fewer than two would be left."""
    rows = _varying_rows(values)
    return Kept(rows, _varying_rows(values[rows].T))


def _varying_rows(values: np.ndarray) -> np.ndarray:
    varying = np.flatnonzero(np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1))
    if values.shape[1] < _SHORTEST_CONSTANT_LINE or len(varying) < 2:
        return np.arange(len(values))
    return varying


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced items along the first axis, no more than `most` of them."""
    return values[:: len(values) // most + 1]


def row_means(values: np.ndarray) -> np.ndarray:
    """Of the known cells, or 0 if there are none."""
    return np.nansum(values, 1) / (~np.isnan(values)).sum(1).clip(1)


def column_quantiles(values: np.ndarray, share: float) -> np.ndarray:
    """Of each column's known cells, or NaN. `np.nanquantile` warns of those, and is slow."""
    places = (share * (~np.isnan(values)).sum(0)).astype(int)
    return np.take_along_axis(np.sort(values, 0), places[None], 0)[0]


def ranks_in_columns(values: np.ndarray) -> np.ndarray:
    """In (0, 1), and NaN where a cell is missing. Ties share their middle rank."""
    lengths = (~np.isnan(values)).sum(0).clip(1)
    return (rankdata(values, axis=0, nan_policy="omit") - 0.5) / lengths


def normal_scores(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Of their ranks among some numbers. Ties share their middle rank."""
    quantiles = thinned(np.sort(among), _MOST_QUANTILES)
    ranks = quantiles.searchsorted(values) + quantiles.searchsorted(values, "right")
    return ndtri((ranks + 1) / (2 * len(quantiles) + 2))


def spread_of(cells: np.ndarray) -> float:
    """The standard deviation of the known cells, without overflow, or 1 if they are all equal."""
    known = cells[~np.isnan(cells)]
    unit = np.abs(known).max() or 1.0
    return float(unit * (known / unit).std()) or 1.0


def levels_differ(values: np.ndarray, line: Axis) -> bool:
    """Whether most such lines lie further apart than chance explains."""
    if most_differ(_level_scores(values, line), _LEVELS_BAR):
        return True
    # In short lines, levels that are skewed can hide one tail.
    return agreement(values, line) > _AGREEMENT_BAR and _have_over_two_levels(values, line)


def _have_over_two_levels(values: np.ndarray, line: Axis) -> bool:
    """Whether the lines' means still differ once split in two, as a block would split them."""
    rows = _some_lines_as_rows(values, line) / spread_of(values)
    rows = rows[~np.isnan(rows).all(1)]
    rows = rows - row_means(rows.T)
    means = row_means(rows)
    lengths = (~np.isnan(rows)).sum(1)
    noise = np.nansum((rows - means[:, None]) ** 2) / max(np.sum(lengths - 1), 1)
    return _variance_within_two_groups(means) > _LEVELS_BAR * noise * np.mean(1 / lengths)


def _variance_within_two_groups(values: np.ndarray) -> float:
    """At the cut where it is least."""
    ordered = np.sort(values - values.mean())
    lower_sizes = np.arange(1, len(values))
    between = ordered.cumsum()[:-1] ** 2 / (lower_sizes * (len(values) - lower_sizes))
    return float(ordered.var() - between.max(initial=0))


def agreement(values: np.ndarray, line: Axis) -> float:
    """How well nearly every column's ranks correlate with the other columns', if `line` is a row.

    A level shows in all columns, and a block only in its own.
    """
    rows = _some_lines_as_rows(values, line)
    known = ~np.isnan(rows)
    ranks = _centred_columns(coarse_ranks(rows, known), known)
    others = _centred_columns(ranks.sum(1, keepdims=True) - ranks, known)
    norms = np.linalg.norm(ranks, axis=0) * np.linalg.norm(others, axis=0)
    correlations = (ranks * others).sum(0)[norms > 0] / norms[norms > 0]
    return float(np.quantile(correlations, _DISSENTING_SHARE)) if len(correlations) else 0.0


def _centred_columns(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """With 0 where a cell is not known."""
    means = (values * known).sum(0) / known.sum(0).clip(1)
    return (values - means) * known


def spread_of_levels(values: np.ndarray, line: Axis) -> float:
    """How many times further apart such lines lie than by chance, apart from any block."""
    return max(_lesser_tail(_level_scores(values, line)), 1)


def spreads_differ(values: np.ndarray, line: Axis) -> bool:
    """The same for how far their cells are from the table's middle."""
    return most_differ(_spread_scores(values, line), _SPREADS_BAR)


def some_levels_differ(values: np.ndarray, line: Axis, below: float = _KEEN_LEVEL) -> bool:
    """A keener test, which a strong block passes too. They differ if its p is `below` this."""
    return _some_differ(_level_scores(values, line), below)


def some_spreads_differ(values: np.ndarray, line: Axis) -> bool:
    return _some_differ(_spread_scores(values, line))


def _level_scores(values: np.ndarray, line: Axis) -> np.ndarray:
    return _mean_rank_scores(_some_lines_as_rows(values, line))


def _spread_scores(values: np.ndarray, line: Axis) -> np.ndarray:
    rows = _some_lines_as_rows(values, line)
    return _mean_rank_scores(np.abs(rows - np.nanmedian(rows)))


def _lesser_tail(scores: np.ndarray) -> float:
    """The spread on the side where it is less."""
    lowest, low, high, highest = np.quantile(scores, _TAIL_QUANTILES)
    return float(min(low - lowest, highest - high) / _NORMAL_TAIL)


def _some_differ(scores: np.ndarray, below: float = _KEEN_LEVEL) -> bool:
    """Whether the lines' scores are too large to be standard normal."""
    return len(scores) > 1 and bool(chdtrc(len(scores) - 1, scores @ scores) < below)


def _some_lines_as_rows(values: np.ndarray, line: Axis) -> np.ndarray:
    rows = line.as_rows(values)
    return thinned(rows, max(_FEWEST_COMPARED, _CELLS_COMPARED // rows.shape[1]))


def most_differ(scores: np.ndarray, bar: float) -> bool:
    """Whether scores spread more than standard normal ones, by quantiles that a block spares."""
    if len(scores) < _FEWEST_FOR_QUARTILES:
        return _some_differ(scores)
    margin = _MARGIN / math.sqrt(len(scores))
    spread = np.median(np.abs(scores - np.median(scores))) / NORMAL_MAD
    in_both_tails = min(spread, _lesser_tail(scores))
    return bool(spread > bar + margin or in_both_tails > _BOTH_TAILS_BAR + margin)


def _mean_rank_scores(rows: np.ndarray) -> np.ndarray:
    """Standard normal if the cells are in random order."""
    known = ~np.isnan(rows)
    lengths = known.sum(1)
    ranks = coarse_ranks(rows, known)
    ranks = np.where(known, ranks - ranks[known].mean(), 0)
    scores = ranks.sum(1) / np.sqrt(lengths.clip(1))
    return scores[lengths > 0] / (ranks[known].std() or 1)


def coarse_ranks(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Twice the number of quantiles below each cell, with a tie counting for half."""
    cuts = np.quantile(thinned(values[known], _CELLS_FOR_RANKS), _RANK_QUANTILES)
    values = np.ascontiguousarray(values)
    ranks = np.zeros(values.shape, np.int8)
    for cut in cuts:  # For so few cuts this is quicker than a binary search.
        ranks += values > cut
        ranks += values >= cut
    return ranks
