"""The derivatives of a top eigenpair, of every order, whichever operator and solver gave it.

With R = (λ − L)⁺, the inverse on the complement of v:

    dλ = vᵀ·dL·v,      dv = R·dL·v,      dR = R·(dL − dλ)·R − R·dv·vᵀ − v·dvᵀ·R.

The right-hand sides hold only λ, v and R again, so the two functions here differentiate each other.

torch follows only the tensors that are arguments, so L travels in pieces: a `SolveSpec`, the
`diagonal`, the `entries`, and the `pattern`, which is whatever says where the entries go. `by_x` is
the gradient in x, and `d_x` is its tangent.
"""

import inspect
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.linalg import vecdot

from nlap_torch.spectral.modes import full_precision, refuse_tracing, refuse_vectorize
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.solvers.base import TOLERANCE, Deferring, Solution, Solver
from nlap_torch.spectral.solvers.choice import choose_solver
from nlap_torch.spectral.solvers.tally import Tally, count

# torch's context for a function is a bag of attributes, which has no useful type.
Context = Any


@dataclass(frozen=True)
class SolveSpec:
    """All of a solve but its tensors.

    Attributes:
        template: An operator of the right kind and shape. Its own tensors are not used.
        compress: As for `Laplacian`.
        solver: The one that has been chosen, or its name, or `auto`.
        tolerance: The relative residual to aim for, if not the usual one.
        check: Whether to refuse entries that are not finite and symmetric.
        tally: Where a solver that can defer its failures is to count them.
    """

    template: Operator
    compress: bool
    solver: Solver | str
    tolerance: float | None = None
    check: bool = False
    tally: Tally | None = None


def find_top(
    laplacian: Laplacian,
    solver: Solver | str,
    guess: Tensor | None = None,
    tolerance: float | None = None,
    counts: Tensor | None = None,
) -> Solution:
    """`Solver.solve` in full precision, with no derivative.

    Given the `counts` of a `Tally`, a solver that can defer its failures adds them there.
    """
    if isinstance(solver, str):
        solver = choose_solver(solver, laplacian)
    diagonal = laplacian.diagonal
    tolerance = tolerance or TOLERANCE[diagonal.dtype]
    with full_precision(diagonal.device):
        if counts is None or not isinstance(solver, Deferring):
            return solver.solve(laplacian, guess, tolerance)
        found, statuses = solver.try_solve(laplacian, tolerance)
    count(counts, statuses)
    return found


def resolve(
    laplacian: Laplacian,
    solver: Solver | str,
    value: Tensor,
    vector: Tensor,
    target: Tensor,
    counts: Tensor | None = None,
) -> Tensor:
    """`Solver.resolve`, in the same way."""
    if isinstance(solver, str):
        solver = choose_solver(solver, laplacian, resolves=True)
    with full_precision(value.device):
        if counts is None or not isinstance(solver, Deferring):
            return solver.resolve(laplacian, value, vector, target)
        solution, statuses = solver.try_resolve(laplacian, value, vector, target)
    count(counts, statuses)
    return solution


class VmapInfo(Protocol):
    """What torch tells a `vmap` rule."""

    batch_size: int


class TopEigenpair(torch.autograd.Function):
    """L to its top value and vector, and the residual and the steps, which have no derivative."""

    @staticmethod
    def forward(
        spec: SolveSpec,
        start: Tensor | None,
        diagonal: Tensor,
        entries: Tensor,
        *pattern: Tensor | None,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        refuse_tracing()
        laplacian = Laplacian(
            spec.template.with_tensors(entries, *pattern), diagonal, spec.compress
        )
        if spec.check:
            check_values(laplacian.matrix, diagonal=laplacian.diagonal, start=start)
        counts = spec.tally.solves if spec.tally else None
        found = find_top(laplacian, spec.solver, start, spec.tolerance, counts)
        return _not_a_view(found.value), _not_a_view(found.vector), found.residual, found.steps

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        spec, _start, *pieces = inputs
        value, vector, residual, steps = output
        _save(ctx, spec, value, vector, *pieces)
        ctx.mark_non_differentiable(residual, steps)

    @staticmethod
    def backward(
        ctx: Context, by_value: Tensor | None, by_vector: Tensor | None, *_: None
    ) -> tuple[Tensor | None, ...]:
        value, vector, *pieces = ctx.saved_tensors
        _diagonal, entries, *pattern = pieces
        left = torch.zeros_like(vector) if by_value is None else by_value[:, None] * vector
        if by_vector is not None:
            left = left + Resolve.apply(ctx.spec, value, vector, by_vector, *pieces)
        matrix = ctx.spec.template.with_tensors(entries, *pattern)
        wanted = ctx.needs_input_grad[-len(pieces) :]
        return None, None, *pull_back(matrix, left, vector, wanted), *(None for _ in pattern)

    @staticmethod
    def jvp(
        ctx: Context,
        _spec: None,
        _start: Tensor | None,
        d_diagonal: Tensor | None,
        d_entries: Tensor | None,
        *_pattern: None,
    ) -> tuple[Tensor, Tensor, None, None]:
        with _forward_mode():
            value, vector, *pieces = _saved_primals(ctx)
            _diagonal, entries, *pattern = pieces
            matrix = ctx.spec.template.with_tensors(entries, *pattern)
            image = _push_forward(matrix, d_diagonal, d_entries, vector)
            d_value = vecdot(vector, image)
            d_vector = Resolve.apply(ctx.spec, value, vector, image, *pieces)
            return d_value, d_vector, None, None

    @staticmethod
    def vmap(
        info: VmapInfo,
        dims: Sequence[int | None],
        spec: SolveSpec,
        start: Tensor | None,
        diagonal: Tensor,
        *tensors: Tensor | None,
    ) -> tuple[tuple[Tensor, ...], int]:
        merged = _merge_into_batch(info, dims, spec, (start, diagonal), tensors)
        outputs = TopEigenpair.apply(spec, *merged)
        return tuple(output.unflatten(0, (info.batch_size, -1)) for output in outputs), 0


class Resolve(torch.autograd.Function):
    """L, its top pair and a target, to x = R·target."""

    @staticmethod
    def forward(
        spec: SolveSpec,
        value: Tensor,
        vector: Tensor,
        target: Tensor,
        diagonal: Tensor,
        entries: Tensor,
        *pattern: Tensor | None,
    ) -> Tensor:
        refuse_vectorize(target)
        laplacian = Laplacian(
            spec.template.with_tensors(entries, *pattern), diagonal, spec.compress
        )
        counts = spec.tally.linear_solves if spec.tally else None
        return resolve(laplacian, spec.solver, value, vector, target, counts)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Any, ...], output: Tensor) -> None:
        spec, *tensors = inputs
        _save(ctx, spec, output, *tensors)

    @staticmethod
    def backward(ctx: Context, by_x: Tensor | None) -> tuple[Tensor | None, ...]:
        if by_x is None:
            return tuple(None for _ in ctx.needs_input_grad)
        x, value, vector, target, *pieces = ctx.saved_tensors
        _diagonal, entries, *pattern = pieces
        by_target = Resolve.apply(ctx.spec, value, vector, by_x, *pieces)
        by_value = -vecdot(by_target, x)
        by_vector = -by_target * _dot(vector, target) - x * _dot(vector, by_x)
        matrix = ctx.spec.template.with_tensors(entries, *pattern)
        by_pieces = pull_back(matrix, by_target, x, ctx.needs_input_grad[-len(pieces) :])
        return None, by_value, by_vector, by_target, *by_pieces, *(None for _ in pattern)

    @staticmethod
    def jvp(
        ctx: Context,
        _spec: None,
        d_value: Tensor | None,
        d_vector: Tensor | None,
        d_target: Tensor | None,
        d_diagonal: Tensor | None,
        d_entries: Tensor | None,
        *_pattern: None,
    ) -> Tensor:
        with _forward_mode():
            x, value, vector, target, *pieces = _saved_primals(ctx)
            _diagonal, entries, *pattern = pieces
            d_value = torch.zeros_like(value) if d_value is None else d_value
            d_vector = torch.zeros_like(vector) if d_vector is None else d_vector
            d_target = torch.zeros_like(target) if d_target is None else d_target
            matrix = ctx.spec.template.with_tensors(entries, *pattern)
            moved = _push_forward(matrix, d_diagonal, d_entries, x) - d_value[:, None] * x
            moved = moved + d_target - d_vector * _dot(vector, target)
            resolved = Resolve.apply(ctx.spec, value, vector, moved, *pieces)
            return resolved - vector * _dot(d_vector, x)

    @staticmethod
    def vmap(
        info: VmapInfo,
        dims: Sequence[int | None],
        spec: SolveSpec,
        value: Tensor,
        vector: Tensor,
        target: Tensor,
        diagonal: Tensor,
        *tensors: Tensor | None,
    ) -> tuple[Tensor, int]:
        merged = _merge_into_batch(info, dims, spec, (value, vector, target, diagonal), tensors)
        return Resolve.apply(spec, *merged).unflatten(0, (info.batch_size, -1)), 0


# `apply` asks for the signature of `forward` on every call. Working it out each time would show
# in the time of a small solve.
TopEigenpair.forward.__signature__ = inspect.signature(TopEigenpair.forward)  # type: ignore[attr-defined]
Resolve.forward.__signature__ = inspect.signature(Resolve.forward)  # type: ignore[attr-defined]


def pull_back(
    matrix: Operator, left: Tensor, right: Tensor, wanted: Sequence[bool]
) -> tuple[Tensor | None, Tensor | None]:
    """The gradient of leftᵀ·L·right in the diagonal and in the entries, each if it is `wanted`."""
    wants_diagonal, wants_entries, *_ = wanted
    by_diagonal = left * right if wants_diagonal else None
    by_entries = matrix.outer(left, right) if wants_entries else None
    return by_diagonal, by_entries


def _push_forward(
    matrix: Operator, d_diagonal: Tensor | None, d_entries: Tensor | None, x: Tensor
) -> Tensor:
    """dL·x."""
    image = torch.zeros_like(x) if d_diagonal is None else d_diagonal * x
    if d_entries is not None:
        image = image + matrix.with_tensors(d_entries)(x)
    return image


def _merge_into_batch(
    info: VmapInfo,
    dims: Sequence[int | None],
    spec: SolveSpec,
    per_item: Sequence[Tensor | None],
    matrix_tensors: Sequence[Tensor | None],
) -> list[Tensor | None]:
    """A function's tensors, with vmap's dimension joined to the batch.

    `dims` says where each argument has that dimension, if at all: the spec, then the tensors that
    have a row `per_item`, then the matrix's.
    """
    copies = info.batch_size
    merged: list[Tensor | None] = []
    for tensor, dim in zip(per_item, dims[1:], strict=False):
        if tensor is None:
            merged.append(None)
        elif dim is None:
            merged.append(tensor.expand(copies, *tensor.shape).flatten(0, 1))
        else:
            merged.append(tensor.movedim(dim, 0).flatten(0, 1))
    entries_dim = dims[1 + len(per_item)]
    matrix = spec.template.with_tensors(*matrix_tensors).stacked(copies, entries_dim)
    return [*merged, *matrix.tensors()]


def _forward_mode() -> AbstractContextManager[object]:
    """torch turns forward mode off inside `jvp`, which makes a second one silently zero."""
    return forward_ad._set_fwd_grad_enabled(True)


def _saved_primals(ctx: Context) -> list[Any]:
    """The saved tensors without the tangents of this level, which `jvp` is there to handle."""
    return [
        None if tensor is None else forward_ad.unpack_dual(tensor).primal
        for tensor in ctx.saved_tensors
    ]


def _save(ctx: Context, spec: SolveSpec, *tensors: Tensor | None) -> None:
    ctx.spec = spec
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)
    # An output that the loss does not use then has the gradient None, and costs no linear solve.
    ctx.set_materialize_grads(False)


def _dot(x: Tensor, y: Tensor) -> Tensor:
    return vecdot(x, y)[:, None]


def _not_a_view(tensor: Tensor) -> Tensor:
    """Forward mode wants outputs that are no views."""
    return tensor.clone() if tensor._is_view() else tensor
