"""F: a transform of the entries, centred and scaled matrix by matrix."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.jit import kernel
from nlap_torch.sigma.base import Nonlinearity, lookup
from nlap_torch.sigma.families import Table
from nlap_torch.spectral.derivative import is_transformed
from nlap_torch.spectral.operator import Operator
from nlap_torch.spectral.simd import take_ticket
from nlap_torch.spectral.sparse import Sparse
from nlap_torch.spectral.stored import Stored
from nlap_torch.threads import on_all_threads

# Keeps a transform that is constant on the data from giving 0/0.
_LEAST_VARIANCE = 1e-24


def noise_unit(sides: tuple[int, ...]) -> float:
    """√n, or (mn)^¼: what brings the entries of Ŷ to variance 1."""
    return (sides[0] * sides[-1]) ** 0.25


def transform_entries(matrix: Operator, transform: Nonlinearity) -> Operator:
    """In plain torch, with every derivative. A sparse matrix becomes sparse plus rank one."""
    unit = noise_unit(matrix.sides)
    if not isinstance(matrix, Sparse):
        matrix = matrix.gathered()
        return matrix.over(_standardised(transform(matrix.entries * unit), unit))
    cells = matrix.sides[0] * matrix.sides[-1] * len(matrix.sides)
    absent = transform(matrix.entries.new_zeros(1))
    values = transform(matrix.values * unit) - absent
    mean = values.sum() / cells
    scale = unit * (values.square().sum() / cells - mean.square() + _LEAST_VARIANCE).sqrt()
    return matrix.over(values / scale).plus(-mean / scale)


def _standardised(values: Tensor, unit: float) -> Tensor:
    variance, mean = torch.var_mean(values, (-2, -1), correction=0, keepdim=True)
    return (values - mean) / (unit * (variance + _LEAST_VARIANCE).sqrt())


class EvenTable:
    """The same for a table on even knots, as training needs it: in few passes, with F's sums."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.low, self.high = table.x[[0, -1]].tolist()

    @staticmethod
    def suits(transform: Nonlinearity) -> bool:
        """Whether this is a table whose knots are evenly spaced."""
        if transform.family != "table" or not isinstance(transform, Table):
            return False
        widths = np.diff(transform.x.tolist())
        return bool(np.ptp(widths) < 1e-5 * widths[0])

    def __call__(self, matrix: Stored) -> tuple[Stored, Tensor, Tensor]:
        """F, its row sums and its column sums."""
        heights = self.table.y
        rate = (len(heights) - 1) / (self.high - self.low)
        line = rate * noise_unit(matrix.sides), -rate * self.low
        compiled = matrix.entries.is_cpu and not (matrix.entries.requires_grad or is_transformed())
        entries, *sums = (_Compiled.apply if compiled else _in_torch)(heights, matrix, *line)
        return type(matrix)(entries), sums[0], sums[1]


def _in_torch(heights: Tensor, matrix: Stored, slope: float, offset: float) -> tuple[Tensor, ...]:
    entries = matrix.gathered().entries
    heights, position = heights.to(entries), (entries * slope + offset).clamp(0, len(heights) - 1)
    cell = position.detach().nan_to_num().int().clamp_max_(len(heights) - 2)
    values = torch.addcmul(lookup(heights, cell), position - cell, lookup(heights.diff(), cell))
    values = _standardised(values, noise_unit(matrix.sides))
    return values, values.sum(-1), values.sum(-2)


class _Compiled(torch.autograd.Function):
    """The gradient in the heights is a histogram of the gradient in F over the entries' cells."""

    @staticmethod
    def forward(ctx: Any, heights: Tensor, matrix: Stored, slope: float, offset: float) -> Any:
        entries = matrix.entries.contiguous().numpy()
        index = np.arange(len(entries)) if matrix.index is None else matrix.index.numpy()
        out = np.empty((len(index), *entries.shape[1:]), entries.dtype)
        line = np.array([slope, offset], entries.dtype)
        y, scales = heights.detach().numpy().astype(entries.dtype), np.empty(len(index))
        rows, columns = (np.zeros((len(index), size), out.dtype) for size in out.shape[1:])
        job = entries, index, line, y - y[len(y) // 2], out, rows, columns, scales
        on_all_threads(_look_up, job)
        ctx.inputs, ctx.arrays = (matrix, slope, offset), (entries, index, line, scales)
        found = tuple(map(torch.from_numpy, (out, rows, columns)))
        ctx.save_for_backward(heights, found[0])
        return found

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> Any:
        heights, out = ctx.saved_tensors
        if torch.is_grad_enabled():  # A higher derivative is wanted.
            again = _in_torch(heights, *ctx.inputs)
            return *torch.autograd.grad(again, heights, grads, create_graph=True), None, None, None
        totals = np.zeros((len(out), len(heights), 4))
        arrays = (t.detach().contiguous().numpy() for t in (out, *grads))
        job = *ctx.arrays, *arrays, ctx.inputs[0].explicit, totals
        on_all_threads(_count, job)
        return torch.from_numpy(totals[:, :, 0].sum(0)).to(heights.dtype), None, None, None


@kernel(allocates=False)
def _look_up(queue: np.ndarray, job: tuple) -> None:
    entries, index, line, heights, out, rows, columns, scales = job
    m, n = entries.shape[1:]
    top, slope, offset = line.dtype.type(len(heights) - 1.0001), line[0], line[1]
    bottom = line.dtype.type(0)
    while True:
        item = take_ticket(queue)
        if item >= len(index):
            return
        total = squares = 0.0
        for row in range(m):
            source, target = entries[index[item], row], out[item, row]
            row_total = row_squares = bottom
            for column in range(n):
                position = source[column] * slope + offset
                position = position if position > bottom else bottom
                position = position if position < top else top
                cell = np.uint32(position)
                low = heights[cell]
                value = low + (position - line.dtype.type(cell)) * (
                    heights[cell + np.uint32(1)] - low
                )
                target[column] = value
                row_total += value
                row_squares += value * value
            total, squares = total + row_total, squares + row_squares
        mean = total / (m * n)
        variance = max(squares / (m * n) - mean * mean, 0.0) + _LEAST_VARIANCE
        scales[item] = 1 / math.sqrt(variance * math.sqrt(m * n))
        centre, scale, sums = line.dtype.type(mean), line.dtype.type(scales[item]), columns[item]
        for row in range(m):
            target, row_total = out[item, row], bottom
            for column in range(n):
                target[column] = (target[column] - centre) * scale
                row_total += target[column]
                sums[column] += target[column]
            rows[item, row] = row_total


@kernel(allocates=False)
def _count(queue: np.ndarray, job: tuple) -> None:
    """Centring and scaling take out of the gradient its parts along 1 and along F."""
    entries, index, line, scales, out, grad, by_row, by_column, symmetric, totals = job
    m, n = entries.shape[1:]
    top, bottom = line.dtype.type(totals.shape[1] - 1.0001), line.dtype.type(0)
    while True:
        item = take_ticket(queue)
        if item >= len(index):
            return
        mean = along = 0.0
        for row in range(m):
            g, f, extra = grad[item, row], out[item, row], by_column[item]
            row_mean = row_along = bottom
            for column in range(n):
                whole = g[column] + by_row[item, row] + extra[column]
                row_mean += whole
                row_along += whole * f[column]
            mean, along = mean + row_mean / (m * n), along + row_along / math.sqrt(m * n)
        cells = totals[item]
        for row in range(m):
            g, f, source = grad[item, row], out[item, row], entries[index[item], row]
            for column in range(row + 1 if symmetric else n):
                weight = g[column] + by_row[item, row] + by_column[item, column]
                weight -= mean + along * f[column]
                if symmetric and column < row:  # The mirrored entry is in the same cell.
                    weight += grad[item, column, row] + by_row[item, column] + by_column[item, row]
                    weight -= mean + along * f[column]
                position = source[column] * line[0] + line[1]
                position = position if position > bottom else bottom
                position = position if position < top else top
                cell = np.uint32(position)
                cells[cell, 1] += weight
                cells[cell, 2] += weight * (position - cell)
        for knot in range(len(cells)):
            below = cells[knot - 1, 2] if knot else 0.0
            cells[knot, 0] = (cells[knot, 1] - cells[knot, 2] + below) * scales[item]
