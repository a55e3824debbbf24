"""(λ₁ − L)⁺·b in plain torch, by conjugate gradients: λ₁ − L is positive on the complement of v."""

import warnings
from functools import partial

import torch
from torch import Tensor
from torch.linalg import vecdot

from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.sigma.sides import Product
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.chunks import chunks
from nlap_torch.spectral.solvers.decomposition import decompose
from nlap_torch.spectral.solvers.krylov import most_useful_steps

# Each check makes the host wait for the device.
_STEPS_PER_CHECK = 16
_MAX_STEPS = 5000
# The squared residual has to fall by the machine epsilon to this power.
GOAL_EXPONENT = 1.5
# If λ₁'s rounding error is more than this share of the gap, the gap may be a tie.
LARGEST_GAP_ERROR = 1e-2
# Eigenvalues within this many rounding errors of ‖L‖ are tied.
_TIE_IN_ROUNDING_ERRORS = 16


def apply_resolvent(laplacian: Laplacian, value: Tensor, vector: Tensor, target: Tensor) -> Tensor:
    """(value − L)⁺·target, for top pairs `value` (batch,) and `vector` (batch, n)."""
    parts = [
        _resolve_chunk(part.gathered(), value[place], vector[place], target[place])
        for part, place in chunks(laplacian)
    ]
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _resolve_chunk(laplacian: Laplacian, value: Tensor, vector: Tensor, target: Tensor) -> Tensor:
    def deflate(x: Tensor) -> Tensor:
        return laplacian.project(x.addcmul(vector, vecdot(vector, x)[:, None], value=-1))

    limits = torch.finfo(target.dtype)
    target = deflate(target)
    # Both sides are brought to unit scale, so that no square overflows or underflows.
    size = target.abs().amax(-1, keepdim=True).clamp_min(limits.tiny)
    unit_target = target / size
    mean_gap = _mean_gap(laplacian, value, unit_target)

    system = _system(laplacian, value, vector, mean_gap)
    solution, converged = _conjugate_gradients(system, unit_target)
    solution = deflate(solution)
    # The solution's Rayleigh quotient shows the gap below λ₁. For a target of zero it is NaN.
    gap = mean_gap[:, 0] * vecdot(solution, unit_target) / vecdot(solution, solution)
    may_be_tied = gap * LARGEST_GAP_ERROR < value.abs() * limits.eps
    return with_dense_fallback(
        laplacian, solution / mean_gap * size, converged & ~may_be_tied, target
    )


def max_steps(n: int) -> int:
    """How many steps of conjugate gradients are taken before giving up."""
    return min(most_useful_steps(n), _MAX_STEPS)


def with_dense_fallback(
    laplacian: Laplacian, solution: Tensor, trusted: Tensor, target: Tensor
) -> Tensor:
    """The solutions, with each that is not trusted replaced by that of a full decomposition."""
    failed = (~trusted).nonzero()[:, 0]
    if len(failed):
        solution[failed] = _resolve_densely(laplacian.select(failed), target[failed])
    return solution


def _mean_gap(laplacian: Laplacian, value: Tensor, x: Tensor) -> Tensor:
    """The mean of λ − L over x, as (batch, 1), and safe to divide by."""
    gap = value - vecdot(x, laplacian(x)) / vecdot(x, x)
    least = torch.finfo(x.dtype).tiny ** 0.5
    return gap.nan_to_num_(1).abs_().clamp_min_(least)[:, None]


def _system(laplacian: Laplacian, value: Tensor, vector: Tensor, mean_gap: Tensor) -> Product:
    """(λ − L)/mean_gap + vvᵀ, which is positive on the whole space, for vectors (batch, 1, n)."""
    if laplacian.matrix.explicit:
        matrix = laplacian.dense()
        matrix.diagonal(0, 1, 2).sub_(value[:, None])
        matrix.div_(-mean_gap[:, None])
        matrix.addcmul_(vector[:, :, None], vector[:, None])
        return partial(torch.bmm, mat2=matrix)

    def product(row: Tensor) -> Tensor:
        x = laplacian.project(row[:, 0])
        image = (value[:, None] * x - laplacian(x)) / mean_gap
        image.addcmul_(vecdot(vector, x)[:, None], vector)
        if laplacian.is_restricted:
            # Rounding leaves a part outside, which would grow if the system were singular there.
            image = image + (row[:, 0] - x)
        return image[:, None]

    return product


def _conjugate_gradients(product: Product, target: Tensor) -> tuple[Tensor, Tensor]:
    """The solutions (batch, n), and which of them converged. A step is eight operations."""
    eps = torch.finfo(target.dtype).eps
    residual = target[:, None].clone()
    direction = residual.clone()
    solution = torch.zeros_like(residual)
    # These are views, so they follow the updates in place.
    residual_column = residual.mT
    direction_column = direction.mT
    # A floor under each inner product keeps finished rows from 0/0. The goal stays clear of it.
    floor = residual.new_full((1, 1, 1), eps**3)
    squares = torch.baddbmm(floor, residual, residual_column)
    goal = eps**GOAL_EXPONENT * squares + 4 * floor
    for step in range(max_steps(target.shape[-1])):
        check_is_due = step > 0 and step % _STEPS_PER_CHECK == 0
        if check_is_due and not (squares > goal).any():
            break
        image = product(direction)
        length = squares / torch.baddbmm(floor, image, direction_column)
        solution.addcmul_(length, direction)
        residual.addcmul_(length, image, value=-1)
        previous_squares = squares
        squares = torch.baddbmm(floor, residual, residual_column)
        torch.addcmul(residual, squares / previous_squares, direction, out=direction)
    return solution[:, 0], (squares <= goal).view(-1)


def _resolve_densely(laplacian: Laplacian, target: Tensor) -> Tensor:
    if not laplacian.is_cheap_to_write_out:
        raise NlapError(
            "A top eigenvalue is tied or nearly so, and its eigenvector has no usable "
            "derivative. Differentiate the value alone."
        )
    values, vectors = decompose(laplacian.dense())
    gaps = values[:, -1:] - values
    distinct = ~is_tie(gaps, scale=values.abs().amax(-1, keepdim=True))
    if not distinct[:, :-1].all():
        warn_of_tie()
    coordinates = (laplacian.project(target)[:, None] @ vectors)[:, 0]
    weights = torch.where(distinct, coordinates / gaps, 0)
    return (vectors @ weights[:, :, None])[:, :, 0]


def is_tie(gaps: Tensor, scale: Tensor) -> Tensor:
    """Whether rounding explains the gaps between eigenvalues of a matrix whose norm is `scale`."""
    return gaps.abs() <= _TIE_IN_ROUNDING_ERRORS * torch.finfo(gaps.dtype).eps * scale


def warn_of_tie() -> None:
    """For the derivative of an eigenvector."""
    warnings.warn(
        "A top eigenvalue is tied, so its eigenvector has no derivative within the tie. The "
        "gradient leaves those directions out.",
        NumericalWarning,
        stacklevel=3,
    )
