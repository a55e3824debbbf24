"""The derivatives of the top eigenpairs, of every order, whichever operator and solver gave them.

Let V hold the top eigenvectors as columns. For one pair (λ, v) among them, let R = (λ − L)⁺ be the
inverse on the complement of V, and let (μ, u) run over the other pairs:

    dλ = vᵀ·dL·v,
    dv = R·dL·v + Σ u·(uᵀ·dL·v) / (λ − μ),
    dR = R·(dL − dλ)·R − R·dV·Vᵀ − V·dVᵀ·R.

The right-hand sides hold only the pairs and R again, so the two functions here differentiate each
other. Values have shape (batch, count), and vectors (batch, count, n).

torch follows only the tensors that are arguments, so L travels in pieces: a `SolveSpec`, the
`diagonal`, the `entries`, and the `pattern`, which is whatever says where the entries go. `by_x` is
the gradient in x, and `d_x` is its tangent.
"""

import inspect
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.linalg import vecdot

from nlap_torch.spectral.modes import full_precision, refuse_tracing, refuse_vectorize
from nlap_torch.spectral.operators.base import Deflation, Laplacian, Operator
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.solvers.base import TOLERANCE, Deferring, Solution, Solver
from nlap_torch.spectral.solvers.choice import choose_solver
from nlap_torch.spectral.solvers.resolvent import is_tie, warn_of_tie
from nlap_torch.spectral.solvers.tally import Tally, add_statuses

# torch's context for a function is a bag of attributes, which has no useful type.
Context = Any
# `resolve` for one L, given the values, the vectors, the scale and the targets.
Resolvent = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]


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
        count: How many pairs are wanted.
    """

    template: Operator
    compress: bool
    solver: Solver | str
    tolerance: float | None = None
    check: bool = False
    tally: Tally | None = None
    count: int = 1


def find_top(
    laplacian: Laplacian,
    solver: Solver | str,
    guesses: Tensor | None = None,
    tolerance: float | None = None,
    failures: Tensor | None = None,
    count: int = 1,
) -> Solution:
    """`Solver.solve_several` in full precision, with no derivative.

    Given a tensor of a `Tally`, a solver that can defer its `failures` counts them there.
    """
    if isinstance(solver, str):
        solver = choose_solver(solver, laplacian)
    diagonal = laplacian.diagonal
    tolerance = tolerance or TOLERANCE[diagonal.dtype]
    with full_precision(diagonal.device):
        if failures is not None and isinstance(solver, Deferring):
            found, statuses = solver.try_solve_several(laplacian, count, tolerance, guesses)
            add_statuses(failures, statuses)
            return found
        if count > 1:
            return solver.solve_several(laplacian, count, guesses, tolerance)
        found = solver.solve(laplacian, None if guesses is None else guesses[:, 0], tolerance)
    return Solution(*(field.unsqueeze(1) for field in found))


def resolve(
    laplacian: Laplacian,
    solver: Solver | str,
    values: Tensor,
    vectors: Tensor,
    scale: Tensor,
    targets: Tensor,
    *,
    failures: Tensor | None = None,
) -> Tensor:
    """R·target for each pair, by `Solver.resolve` and in the same way. `scale` is about ‖L‖."""
    if isinstance(solver, str):
        solver = choose_solver(solver, laplacian, resolves=True)
    count = values.shape[1]
    solutions = []
    statuses = []
    with full_precision(values.device):
        for place in range(count):
            rest = laplacian
            if count > 1:  # With the other vectors left out, this one is on top.
                others = torch.cat([vectors[:, :place], vectors[:, place + 1 :]], 1)
                rest = replace(laplacian, deflation=Deflation(others, scale))
            system = (rest, values[:, place], vectors[:, place], targets[:, place])
            if failures is not None and isinstance(solver, Deferring):
                solution, status = solver.try_resolve(*system)
                statuses.append(status)
            else:
                solution = solver.resolve(*system)
            solutions.append(solution)
    if failures is not None and statuses:
        add_statuses(failures, reduce(torch.maximum, statuses))
    elif count > 1:
        is_tied = _ties(values, scale).sum(-1) > 1
        if (is_tied & targets.any(-1)).any():
            warn_of_tie()
    return torch.stack(solutions, 1)


def _among_the_top(values: Tensor, vectors: Tensor, scale: Tensor, targets: Tensor) -> Tensor:
    """Σ u·(uᵀ·target) / (λ − μ) for each pair, over the other pairs that it is not tied with."""
    gaps = values[:, :, None] - values[:, None]
    is_left_out = _ties(values, scale)
    weights = (targets @ vectors.mT) / gaps.masked_fill(is_left_out, 1)
    return weights.masked_fill(is_left_out, 0) @ vectors


def _ties(values: Tensor, scale: Tensor) -> Tensor:
    """(batch, count, count). A value is tied with itself."""
    return is_tie(values[:, :, None] - values[:, None], scale[:, None, None])


class VmapInfo(Protocol):
    """What torch tells a `vmap` rule."""

    batch_size: int


class TopEigenpairs(torch.autograd.Function):
    """L to a `Solution` for its top pairs. Only the values and the vectors have a derivative."""

    @staticmethod
    def forward(
        spec: SolveSpec,
        starts: Tensor | None,
        diagonal: Tensor,
        entries: Tensor,
        *pattern: Tensor | None,
    ) -> tuple[Tensor, ...]:
        refuse_tracing()
        laplacian = Laplacian(
            spec.template.with_tensors(entries, *pattern), diagonal, spec.compress
        )
        if spec.check:
            check_values(laplacian.matrix, diagonal=laplacian.diagonal, start=starts)
        failures = spec.tally.solves if spec.tally else None
        found = find_top(laplacian, spec.solver, starts, spec.tolerance, failures, spec.count)
        values, vectors, *facts = found
        # Forward mode wants outputs that are no views.
        return values.clone(), vectors.clone(), *facts

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        spec, _starts, *pieces = inputs
        values, vectors, residuals, scales, steps = output
        _save(ctx, spec, values, vectors, scales, *pieces)
        ctx.mark_non_differentiable(residuals, scales, steps)

    @staticmethod
    def backward(
        ctx: Context, by_values: Tensor | None, by_vectors: Tensor | None, *_: None
    ) -> tuple[Tensor | None, ...]:
        values, vectors, scales, *pieces = ctx.saved_tensors
        _diagonal, entries, *pattern = pieces
        left = torch.zeros_like(vectors) if by_values is None else by_values[..., None] * vectors
        if by_vectors is not None:
            below = _resolvent(ctx.spec, pieces)
            left = left + inverted(values, vectors, scales, by_vectors, below)
        matrix = ctx.spec.template.with_tensors(entries, *pattern)
        wanted = ctx.needs_input_grad[-len(pieces) :]
        return None, None, *pull_back(matrix, left, vectors, wanted), *(None for _ in pattern)

    @staticmethod
    def jvp(
        ctx: Context,
        _spec: None,
        _starts: Tensor | None,
        d_diagonal: Tensor | None,
        d_entries: Tensor | None,
        *_pattern: None,
    ) -> tuple[Tensor, Tensor, None, None, None]:
        with _forward_mode():
            values, vectors, scales, *pieces = _saved_primals(ctx)
            _diagonal, entries, *pattern = pieces
            matrix = ctx.spec.template.with_tensors(entries, *pattern)
            images = _push_forward(matrix, d_diagonal, d_entries, vectors)
            d_values = vecdot(vectors, images)
            d_vectors = inverted(values, vectors, scales, images, _resolvent(ctx.spec, pieces))
            return d_values, d_vectors, None, None, None

    @staticmethod
    def vmap(
        info: VmapInfo,
        dims: Sequence[int | None],
        spec: SolveSpec,
        starts: Tensor | None,
        diagonal: Tensor,
        *tensors: Tensor | None,
    ) -> tuple[tuple[Tensor, ...], int]:
        merged = _merge_into_batch(info, dims, spec, (starts, diagonal), tensors)
        outputs = TopEigenpairs.apply(spec, *merged)
        return tuple(output.unflatten(0, (info.batch_size, -1)) for output in outputs), 0


def inverted(
    values: Tensor, vectors: Tensor, scales: Tensor, targets: Tensor, below: Resolvent
) -> Tensor:
    """(λ − L)⁺·target for each pair, on the complement of its own vector alone."""
    scale = scales.amax(1)
    solutions = below(values, vectors, scale, targets)
    if values.shape[1] == 1:
        return solutions
    return solutions + _among_the_top(values, vectors, scale, targets)


def _resolvent(spec: SolveSpec, pieces: Sequence[Tensor | None]) -> Resolvent:
    return lambda *system: Resolve.apply(spec, *system, *pieces)


class Resolve(torch.autograd.Function):
    """L, its top pairs and a target for each, to x = R·target."""

    @staticmethod
    def forward(
        spec: SolveSpec,
        values: Tensor,
        vectors: Tensor,
        scale: Tensor,
        targets: Tensor,
        diagonal: Tensor,
        entries: Tensor,
        *pattern: Tensor | None,
    ) -> Tensor:
        refuse_vectorize(targets)
        laplacian = Laplacian(
            spec.template.with_tensors(entries, *pattern), diagonal, spec.compress
        )
        failures = spec.tally.linear_solves if spec.tally else None
        return resolve(laplacian, spec.solver, values, vectors, scale, targets, failures=failures)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Any, ...], output: Tensor) -> None:
        spec, *tensors = inputs
        _save(ctx, spec, output, *tensors)

    @staticmethod
    def backward(ctx: Context, by_x: Tensor | None) -> tuple[Tensor | None, ...]:
        if by_x is None:
            return tuple(None for _ in ctx.needs_input_grad)
        x, values, vectors, scale, targets, *pieces = ctx.saved_tensors
        _diagonal, entries, *pattern = pieces
        by_targets = Resolve.apply(ctx.spec, values, vectors, scale, by_x, *pieces)
        by_values = -vecdot(by_targets, x)
        by_vectors = -(vectors @ targets.mT @ by_targets) - vectors @ by_x.mT @ x
        matrix = ctx.spec.template.with_tensors(entries, *pattern)
        by_pieces = pull_back(matrix, by_targets, x, ctx.needs_input_grad[-len(pieces) :])
        return None, by_values, by_vectors, None, by_targets, *by_pieces, *(None for _ in pattern)

    @staticmethod
    def jvp(
        ctx: Context,
        _spec: None,
        d_values: Tensor | None,
        d_vectors: Tensor | None,
        _scale: Tensor | None,
        d_targets: Tensor | None,
        d_diagonal: Tensor | None,
        d_entries: Tensor | None,
        *_pattern: None,
    ) -> Tensor:
        with _forward_mode():
            x, values, vectors, scale, targets, *pieces = _saved_primals(ctx)
            _diagonal, entries, *pattern = pieces
            d_values = torch.zeros_like(values) if d_values is None else d_values
            d_vectors = torch.zeros_like(vectors) if d_vectors is None else d_vectors
            d_targets = torch.zeros_like(targets) if d_targets is None else d_targets
            matrix = ctx.spec.template.with_tensors(entries, *pattern)
            moved = _push_forward(matrix, d_diagonal, d_entries, x) - d_values[..., None] * x
            moved = moved + d_targets - targets @ vectors.mT @ d_vectors
            resolved = Resolve.apply(ctx.spec, values, vectors, scale, moved, *pieces)
            return resolved - x @ d_vectors.mT @ vectors

    @staticmethod
    def vmap(
        info: VmapInfo,
        dims: Sequence[int | None],
        spec: SolveSpec,
        values: Tensor,
        vectors: Tensor,
        scale: Tensor,
        targets: Tensor,
        diagonal: Tensor,
        *tensors: Tensor | None,
    ) -> tuple[Tensor, int]:
        per_item = (values, vectors, scale, targets, diagonal)
        merged = _merge_into_batch(info, dims, spec, per_item, tensors)
        return Resolve.apply(spec, *merged).unflatten(0, (info.batch_size, -1)), 0


# `apply` asks for the signature of `forward` on every call. Working it out each time would show
# in the time of a small solve.
TopEigenpairs.forward.__signature__ = inspect.signature(TopEigenpairs.forward)  # type: ignore[attr-defined]
Resolve.forward.__signature__ = inspect.signature(Resolve.forward)  # type: ignore[attr-defined]


def pull_back(
    matrix: Operator, left: Tensor, right: Tensor, wanted: Sequence[bool]
) -> tuple[Tensor | None, Tensor | None]:
    """The gradient of Σ leftᵀ·L·right in the diagonal and in the entries, each if `wanted`."""
    wants_diagonal, wants_entries, *_ = wanted
    if not wants_diagonal:
        by_diagonal = None
    elif left.shape[1] == 1:  # A sum over one pair would be a copy.
        by_diagonal = (left * right).squeeze(1)
    else:
        by_diagonal = vecdot(left, right, dim=1)
    by_entries = matrix.outer(left, right) if wants_entries else None
    return by_diagonal, by_entries


def _push_forward(
    matrix: Operator, d_diagonal: Tensor | None, d_entries: Tensor | None, x: Tensor
) -> Tensor:
    """dL·x."""
    image = torch.zeros_like(x) if d_diagonal is None else d_diagonal[:, None] * x
    if d_entries is not None:
        image = image + matrix.tangent(d_entries, x)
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
