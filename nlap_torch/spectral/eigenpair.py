"""`top_eigenpair`: one function over every operator and every solver."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.spectral import traced
from nlap_torch.spectral.derivative import SolveSpec, TopEigenpair
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.checks import check_vector
from nlap_torch.spectral.operators.inputs import as_operator, is_sparse_batch, item_of
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.tally import Tally


@dataclass(frozen=True)
class Eigenpair:
    """The top eigenpair of each matrix of a batch, as `top_eigenpair` returns it.

    Attributes:
        value: The largest eigenvalue λ₁, of shape (...).
        vector: Its unit eigenvector v, of shape (..., n). The sign makes Σvᵢ³ ≥ 0, which puts the
            heavy entries on the positive side. With two modes it holds the rows, then the columns.
        residual: ‖Lv − λ₁v‖, of shape (...), in the units of the matrix. It has no gradient.
        steps: How many products with the matrix were taken, as integers of shape (...). It is 0
            where the dense solver gave the answer.
    """

    value: Tensor
    vector: Tensor
    residual: Tensor
    steps: Tensor


def top_eigenpair(
    matrix: Tensor | Operator,
    diagonal: Tensor | None = None,
    solver: str = "auto",
    *,
    compress: bool = False,
    start: Tensor | None = None,
) -> Eigenpair:
    """The largest eigenvalue of matrix + diag(diagonal), and its eigenvector.

    Both have derivatives of any order in `matrix` and `diagonal`. The iterative solvers aim for a
    residual of 2e-6 times the matrix's norm in float32, and 1e-11 in float64. What they fail on is
    solved densely, unless it is sparse or has two modes, and its vectors have over 1000 entries.

    Args:
        matrix: Symmetric matrices (..., n, n), dense or sparse, in float32 or float64; or the
            first result of `sigma_laplacian`.
        diagonal: What to add to the diagonal, of shape (..., n), or nothing. Its batch broadcasts
            with the matrix's, so many diagonals can share one dense matrix.
        solver: `eigvalsh` for a full decomposition, `lanczos` for Lanczos in torch on any device,
            `compiled` for Lanczos compiled for the CPU, or `fused` for Lanczos in one Triton
            kernel on a GPU, which takes dense float32. `auto` takes `compiled` on the CPU.
            Elsewhere it times those that suit the matrix, once for each size.
        compress: Whether to restrict the matrix to the complement of the all-ones vector.
        start: A guess at the eigenvector, of shape (..., n), for an iterative solver to start from.

    Returns:
        An `Eigenpair` on the matrix's device, with the batch shape (...).

    Raises:
        NlapError: If the matrix is not symmetric, an input is not finite or has the wrong shape,
            type or device, or the solver is unknown or cannot take this matrix.

    Warns:
        NumericalWarning: If a matrix that is too large to solve densely has not converged, or if
            much of a batch had to be solved densely.

    >>> import torch
    >>> import nlap_torch as nl
    >>> pair = nl.top_eigenpair(torch.tensor([[0.0, 2.0], [2.0, 0.0]]), torch.tensor([3.0, 0.0]))
    >>> round(float(pair.value), 5)
    4.0
    >>> [round(x * 5**0.5, 4) for x in pair.vector.tolist()]
    [2.0, 1.0]
    """
    if isinstance(matrix, Tensor) and is_sparse_batch(matrix):
        return _one_at_a_time(matrix, diagonal, solver, compress, start)
    operator, matrix_batch = as_operator(matrix)
    entries = operator.entries
    n = sum(operator.sides)
    if compress and n < 2:
        raise NlapError("A 1 × 1 matrix has nothing left when compressed. Pass compress=False.")
    if diagonal is None:
        diagonal = entries.new_zeros(n)
    diagonal = check_vector("diagonal", diagonal, entries, (*matrix_batch, n))
    batch = _broadcast(matrix_batch, tuple(diagonal.shape[:-1]))
    if start is not None:
        start = check_vector("start", start, entries, (*batch, n)).detach()
        start = start.expand(*batch, n).reshape(-1, n)
    if batch != matrix_batch and isinstance(operator, Stored):
        items = torch.arange(len(entries), device=entries.device)
        operator = operator.select(items.reshape(matrix_batch).expand(batch).flatten())

    # Each reshaping is a node for autograd, so a batch that is flat already is left as it is.
    is_flat = len(batch) == 1 and diagonal.shape == (*batch, n)
    if not is_flat:
        diagonal = diagonal.expand(*batch, n).reshape(-1, n)
    pair = solve(Laplacian(operator, diagonal, compress), solver, start, check=True)
    if is_flat:
        return pair
    return Eigenpair(
        value=pair.value.reshape(batch),
        vector=pair.vector.reshape(*batch, n),
        residual=pair.residual.reshape(batch),
        steps=pair.steps.reshape(batch),
    )


def solve(
    laplacian: Laplacian,
    solver: Solver | str = "auto",
    start: Tensor | None = None,
    *,
    check: bool = False,
    tally: Tally | None = None,
) -> Eigenpair:
    """`top_eigenpair` for a flat batch, whose entries are trusted unless `check` is asked for."""
    matrix = laplacian.matrix
    spec = SolveSpec(matrix, laplacian.compress, solver, check=check, tally=tally)
    is_traced = torch.compiler.is_compiling() and isinstance(matrix, Stored)
    top: Any = traced.top if is_traced else TopEigenpair.apply
    value, vector, residual, steps = top(spec, start, laplacian.diagonal, *matrix.tensors())
    return Eigenpair(value, orient(vector), residual, steps)


def orient(vector: Tensor) -> Tensor:
    """Choose the sign that puts the heavy entries on the positive side."""
    skew = vector.detach().pow(3).sum(-1, keepdim=True)
    return vector * torch.ones_like(skew).copysign(skew)


def _one_at_a_time(
    matrices: Tensor, diagonal: Tensor | None, solver: str, compress: bool, start: Tensor | None
) -> Eigenpair:
    def own_row(name: str, vectors: Tensor | None, item: int) -> Tensor | None:
        if vectors is None:
            return None
        shape = matrices.shape[:-1]
        return check_vector(name, vectors, matrices, shape).expand(shape)[item]

    pairs = [
        top_eigenpair(
            item_of(matrices, item),
            own_row("diagonal", diagonal, item),
            solver,
            compress=compress,
            start=own_row("start", start, item),
        )
        for item in range(len(matrices))
    ]
    return Eigenpair(
        value=torch.stack([pair.value for pair in pairs]),
        vector=torch.stack([pair.vector for pair in pairs]),
        residual=torch.stack([pair.residual for pair in pairs]),
        steps=torch.stack([pair.steps for pair in pairs]),
    )


def _broadcast(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    """`torch.broadcast_shapes` would import SymPy, which takes longer than most solves."""
    rank = max(len(first), len(second))
    first = (1,) * (rank - len(first)) + first
    second = (1,) * (rank - len(second)) + second
    return tuple(b if a == 1 else a for a, b in zip(first, second, strict=True))
