"""F: a transform of the entries, centred and scaled matrix by matrix."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.base import Nonlinearity, lookup
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.derivative import Context
from nlap_torch.spectral.kernels.cpu.transform import (
    LEAST_VARIANCE,
    KnotMap,
    TableInput,
    WithSums,
    apply_table,
    gradient_in_heights,
)
from nlap_torch.spectral.modes import is_eager
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Stored

# Knots count as evenly spaced if their spacings differ by less than this share.
_UNEVENNESS = 1e-5


def transform_entries(matrix: Operator, transform: Nonlinearity) -> Operator:
    """F in plain torch, with every derivative. A sparse matrix becomes sparse plus rank one."""
    unit = noise_unit(matrix.sides)
    if isinstance(matrix, Sparse):
        return _transform_sparse(matrix, transform, unit)
    matrix = matrix.gathered()
    return matrix.with_tensors(_standardised(transform(matrix.entries * unit), unit))


def _transform_sparse(matrix: Sparse, transform: Nonlinearity, unit: float) -> Sparse:
    # Two modes store each entry twice, once in the transpose.
    cells = matrix.sides[0] * matrix.sides[-1] * len(matrix.sides)
    # Centring removes any constant, so take the one that leaves the absent entries at zero.
    absent = matrix.absent
    values = transform((matrix.values + absent) * unit) - transform(absent * unit)
    mean = values.sum() / cells
    variance = values.square().sum() / cells - mean.square()
    scale = unit * (variance + LEAST_VARIANCE).sqrt()
    return matrix.with_values(values / scale).plus(-mean / scale)


def _standardised(values: Tensor, unit: float) -> Tensor:
    variance, mean = torch.var_mean(values, (-2, -1), correction=0, keepdim=True)
    return (values - mean) / (unit * (variance + LEAST_VARIANCE).sqrt())


class Transformed(NamedTuple):
    """F, with its row sums (batch, m) and its column sums (batch, n)."""

    matrix: Stored
    row_sums: Tensor
    column_sums: Tensor


class EvenTable:
    """`transform_entries` for a table on even knots, as training needs it: in few passes."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.low, *_, self.high = table.x.tolist()

    @staticmethod
    def suits(transform: Nonlinearity) -> bool:
        """Whether this is a table whose knots are evenly spaced."""
        # A subclass with a family of its own need not be the plain interpolation of its knots.
        if transform.family != "table" or not isinstance(transform, Table):
            return False
        spacings = np.diff(transform.x.tolist())
        return bool(np.ptp(spacings) < _UNEVENNESS * spacings[0])

    def __call__(self, matrix: Stored) -> Transformed:
        """F and its sums."""
        heights = self.table.y
        knots_per_unit = (len(heights) - 1) / (self.high - self.low)
        # An entry x is slope·x + offset knots along the table.
        slope = knots_per_unit * noise_unit(matrix.sides)
        offset = -knots_per_unit * self.low
        # The kernel has a gradient in the heights only.
        has_kernel = matrix.entries.is_cpu and not matrix.entries.requires_grad and is_eager()
        apply = _InKernel.apply if has_kernel else _in_torch
        entries, row_sums, column_sums = apply(heights, matrix, slope, offset)
        return Transformed(type(matrix)(entries), row_sums, column_sums)


def _in_torch(
    heights: Tensor, matrix: Stored, slope: float, offset: float
) -> tuple[Tensor, Tensor, Tensor]:
    entries = matrix.gathered().entries
    heights = heights.to(entries)
    position = (entries * slope + offset).clamp(0, len(heights) - 1)
    cell = position.detach().nan_to_num().int().clamp_max_(len(heights) - 2)
    values = torch.addcmul(lookup(heights, cell), position - cell, lookup(heights.diff(), cell))
    values = _standardised(values, noise_unit(matrix.sides))
    return values, values.sum(-1), values.sum(-2)


class _InKernel(torch.autograd.Function):
    """`_in_torch`, compiled for the CPU."""

    @staticmethod
    def forward(
        ctx: Context, heights: Tensor, matrix: Stored, slope: float, offset: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        entries = matrix.entries.contiguous().numpy()
        ctx.source = TableInput(
            entries=entries,
            items=np.arange(len(entries)) if matrix.index is None else matrix.index.numpy(),
            placement=KnotMap.of(slope, offset, len(heights), entries.dtype),
        )
        ctx.matrix = matrix
        ctx.slope = slope
        ctx.offset = offset
        arrays, ctx.factors = apply_table(ctx.source, heights.detach().numpy())
        transformed, row_sums, column_sums = map(torch.from_numpy, arrays)
        ctx.save_for_backward(heights, transformed)
        return transformed, row_sums, column_sums

    @staticmethod
    def backward(ctx: Context, *grads: Tensor) -> tuple[Tensor, None, None, None]:
        heights, transformed = ctx.saved_tensors
        if torch.is_grad_enabled():  # A higher derivative is wanted, which torch's version has.
            outputs = _in_torch(heights, ctx.matrix, ctx.slope, ctx.offset)
            (by_height,) = torch.autograd.grad(outputs, heights, grads, create_graph=True)
            return by_height, None, None, None
        gradient = gradient_in_heights(
            ctx.source,
            transformed.detach().numpy(),
            ctx.factors,
            WithSums(*(grad.detach().contiguous().numpy() for grad in grads)),
            knots=len(heights),
            symmetric=ctx.matrix.explicit,
        )
        return torch.from_numpy(gradient).to(heights.dtype), None, None, None
