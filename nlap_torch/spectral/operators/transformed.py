"""F: a transform of the entries, centred and scaled matrix by matrix."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.base import Nonlinearity, lookup
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.derivative import is_transformed
from nlap_torch.spectral.kernels.cpu.transform import (
    LEAST_VARIANCE,
    Placement,
    Source,
    WithSums,
    apply_table,
    gradient_in_heights,
)
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Stored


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
    scale = unit * (values.square().sum() / cells - mean.square() + LEAST_VARIANCE).sqrt()
    return matrix.over(values / scale).plus(-mean / scale)


def _standardised(values: Tensor, unit: float) -> Tensor:
    variance, mean = torch.var_mean(values, (-2, -1), correction=0, keepdim=True)
    return (values - mean) / (unit * (variance + LEAST_VARIANCE).sqrt())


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
        ctx.source = Source(
            entries, index, Placement.of(slope, offset, len(heights), entries.dtype)
        )
        arrays, ctx.factors = apply_table(ctx.source, heights.detach().numpy())
        ctx.inputs = matrix, slope, offset
        found = tuple(map(torch.from_numpy, arrays))
        ctx.save_for_backward(heights, found[0])
        return found

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> Any:
        heights, out = ctx.saved_tensors
        if torch.is_grad_enabled():  # A higher derivative is wanted.
            again = _in_torch(heights, *ctx.inputs)
            return *torch.autograd.grad(again, heights, grads, create_graph=True), None, None, None
        by_height = gradient_in_heights(
            ctx.source,
            out.detach().numpy(),
            ctx.factors,
            WithSums(*(grad.detach().contiguous().numpy() for grad in grads)),
            knots=len(heights),
            symmetric=ctx.inputs[0].explicit,
        )
        return torch.from_numpy(by_height).to(heights.dtype), None, None, None
