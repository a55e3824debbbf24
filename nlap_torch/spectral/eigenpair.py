"""`top_eigenpair` and `top_eigenpairs`, over every operator and every solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from nlap_torch.errors import NlapError
from nlap_torch.spectral import traced
from nlap_torch.spectral.derivative import SolveSpec, TopEigenpairs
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


@dataclass(frozen=True)
class Eigenpairs:
    """The top eigenpairs of each matrix of a batch, as `top_eigenpairs` returns them.

    Attributes:
        values: Largest first, of shape (..., count).
        vectors: Orthonormal columns, (..., n, count), each with the sign that `Eigenpair` has.
        residuals: ‖Lv − λv‖ once the earlier vectors are projected out, (..., count).
        steps: How many products with the matrix each pair took, (..., count).
    """

    values: Tensor
    vectors: Tensor
    residuals: Tensor
    steps: Tensor

    @property
    def first(self) -> Eigenpair:
        """The top pair alone."""
        return Eigenpair(
            self.values[..., 0], self.vectors[..., 0], self.residuals[..., 0], self.steps[..., 0]
        )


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
    starts = None if start is None else [start]
    return _of_given(matrix, diagonal, solver, compress, starts, count=1).first


def top_eigenpairs(
    matrix: Tensor | Operator,
    diagonal: Tensor | None = None,
    solver: str = "auto",
    *,
    count: int,
    compress: bool = False,
    start: Tensor | None = None,
) -> Eigenpairs:
    """The `count` largest eigenvalues of matrix + diag(diagonal), and their eigenvectors.

    Each pair is found as `top_eigenpair` finds one, with the earlier vectors projected out. So a
    repeated eigenvalue comes as often as it is repeated, and the time grows with `count`.

    Values and vectors have derivatives of any order. Within a tie each value has only a
    subgradient, which is what it gets, and their sum has a true gradient.

    Args:
        matrix: Symmetric matrices (..., n, n), as for `top_eigenpair`.
        diagonal: What to add to the diagonal, of shape (..., n), or nothing.
        solver: As for `top_eigenpair`.
        count: How many pairs, from 1 to n, or to n − 1 under `compress`.
        compress: Whether to restrict the matrix to the complement of the all-ones vector.
        start: Guesses at the eigenvectors, of shape (..., n, count).

    Returns:
        An `Eigenpairs` on the matrix's device, with the batch shape (...).

    Raises:
        NlapError: If `count` is out of range, or where `top_eigenpair` would.

    Warns:
        NumericalWarning: Where `top_eigenpair` would.

    >>> import torch
    >>> import nlap_torch as nl
    >>> two_triangles = torch.block_diag(torch.ones(3, 3), torch.ones(3, 3)) - torch.eye(6)
    >>> pairs = nl.top_eigenpairs(two_triangles, count=3)
    >>> pairs.values.round(decimals=4).tolist(), tuple(pairs.vectors.shape)
    ([2.0, 2.0, -1.0], (6, 3))
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise NlapError(f"count must be a whole number, 1 or more; got {count!r}.")
    starts = None
    if start is not None:
        if not isinstance(start, Tensor) or start.ndim < 2 or start.shape[-1] != count:
            raise NlapError(f"start must be a tensor of shape (..., n, {count}): a column a guess.")
        starts = start.unbind(-1)
    return _of_given(matrix, diagonal, solver, compress, starts, int(count))


def _of_given(
    matrix: Tensor | Operator,
    diagonal: Tensor | None,
    solver: str,
    compress: bool,
    starts: Sequence[Tensor] | None,
    count: int,
) -> Eigenpairs:
    """Check a user's arguments, and solve them as a flat batch."""
    if isinstance(matrix, Tensor) and is_sparse_batch(matrix):
        return _one_at_a_time(matrix, diagonal, solver, compress, starts, count)
    operator, matrix_batch = as_operator(matrix)
    entries = operator.entries
    n = sum(operator.sides)
    if compress and n < 2:
        raise NlapError("A 1 × 1 matrix has nothing left when compressed. Pass compress=False.")
    if count > n - compress:
        compressed = ", once it is compressed" if compress else ""
        raise NlapError(f"This matrix has {n - compress} eigenvalues{compressed}. Lower count.")
    if diagonal is None:
        diagonal = entries.new_zeros(n)
    diagonal = check_vector("diagonal", diagonal, entries, (*matrix_batch, n))
    batch = _broadcast(matrix_batch, tuple(diagonal.shape[:-1]))
    guesses = None
    if starts is not None:
        checked = [check_vector("start", start, entries, (*batch, n)) for start in starts]
        unit_vectors = normalize(torch.stack(checked, -2).detach(), dim=-1)
        guesses = unit_vectors.expand(*batch, count, n).reshape(-1, count, n)
    if batch != matrix_batch and isinstance(operator, Stored):
        items = torch.arange(len(entries), device=entries.device)
        operator = operator.select(items.reshape(matrix_batch).expand(batch).flatten())

    # Each reshaping is a node for autograd, so a batch that is flat already is left as it is.
    is_flat = len(batch) == 1 and diagonal.shape == (*batch, n)
    if not is_flat:
        diagonal = diagonal.expand(*batch, n).reshape(-1, n)
    pairs = solve(Laplacian(operator, diagonal, compress), solver, count, guesses, check=True)
    if is_flat:
        return pairs
    return Eigenpairs(
        values=pairs.values.reshape(*batch, count),
        vectors=pairs.vectors.reshape(*batch, n, count),
        residuals=pairs.residuals.reshape(*batch, count),
        steps=pairs.steps.reshape(*batch, count),
    )


def solve(
    laplacian: Laplacian,
    solver: Solver | str = "auto",
    count: int = 1,
    guesses: Tensor | None = None,
    *,
    check: bool = False,
    tally: Tally | None = None,
) -> Eigenpairs:
    """`top_eigenpairs` for a flat batch, whose entries are trusted unless `check` is asked for."""
    matrix = laplacian.matrix
    spec = SolveSpec(matrix, laplacian.compress, solver, check=check, tally=tally, count=count)
    is_traced = torch.compiler.is_compiling() and isinstance(matrix, Stored)
    top: Any = traced.top if is_traced else TopEigenpairs.apply
    values, vectors, residuals, _, steps = top(spec, guesses, laplacian.diagonal, *matrix.tensors())
    return Eigenpairs(values, orient(vectors).mT, residuals, steps)


def orient(vector: Tensor) -> Tensor:
    """Choose the sign that puts the heavy entries on the positive side."""
    skew = vector.detach().pow(3).sum(-1, keepdim=True)
    return vector * torch.ones_like(skew).copysign(skew)


def _one_at_a_time(
    matrices: Tensor,
    diagonal: Tensor | None,
    solver: str,
    compress: bool,
    starts: Sequence[Tensor] | None,
    count: int,
) -> Eigenpairs:
    def own_row(name: str, vectors: Tensor, item: int) -> Tensor:
        shape = matrices.shape[:-1]
        return check_vector(name, vectors, matrices, shape).expand(shape)[item]

    of_each = [
        _of_given(
            item_of(matrices, item),
            None if diagonal is None else own_row("diagonal", diagonal, item),
            solver,
            compress,
            starts and [own_row("start", start, item) for start in starts],
            count,
        )
        for item in range(len(matrices))
    ]
    return Eigenpairs(
        values=torch.stack([pairs.values for pairs in of_each]),
        vectors=torch.stack([pairs.vectors for pairs in of_each]),
        residuals=torch.stack([pairs.residuals for pairs in of_each]),
        steps=torch.stack([pairs.steps for pairs in of_each]),
    )


def _broadcast(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    """`torch.broadcast_shapes` would import SymPy, which takes longer than most solves."""
    rank = max(len(first), len(second))
    first = (1,) * (rank - len(first)) + first
    second = (1,) * (rank - len(second)) + second
    return tuple(b if a == 1 else a for a, b in zip(first, second, strict=True))
