"""(λ₁ − L)⁺·b, the one linear solve behind every derivative of an eigenvector."""

import warnings
from functools import partial

import torch
from torch import Tensor
from torch.linalg import vecdot

from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.sigma.sides import Product
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers import dense
from nlap_torch.spectral.solvers.lanczos import chunks
from nlap_torch.spectral.solvers.precision import full_precision

_STEPS_PER_CHECK = 16


def resolve(operator: Laplacian, value: Tensor, vector: Tensor, target: Tensor) -> Tensor:
    """By conjugate gradients, since λ − L is positive on the complement of v."""
    with full_precision(value.device):
        parts = [
            _resolve_chunk(part, value[place], vector[place], target[place])
            for part, place in chunks(operator)
        ]
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _resolve_chunk(operator: Laplacian, value: Tensor, vector: Tensor, target: Tensor) -> Tensor:
    def deflate(x: Tensor) -> Tensor:
        return operator.project(x.addcmul(vector, vecdot(vector, x)[:, None], value=-1))

    limits, operator = torch.finfo(target.dtype), operator.gathered()
    target = deflate(target)
    size = target.abs().amax(-1, keepdim=True).clamp_min(limits.tiny)
    unit = target / size
    # The mean of λ − L over the target. Dividing by it brings the system to unit scale.
    level = (value - vecdot(unit, operator(unit)) / vecdot(unit, unit)).nan_to_num_(1).abs_()
    level = level.clamp_min_(limits.tiny**0.5)[:, None]
    solution, converged = _conjugate_gradients(_system(operator, value, vector, level), unit)
    solution = deflate(solution) / level
    # A solution this large means a gap at the level of rounding error, which is to say a tie.
    distinct = solution.abs().amax(-1) * value.abs() * limits.eps <= 1e-2
    solution *= size
    failed = (~(converged & distinct)).nonzero()[:, 0]
    if len(failed):
        solution[failed] = _resolve_densely(operator.select(failed), target[failed])
    return solution


def _system(operator: Laplacian, value: Tensor, vector: Tensor, level: Tensor) -> Product:
    """(λ − L)/level + vvᵀ, which is positive on the whole space, for vectors (batch, 1, n)."""
    if operator.matrix.explicit:
        matrix = operator.dense()
        matrix.diagonal(0, 1, 2).sub_(value[:, None])
        matrix.div_(-level[:, None]).addcmul_(vector[:, :, None], vector[:, None])
        return partial(torch.bmm, mat2=matrix)

    def product(row: Tensor) -> Tensor:
        x = operator.project(row[:, 0])
        image = ((value[:, None] * x - operator(x)) / level).addcmul_(
            vecdot(vector, x)[:, None], vector
        )
        # Rounding leaves a part along 1, which would grow if the system were singular there.
        return (image + (row[:, 0] - x) if operator.compress else image)[:, None]

    return product


def _conjugate_gradients(product: Product, target: Tensor) -> tuple[Tensor, Tensor]:
    """Eight operations a step. A floor under each inner product keeps finished rows from 0/0."""
    eps, residual = torch.finfo(target.dtype).eps, target[:, None].clone()
    direction, solution = residual.clone(), torch.zeros_like(residual)
    residual_column, direction_column = residual.mT, direction.mT
    floor = residual.new_full((1, 1, 1), eps**3)
    squares = torch.baddbmm(floor, residual, residual_column)
    goal = eps**1.5 * squares + 4 * floor
    for step in range(min(2 * target.shape[-1] + 8, 5000)):
        if step % _STEPS_PER_CHECK == 0 and step and not (squares > goal).any():
            break
        image = product(direction)
        length = squares / torch.baddbmm(floor, image, direction_column)
        solution.addcmul_(length, direction)
        residual.addcmul_(length, image, value=-1)
        squares, previous = torch.baddbmm(floor, residual, residual_column), squares
        torch.addcmul(residual, squares / previous, direction, out=direction)
    return solution[:, 0], (squares <= goal).view(-1)


def _resolve_densely(operator: Laplacian, target: Tensor) -> Tensor:
    if not dense.affordable(operator):
        raise NlapError(
            "The top eigenvalue is tied or nearly so, and its eigenvector has no usable "
            "derivative. Differentiate the value alone."
        )
    values, vectors = dense.decompose(operator.dense())
    gaps = values[:, -1:] - values
    distinct = gaps > 16 * torch.finfo(gaps.dtype).eps * values.abs().amax(-1, keepdim=True)
    if not distinct[:, :-1].all():
        warnings.warn(
            "The top eigenvalue is tied, so its eigenvector has no derivative within the tie. "
            "The gradient leaves those directions out.",
            NumericalWarning,
            stacklevel=2,
        )
    weights = torch.where(distinct, (target[:, None] @ vectors)[:, 0] / gaps, 0)
    return (vectors @ weights[:, :, None])[:, :, 0]
