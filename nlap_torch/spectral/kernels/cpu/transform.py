"""F: a table on even knots applied to each entry of a matrix, then centred and scaled.

The gradient in the table's heights is a histogram of the gradient in F over the entries' cells.
Indexing a table is done one entry at a time. It gets loops of its own, so that all the others run
on whole vectors.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.atomic import new_queue, take_next
from nlap_torch.threads import on_all_threads

# Keeps a transform that is constant on the data from giving 0/0.
LEAST_VARIANCE = 1e-24
# Positions stop this far short of the last knot, so that each has a knot above it.
_SHORT_OF_THE_END = 1e-4
# Entries are taken so many at a time, and stay in the cache from one loop to the next.
_PIECE = 1024


class KnotMap(NamedTuple):
    """An entry x is `slope·x + offset` knots along the table, but not below 0 or beyond `last`."""

    slope: np.floating
    offset: np.floating
    last: np.floating

    @classmethod
    def of(cls, slope: float, offset: float, knots: int, dtype: np.dtype) -> "KnotMap":
        """In the precision of the entries, which the arithmetic then keeps."""
        last = knots - 1 - _SHORT_OF_THE_END
        return cls(dtype.type(slope), dtype.type(offset), dtype.type(last))


class TableInput(NamedTuple):
    """The matrices `entries[items]`, (batch, m, n), and where their entries fall on the table."""

    entries: np.ndarray
    items: np.ndarray
    placement: KnotMap


class WithSums(NamedTuple):
    """Matrices (batch, m, n) with their row sums and column sums, or a gradient in these three."""

    entries: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def apply_table(source: TableInput, heights: np.ndarray) -> tuple[WithSums, np.ndarray]:
    """F with its sums, and the factor that scaled each matrix."""
    count = len(source.items)
    _, m, n = source.entries.shape
    dtype = source.entries.dtype
    out = WithSums(
        entries=np.empty((count, m, n), dtype),
        rows=np.zeros((count, m), dtype),
        columns=np.zeros((count, n), dtype),
    )
    factors = np.empty(count)
    heights = heights.astype(dtype)
    # F is the same for any constant, and the variance loses fewest digits with one near the mean.
    heights -= heights[len(heights) // 2]
    work = partial(
        _apply_table,
        queue=new_queue(),
        source=source,
        heights=heights,
        rises=np.diff(heights),
        out=out,
        factors=factors,
    )
    on_all_threads(work)
    return out, factors


def gradient_in_heights(
    source: TableInput,
    transformed: np.ndarray,
    factors: np.ndarray,
    grad: WithSums,
    *,
    knots: int,
    symmetric: bool,
) -> np.ndarray:
    """The backward pass of `apply_table`, which gave `transformed` and `factors`."""
    histograms = np.zeros((len(transformed), knots, 2))
    work = partial(
        _fill_histograms,
        queue=new_queue(),
        source=source,
        transformed=transformed,
        grad=grad,
        symmetric=symmetric,
        histograms=histograms,
    )
    on_all_threads(work)
    in_cell, to_upper_knot = np.tensordot(factors, histograms, 1).T
    return in_cell - to_upper_knot + np.roll(to_upper_knot, 1)


@kernel()
def _apply_table(
    queue: np.ndarray,
    source: TableInput,
    heights: np.ndarray,
    rises: np.ndarray,
    out: WithSums,
    factors: np.ndarray,
) -> None:
    cells = np.empty(_PIECE, np.uint32)
    while True:
        item = take_next(queue)
        if item >= len(source.items):
            return
        entries = source.entries[source.items[item]].ravel()
        values = out.entries[item].ravel()
        mean, variance = _look_up(entries, source.placement, heights, rises, cells, values)
        factors[item] = 1 / math.sqrt(variance * math.sqrt(len(values)))
        _standardise(out, item, mean, factors[item])


@kernel(inline=True)
def _look_up(
    entries: np.ndarray,
    placement: KnotMap,
    heights: np.ndarray,
    rises: np.ndarray,
    cells: np.ndarray,
    values: np.ndarray,
) -> tuple[float, float]:
    """Write the table's value at each entry, and return their mean and variance."""
    total = squares = 0.0
    for first in range(0, len(values), _PIECE):
        piece = values[first : first + _PIECE]
        _locate(entries[first : first + _PIECE], placement, cells, piece)
        for i in range(len(piece)):
            piece[i] = heights[cells[i]] + piece[i] * rises[cells[i]]
        piece_total = piece_squares = values.dtype.type(0)
        for i in range(len(piece)):
            piece_total += piece[i]
            piece_squares += piece[i] * piece[i]
        total += piece_total
        squares += piece_squares
    mean = total / len(values)
    return mean, max(squares / len(values) - mean * mean, 0.0) + LEAST_VARIANCE


@kernel(inline=True)
def _standardise(out: WithSums, item: int, mean: float, factor: float) -> None:
    """Centre and scale one matrix in place, and take its sums on the way."""
    _, m, n = out.entries.shape
    centre = out.entries.dtype.type(mean)
    scale = out.entries.dtype.type(factor)
    for row in range(m):
        row_total = out.entries.dtype.type(0)
        for column in range(n):
            value = (out.entries[item, row, column] - centre) * scale
            out.entries[item, row, column] = value
            row_total += value
            out.columns[item, column] += value
        out.rows[item, row] = row_total


@kernel()
def _fill_histograms(
    queue: np.ndarray,
    source: TableInput,
    transformed: np.ndarray,
    grad: WithSums,
    symmetric: bool,
    histograms: np.ndarray,
) -> None:
    """For each matrix and cell: the total of the gradient, and the upper knot's share of that."""
    _, m, n = transformed.shape
    cells = np.empty(n, np.uint32)
    fractions = np.empty(n, transformed.dtype)
    weights = np.empty(n, transformed.dtype)
    while True:
        item = take_next(queue)
        if item >= len(source.items):
            return
        by_entry = grad.entries[item]
        by_row = grad.rows[item]
        by_column = grad.columns[item]
        # Centring and scaling take out of the gradient its parts along 1 and along F.
        along_ones, along_f = _components(by_entry, by_row, by_column, transformed[item])
        for row in range(m):
            end = row + 1 if symmetric else n
            entries = source.entries[source.items[item], row, :end]
            _locate(entries, source.placement, cells, fractions)
            f = transformed[item, row]
            shared = by_row[row] - along_ones
            for column in range(end):
                whole = by_entry[row, column] + shared + by_column[column]
                weights[column] = whole - along_f * f[column]
            if symmetric:  # The mirrored entry is in the same cell.
                shared = by_column[row] - along_ones
                for column in range(row):
                    whole = by_entry[column, row] + shared + by_row[column]
                    weights[column] += whole - along_f * f[column]
            for column in range(end):
                histograms[item, cells[column], 0] += weights[column]
                histograms[item, cells[column], 1] += weights[column] * fractions[column]


@kernel(inline=True)
def _components(
    by_entry: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, f: np.ndarray
) -> tuple[float, float]:
    """The multiples of 1 and of F that are in the whole gradient, sums included."""
    m, n = f.shape
    along_ones = along_f = 0.0
    for row in range(m):
        row_total = row_along_f = f.dtype.type(0)
        for column in range(n):
            whole = by_entry[row, column] + by_row[row] + by_column[column]
            row_total += whole
            row_along_f += whole * f[row, column]
        along_ones += row_total / (m * n)
        along_f += row_along_f / math.sqrt(m * n)
    return f.dtype.type(along_ones), f.dtype.type(along_f)


@kernel(allocates=False, inner=True)
def _locate(
    entries: np.ndarray, placement: KnotMap, cells: np.ndarray, fractions: np.ndarray
) -> None:
    """Each entry's cell, and how far along it. NaN goes to the first knot."""
    first = entries.dtype.type(0)
    for i in range(len(entries)):
        position = entries[i] * placement.slope + placement.offset
        position = position if position > first else first
        position = position if position < placement.last else placement.last
        cell = np.int32(position)
        cells[i] = cell
        fractions[i] = position - entries.dtype.type(cell)
