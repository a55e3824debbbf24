"""The derivative of a top eigenpair, whichever solver found it.

dλ = vᵀ·dL·v, and dv = (λ − L)⁺·dL·v with the inverse taken on the complement of v.
"""

import warnings

import torch
from torch import Tensor
from torch.linalg import vecdot

from nlap_torch.errors import NumericalWarning
from nlap_torch.spectral import dense
from nlap_torch.spectral.operator import Laplacian

_STEPS_PER_CHECK = 16


def pull_back(
    operator: Laplacian,
    value: Tensor,
    vector: Tensor,
    value_grad: Tensor | None,
    vector_grad: Tensor | None,
) -> Tensor:
    """The z for which the gradient with respect to L is the symmetric part of z·vᵀ."""
    z = torch.zeros_like(vector) if value_grad is None else value_grad[:, None] * vector
    if vector_grad is not None:
        z = z + _resolve(operator.gathered(), value, vector, vector_grad)
    return z


def _resolve(operator: Laplacian, value: Tensor, vector: Tensor, target: Tensor) -> Tensor:
    """(λ − L)⁺·target by conjugate gradients, since λ − L is positive on the complement of v."""

    def deflate(x: Tensor) -> Tensor:
        return operator.project(x.addcmul(vector, vecdot(vector, x)[:, None], value=-1))

    limits = torch.finfo(target.dtype)
    target = deflate(target)
    size = target.abs().amax(-1, keepdim=True).clamp_min(limits.tiny)
    residual = direction = target / size
    solution = torch.zeros_like(target)
    squares = vecdot(residual, residual)
    goal = limits.eps**1.5 * squares
    for step in range(min(2 * target.shape[-1], 1000)):
        if step % _STEPS_PER_CHECK == 0 and not (squares > goal).any():
            break
        image = value[:, None] * direction - operator(direction)
        live = squares > goal
        length = torch.where(live, squares / vecdot(direction, image), 0)[:, None]
        solution = solution.addcmul(length, direction)
        residual = deflate(residual.addcmul(length, image, value=-1))
        squares, previous = vecdot(residual, residual), squares
        direction = residual.addcmul(torch.where(live, squares / previous, 0)[:, None], direction)
    solution = deflate(solution)
    # A solution this large means a gap at the level of rounding error, which is to say a tie.
    tied = solution.abs().amax(-1) * value.abs() * limits.eps > 1e-2
    solution *= size
    failed = (~(squares <= goal) | tied).nonzero()[:, 0]
    if len(failed):
        solution[failed] = _resolve_densely(operator.select(failed), target[failed])
    return solution


def _resolve_densely(operator: Laplacian, target: Tensor) -> Tensor:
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
