"""Tell counts from whole numbers that were scaled and rounded, as counts per million may be."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import bdtrc, gammaincc, ndtri
from scipy.stats import spearmanr

NOTE_ON_SCALING = "the whole numbers are not taken for counts, since they look scaled"
NOTE_ON_ROUNDING = (
    "if some were rounded down to 0, that alone can make a block with a tiny p. "
    "Give them unrounded, or give the raw counts"
)
# So many rows are looked at, and so many columns.
_MOST_LINES = 100
# Each sign of scaling is seen in counts with no more than this chance.
_LEVEL = 1e-5
# Of three neighbouring counts from 1 up, no mixture of Poisson laws gives the middle one more.
_LARGEST_SHARE = 0.38
# Fewer lines than this show no trend.
_FEWEST_FOR_TREND = 8


class _Line(NamedTuple):
    """The `places` in a row or a column that are not zero, and their `values`."""

    places: np.ndarray
    values: np.ndarray


def table_is_scaled(values: np.ndarray) -> bool:
    """For whole numbers from 0 up, with NaN where one is missing."""

    def lines_of(rows: np.ndarray) -> list[_Line]:
        sample = rows[_some(0, len(rows))]
        return [_Line(np.flatnonzero(row > 0), row[row > 0]) for row in sample]

    return _are_scaled(lines_of(values)) or _are_scaled(lines_of(values.T))


def graph_is_scaled(matrix: sparse.csr_array, split: int) -> bool:
    """For a two-mode graph's whole weights. Its first `split` vertices are the rows."""

    def lines_of(vertices: np.ndarray) -> list[_Line]:
        spans = map(slice, matrix.indptr[vertices], matrix.indptr[vertices + 1])
        return [_Line(matrix.indices[span], matrix.data[span]) for span in spans]

    rows = _some(0, split)
    columns = _some(split, matrix.shape[0])
    return _are_scaled(lines_of(rows)) or _are_scaled(lines_of(columns))


def _some(start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, math.ceil((stop - start) / _MOST_LINES) or 1)


def _are_scaled(lines: list[_Line]) -> bool:
    lines = [line for line in lines if len(line.values)]
    return _have_spikes(lines) or _fuller_have_smaller_values(lines)


def _have_spikes(lines: list[_Line]) -> bool:
    """A count of 1 is common. Scaled up, it is a number whose neighbours do not occur.

    The lines' chances are combined by Fisher's method.
    """
    chances = [_chance_of_spike(line.values) for line in lines if _may_have_spike(line.values)]
    if not chances:
        return False
    evidence = -np.log(np.maximum(chances, np.finfo(float).tiny)).sum()
    return bool(gammaincc(len(chances), evidence) < _LEVEL)


def _may_have_spike(values: np.ndarray) -> bool:
    """Whether the least value is above 1, is repeated, and could be half of another."""
    least = values.min()
    return bool(least > 1 and np.count_nonzero(values == least) > 1 and values.max() >= 2 * least)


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
    if len(sizes) < _FEWEST_FOR_TREND or np.ptp(fullness) == 0 or np.ptp(sizes) == 0:
        return False
    # Of ranks, which the few lines of a block hardly move. Its artanh is about normal.
    correlation = spearmanr(fullness, sizes).statistic
    return bool(correlation < math.tanh(ndtri(_LEVEL) / math.sqrt(len(sizes) - 3)))
