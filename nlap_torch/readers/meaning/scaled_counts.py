"""Tell counts from whole numbers that were scaled and rounded, as counts per million may be."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import bdtrc, gammaincc, ndtri
from scipy.stats import spearmanr

NOTE_ON_SCALING = "the whole numbers do not vary as raw counts do, so they are taken as scaled"
# So many rows are looked at, and so many columns.
_MOST_LINES = 100
# Counts with no block show each sign of scaling with no more than this chance.
_LEVEL = 1e-5
# The trend among the fuller half of the lines need only be as unlikely as this.
_LEVEL_IN_HALF = 0.05
# A trend is slight if the logarithms of the lines' sizes have less than this standard deviation.
_SLIGHT_BELOW = 0.3
# Of three neighbouring counts from 1 up, no mixture of Poisson laws gives the middle one more.
_LARGEST_SHARE = 0.38
# Fewer lines than this show no sign.
_FEWEST_LINES = 8


class _Line(NamedTuple):
    """The `places` in a row or a column that are not zero, and their `values`."""

    places: np.ndarray
    values: np.ndarray


def table_is_scaled(values: np.ndarray) -> bool:
    """For whole numbers from 0 up, with NaN where one is missing."""

    def lines_of(rows: np.ndarray) -> list[_Line]:
        sample = rows[_some(np.flatnonzero((rows > 0).any(1)))]
        return [_Line(np.flatnonzero(row > 0), row[row > 0]) for row in sample]

    return _are_scaled(lines_of(values)) or _are_scaled(lines_of(values.T))


def graph_is_scaled(matrix: sparse.csr_array, split: int) -> bool:
    """For a two-mode graph's whole weights. Its first `split` vertices are the rows."""

    def lines_of(vertices: np.ndarray) -> list[_Line]:
        spans = map(slice, matrix.indptr[vertices], matrix.indptr[vertices + 1])
        return [_Line(matrix.indices[span], matrix.data[span]) for span in spans]

    in_use = np.flatnonzero(np.diff(matrix.indptr))
    rows = _some(in_use[in_use < split])
    columns = _some(in_use[in_use >= split])
    return _are_scaled(lines_of(rows)) or _are_scaled(lines_of(columns))


def _some(positions: np.ndarray) -> np.ndarray:
    return positions[:: math.ceil(len(positions) / _MOST_LINES) or 1]


def _are_scaled(lines: list[_Line]) -> bool:
    """Counts that were drawn to one depth have exactly equal sums, and are still counts."""
    sums = {line.values.sum(dtype=float) for line in lines}
    if len(lines) < _FEWEST_LINES or len(sums) == 1:
        return False
    common_factor = np.gcd.reduce(np.concatenate([line.values for line in lines]).astype(np.int64))
    return bool(common_factor > 1) or _have_spikes(lines) or _fuller_have_smaller_values(lines)


def _have_spikes(lines: list[_Line]) -> bool:
    """A count of 1 is common. Scaled up, it is a number whose neighbours do not occur.

    The lines' chances are combined by Fisher's method.
    """
    lowest = min(line.values.min() for line in lines)
    chances = [_chance_of_spike(line.values) for line in lines if _may_have_spike(line, lowest)]
    if not chances:
        return False
    evidence = -np.log(np.maximum(chances, np.finfo(float).tiny)).sum()
    return bool(gammaincc(len(chances), evidence) < _LEVEL)


def _may_have_spike(line: _Line, lowest: int) -> bool:
    """Whether its least value is repeated, and could be half of another.

    The `lowest` of all lines is no sign, since rarer counts may have been filtered out.
    """
    least = line.values.min()
    is_repeated = np.count_nonzero(line.values == least) > 1
    return bool(least > lowest and is_repeated and line.values.max() >= 2 * least)


def _chance_of_spike(values: np.ndarray) -> float:
    """That counts would repeat their least value so often, beside the next number up."""
    repeats = np.count_nonzero(values == values.min()) - 1
    neighbours = np.count_nonzero(values == values.min() + 1)
    return float(bdtrc(repeats - 1, repeats + neighbours, _LARGEST_SHARE))


def _fuller_have_smaller_values(lines: list[_Line]) -> bool:
    """A deep sample has fewer zeros, and larger counts. Divided by its depth, it has smaller ones.

    The zeros are counted in the even places and the values taken from the odd, so that chance
    alone links nothing.
    """
    fullness = []
    sizes = []
    for line in lines:
        is_odd = line.places % 2 == 1
        if is_odd.any():
            fullness.append(np.count_nonzero(~is_odd))
            sizes.append(np.log(line.values[is_odd]).mean())
    return _sizes_fall(np.array(fullness), np.array(sizes))


def _sizes_fall(fullness: np.ndarray, sizes: np.ndarray) -> bool:
    if not _falls_with(fullness, sizes, _LEVEL):
        return False
    # A block that is all its lines hold makes a trend too: a steep one, among the emptier lines.
    fuller_half = np.argsort(fullness, kind="stable")[len(fullness) // 2 :]
    is_slight = bool(np.std(sizes) < _SLIGHT_BELOW)
    return is_slight or _falls_with(fullness[fuller_half], sizes[fuller_half], _LEVEL_IN_HALF)


def _falls_with(first: np.ndarray, second: np.ndarray, level: float) -> bool:
    """By Spearman's correlation, whose artanh is about normal."""
    if len(first) < _FEWEST_LINES or np.ptp(first) == 0 or np.ptp(second) == 0:
        return False
    correlation = spearmanr(first, second).statistic
    return bool(correlation < math.tanh(ndtri(level) / math.sqrt(len(first) - 3)))
