"""`top_eigenpair`: one function over every solver."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.spectral import compiled, dense, lanczos
from nlap_torch.spectral.backward import pull_back
from nlap_torch.spectral.checks import check_matrix, check_vector
from nlap_torch.spectral.operator import Laplacian, Solution

SOLVERS = ("auto", "eigvalsh", "lanczos", "compiled")
# Residual, relative to the matrix's norm, at which the iterative solvers stop.
TOLERANCE = {torch.float32: 2e-6, torch.float64: 1e-11}
# Below this size a GPU's batched dense solver should win over a loop of small launches.
_GPU_DENSE_UP_TO = 256


@dataclass(frozen=True)
class Eigenpair:
    """The largest eigenvalue (...) and its unit eigenvector (..., n), with Σvᵢ³ ≥ 0.

    `residual` is ‖Lv − λv‖. `steps` counts products with L, and is 0 where the dense solver
    gave the answer. Neither of those carries a gradient.
    """

    value: Tensor
    vector: Tensor
    residual: Tensor
    steps: Tensor


def top_eigenpair(
    matrix: Tensor,
    diagonal: Tensor | None = None,
    solver: str = "auto",
    *,
    compress: bool = False,
    start: Tensor | None = None,
) -> Eigenpair:
    """Top eigenpair of matrix + diag(diagonal), differentiable once in both.

    `matrix` is symmetric, of shape (..., n, n), in float32 or float64. `diagonal` and the optional
    guess `start` have shape (..., n). `compress` restricts the matrix to the complement of the
    all-ones vector. A matrix on which an iterative solver does not converge is solved densely.

    >>> pair = top_eigenpair(torch.tensor([[0.0, 2.0], [2.0, 0.0]]), torch.tensor([3.0, 0.0]))
    >>> round(float(pair.value), 5), [round(x * 5**0.5, 4) for x in pair.vector.tolist()]
    (4.0, [2.0, 1.0])
    """
    check_matrix(matrix)
    n = matrix.shape[-1]
    if compress and n < 2:
        raise NlapError("A 1 × 1 matrix has nothing left when compressed. Pass compress=False.")
    diagonal = matrix.new_zeros(n) if diagonal is None else diagonal
    diagonal = check_vector("diagonal", diagonal, matrix)
    shape = torch.Size(np.broadcast_shapes(matrix.shape[:-2], diagonal.shape[:-1]))
    if start is not None:
        start = check_vector("start", start, matrix.expand(*shape, n, n)).detach()
        start = start.expand(*shape, n).reshape(-1, n)
    index = None
    if shape != matrix.shape[:-2]:
        index = torch.arange(matrix.shape[:-2].numel(), device=matrix.device)
        index = index.reshape(matrix.shape[:-2]).expand(shape).flatten()
    diagonal = diagonal.expand(*shape, n).reshape(-1, n)
    pair = solve(Laplacian(matrix.reshape(-1, n, n), diagonal, compress, index), solver, start)
    return Eigenpair(
        pair.value.reshape(shape),
        pair.vector.reshape(*shape, n),
        pair.residual.reshape(shape),
        pair.steps.reshape(shape),
    )


def solve(operator: Laplacian, solver: str = "auto", start: Tensor | None = None) -> Eigenpair:
    """`top_eigenpair` for an operator whose entries have been checked already."""
    value, vector, residual, steps = _differentiable(operator, solver, start)
    return Eigenpair(value, orient(vector), residual, steps)


def top_eigenvalue(operator: Laplacian, solver: str = "auto") -> Tensor:
    """λ₁ alone. With `eigvalsh`, value and gradient are those of `torch.linalg.eigvalsh` itself."""
    if choose_solver(solver, operator.matrix.device, operator.matrix.shape[-1]) == "eigvalsh":
        return dense.top_value(operator)
    return _differentiable(operator, solver, None)[0]


def _differentiable(operator: Laplacian, solver: str, start: Tensor | None) -> tuple[Tensor, ...]:
    solver = choose_solver(solver, operator.matrix.device, operator.matrix.shape[-1])
    arguments = operator.matrix, operator.diagonal, operator.compress, operator.index
    return _TopEigenpair.apply(*arguments, solver, start)


def _full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Autocast would round the products. Switching it off is slow, so only if it is on."""
    enabled = torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if enabled else nullcontext()


def choose_solver(solver: str, device: torch.device, n: int) -> str:
    """What `auto` means on this device at this size."""
    require_choice("solver", solver, SOLVERS)
    if solver == "compiled" and device.type != "cpu":
        raise NlapError(f"The compiled solver needs a CPU tensor, not {device}. Use solver='auto'.")
    if solver != "auto":
        return solver
    if device.type == "cpu":
        return "compiled"
    return "eigvalsh" if n <= _GPU_DENSE_UP_TO else "lanczos"


@lru_cache(maxsize=8)
def random_start(n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """A fixed unit vector (1, n) with no structure, drawn without touching the global seed."""
    generator = torch.Generator().manual_seed(0x5EED_1A2C)
    start = torch.randn(1, n, generator=generator, dtype=torch.float64, device="cpu")
    return (start / start.norm()).to(device, dtype)


def orient(vector: Tensor) -> Tensor:
    """Choose the sign that puts the heavy entries on the positive side."""
    skew = vector.detach().pow(3).sum(-1, keepdim=True)
    return vector * torch.ones_like(skew).copysign(skew)


def _iterate(operator: Laplacian, solver: str, guess: Tensor | None) -> Solution:
    matrix = operator.matrix
    n, tolerance = matrix.shape[-1], TOLERANCE[matrix.dtype]
    start = random_start(n, matrix.dtype, matrix.device)
    if guess is not None:
        # A guess alone could be another eigenvector, with a residual of zero.
        guess = torch.nn.functional.normalize(guess, dim=-1)
        start = guess + torch.where(guess @ start.mT < 0, -0.25, 0.25) * start
    max_steps = min(2 * n + 8, round(40 * n ** (1 / 3)))
    backend = compiled if solver == "compiled" else lanczos
    found = backend.solve(operator, start, tolerance, max_steps)
    residual, scale = found.residual.cpu().numpy(), found.scale.cpu().numpy()
    # A residual whose square underflows would pass for zero.
    in_range = (scale > torch.finfo(matrix.dtype).tiny ** 0.5 / tolerance) & (scale < np.inf)
    converged = in_range & (residual <= 2 * tolerance * scale)
    if not converged.all():
        failed = torch.from_numpy(np.flatnonzero(~converged)).to(matrix.device)
        for ours, exact in zip(found, dense.solve(operator.select(failed)), strict=True):
            ours[failed] = exact
    return found


class _TopEigenpair(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        matrix: Tensor,
        diagonal: Tensor,
        compress: bool,
        index: Tensor | None,
        solver: str,
        start: Tensor | None,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        operator = Laplacian(matrix.detach(), diagonal.detach(), compress, index)
        with _full_precision(matrix.device):
            if solver == "eigvalsh" or not len(diagonal):
                found = dense.solve(operator)
            else:
                found = _iterate(operator, solver, start)
        value, vector, residual = found[:3]
        ctx.compress, ctx.index = compress, index
        ctx.save_for_backward(matrix, diagonal, value, vector)
        ctx.set_materialize_grads(False)
        ctx.mark_non_differentiable(residual, found.steps)
        return value, vector, residual, found.steps

    @staticmethod
    @once_differentiable
    def backward(
        ctx: Any, value_grad: Tensor | None, vector_grad: Tensor | None, *_: None
    ) -> tuple[Tensor | None, ...]:
        matrix, diagonal, value, vector = ctx.saved_tensors
        operator = Laplacian(matrix, diagonal, ctx.compress, ctx.index)
        with _full_precision(matrix.device):
            z = pull_back(operator, value, vector, value_grad, vector_grad)
        matrix_grad = None
        if ctx.needs_input_grad[0]:
            outer = (z / 2)[:, :, None] * vector[:, None, :]
            matrix_grad = outer + outer.mT
            if ctx.index is not None:
                matrix_grad = torch.zeros_like(matrix).index_add_(0, ctx.index, matrix_grad)
        return matrix_grad, z * vector, None, None, None, None
