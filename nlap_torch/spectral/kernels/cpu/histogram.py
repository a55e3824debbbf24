"""A table on even knots applied to a batch of matrices, and its gradient, compiled for the CPU.

Indexing a table is done one entry at a time. It gets loops of its own, so that all the others run
on whole vectors.
"""

import math

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.simd import take_ticket

# Keeps a transform that is constant on the data from giving 0/0.
LEAST_VARIANCE = 1e-24
_PIECE = 1024


@kernel(allocates=False, inner=True)
def _locate(source: np.ndarray, line: np.ndarray, cells: np.ndarray, fractions: np.ndarray) -> None:
    """Each entry's cell, and how far along it. `line` is a slope, an offset and the last place."""
    slope, offset, top, bottom = line[0], line[1], line[2], line.dtype.type(0)
    for i in range(len(source)):
        position = source[i] * slope + offset
        position = position if position > bottom else bottom
        position = position if position < top else top
        cell = np.int32(position)
        cells[i], fractions[i] = cell, position - line.dtype.type(cell)


@kernel()
def look_up(queue: np.ndarray, job: tuple) -> None:
    """F, its sums, and the factor that scaled it."""
    entries, index, line, heights, out, rows, columns, scales = job
    (m, n), zero = entries.shape[1:], line.dtype.type(0)
    cells, rises = np.empty(_PIECE, np.uint32), np.empty_like(heights)
    for knot in range(len(heights) - 1):
        rises[knot] = heights[knot + 1] - heights[knot]
    while True:
        item = take_ticket(queue)
        if item >= len(index):
            return
        source, whole = entries[index[item]].ravel(), out[item].ravel()
        total = squares = 0.0
        for first in range(0, m * n, _PIECE):
            piece = whole[first : first + _PIECE]
            _locate(source[first : first + _PIECE], line, cells, piece)
            for i in range(len(piece)):
                piece[i] = heights[cells[i]] + piece[i] * rises[cells[i]]
            piece_total = piece_squares = zero
            for i in range(len(piece)):
                piece_total += piece[i]
                piece_squares += piece[i] * piece[i]
            total, squares = total + piece_total, squares + piece_squares
        mean = total / (m * n)
        variance = max(squares / (m * n) - mean * mean, 0.0) + LEAST_VARIANCE
        scales[item] = 1 / math.sqrt(variance * math.sqrt(m * n))
        centre, scale = line.dtype.type(mean), line.dtype.type(scales[item])
        for row in range(m):
            row_total = zero
            for column in range(n):
                value = (out[item, row, column] - centre) * scale
                out[item, row, column] = value
                row_total += value
                columns[item, column] += value
            rows[item, row] = row_total


@kernel()
def count(queue: np.ndarray, job: tuple) -> None:
    """Each cell's total of the gradient, and the share of that which goes to its upper knot.

    Centring and scaling take out of the gradient its parts along 1 and along F.
    """
    entries, index, line, out, grad, by_row, by_column, symmetric, totals = job
    (m, n), zero = entries.shape[1:], line.dtype.type(0)
    cells, (fractions, weights) = np.empty(n, np.uint32), np.empty((2, n), line.dtype)
    while True:
        item = take_ticket(queue)
        if item >= len(index):
            return
        mean = along = 0.0
        for row in range(m):
            row_mean = row_along = zero
            for column in range(n):
                whole = grad[item, row, column] + by_row[item, row] + by_column[item, column]
                row_mean += whole
                row_along += whole * out[item, row, column]
            mean, along = mean + row_mean / (m * n), along + row_along / math.sqrt(m * n)
        level, slope = line.dtype.type(mean), line.dtype.type(along)
        for row in range(m):
            end = row + 1 if symmetric else n
            _locate(entries[index[item], row, :end], line, cells, fractions)
            g, f, own = grad[item], out[item, row], by_row[item, row] - level
            for column in range(end):
                weights[column] = g[row, column] + own + by_column[item, column] - slope * f[column]
            if symmetric:  # The mirrored entry is in the same cell.
                own = by_column[item, row] - level
                for column in range(row):
                    weights[column] += (
                        g[column, row] + own + by_row[item, column] - slope * f[column]
                    )
            for column in range(end):
                totals[item, cells[column], 0] += weights[column]
                totals[item, cells[column], 1] += weights[column] * fractions[column]
