"""`top_eigenpair`: one function over every operator and every solver."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.spectral import traced
from nlap_torch.spectral.derivative import Job, Top
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.checks import check_vector
from nlap_torch.spectral.operators.inputs import as_operator, is_sparse_batch, item_of
from nlap_torch.spectral.operators.stored import Stored, TwoMode
from nlap_torch.spectral.solvers import dense
from nlap_torch.spectral.solvers.choice import choose_solver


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
    matrix: Tensor | Operator,
    diagonal: Tensor | None = None,
    solver: str = "auto",
    *,
    compress: bool = False,
    start: Tensor | None = None,
) -> Eigenpair:
    """Top eigenpair of matrix + diag(diagonal), with derivatives of any order in both.

    `matrix` is symmetric, dense or sparse, of shape (..., n, n), in float32 or float64; or it is
    what `sigma_laplacian` gives. `diagonal` and the optional guess `start` have shape (..., n).
    `compress` restricts the matrix to the complement of the all-ones vector. A dense matrix on
    which an iterative solver does not converge is solved densely.

    >>> pair = top_eigenpair(torch.tensor([[0.0, 2.0], [2.0, 0.0]]), torch.tensor([3.0, 0.0]))
    >>> round(float(pair.value), 5), [round(x * 5**0.5, 4) for x in pair.vector.tolist()]
    (4.0, [2.0, 1.0])
    """
    if isinstance(matrix, Tensor) and is_sparse_batch(matrix):
        pairs = [
            top_eigenpair(
                item_of(matrix, i),
                _row(diagonal, "diagonal", matrix, i),
                solver,
                compress=compress,
                start=_row(start, "start", matrix, i),
            )
            for i in range(len(matrix))
        ]
        return Eigenpair(
            *(torch.stack([vars(p)[f.name] for p in pairs]) for f in fields(Eigenpair))
        )
    operator, own = as_operator(matrix)
    entries, n = operator.entries, sum(operator.sides)
    if compress and n < 2:
        raise NlapError("A 1 × 1 matrix has nothing left when compressed. Pass compress=False.")
    diagonal = entries.new_zeros(n) if diagonal is None else diagonal
    diagonal = check_vector("diagonal", diagonal, entries, (*own, n))
    shape = _broadcast(own, tuple(diagonal.shape[:-1]))
    if start is not None:
        start = check_vector("start", start, entries, (*shape, n)).detach()
        start = start.expand(*shape, n).reshape(-1, n)
    if shape != own and isinstance(operator, Stored):
        index = torch.arange(len(entries), device=entries.device)
        operator = operator.select(index.reshape(own).expand(shape).flatten())
    laplacian = Laplacian(operator, diagonal.expand(*shape, n).reshape(-1, n), compress)
    pair = solve(laplacian, solver, start, check=True)
    return Eigenpair(
        pair.value.reshape(shape),
        pair.vector.reshape(*shape, n),
        pair.residual.reshape(shape),
        pair.steps.reshape(shape),
    )


def _row(vector: Tensor | None, name: str, matrix: Tensor, item: int) -> Tensor | None:
    if vector is None:
        return None
    return check_vector(name, vector, matrix, matrix.shape[:-1]).expand(matrix.shape[:-1])[item]


def _broadcast(one: tuple[int, ...], two: tuple[int, ...]) -> tuple[int, ...]:
    """`torch.broadcast_shapes` would import SymPy, which takes longer than most solves."""
    one, two = (1,) * (len(two) - len(one)) + one, (1,) * (len(one) - len(two)) + two
    return tuple(b if a == 1 else a for a, b in zip(one, two, strict=True))


def solve(
    operator: Laplacian,
    solver: str = "auto",
    start: Tensor | None = None,
    tolerance: float | None = None,
    check: bool = False,
) -> Eigenpair:
    """`top_eigenpair` for a flat batch, whose entries are trusted unless `check` is asked for."""
    value, vector, *facts = _top(operator, solver, start, tolerance, check)
    return Eigenpair(value, orient(vector), *facts)


def top_eigenvalue(operator: Laplacian, solver: str, tolerance: float | None = None) -> Tensor:
    """λ₁ alone. With `eigvalsh`, value and gradient are those of `torch.linalg.eigvalsh` itself."""
    if choose_solver(solver, operator) == "eigvalsh":
        return dense.top_value(operator)
    return _top(operator, solver, None, tolerance, False)[0]


def _top(
    operator: Laplacian, solver: str, start: Tensor | None, tolerance: float | None, check: bool
) -> tuple[Tensor, ...]:
    matrix, diagonal, compress = operator.matrix, operator.diagonal, operator.compress
    if torch.compiler.is_compiling() and isinstance(matrix, Stored):
        two_mode = isinstance(matrix, TwoMode)
        return traced.top(diagonal, matrix.entries, matrix.index, two_mode, compress, solver, start)
    job = Job(matrix, compress, solver, tolerance, check)
    return Top.apply(job, start, diagonal, *matrix.tensors())


def orient(vector: Tensor) -> Tensor:
    """Choose the sign that puts the heavy entries on the positive side."""
    skew = vector.detach().pow(3).sum(-1, keepdim=True)
    return vector * torch.ones_like(skew).copysign(skew)
