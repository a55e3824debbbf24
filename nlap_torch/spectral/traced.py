"""The solver and the checks as operations that `torch.compile` keeps whole.

It cannot trace a function that has a forward-mode rule. Calling one of these imports the compiler,
which takes seconds, so they serve only while compiling. Their arguments can only be tensors and
plain values, so a stored matrix travels as its `entries`, its `index` and `two_mode`. They may
not change their arguments either, so they return their counts, which are then added to the tally.
"""

from typing import Any

import torch
from torch import Tensor

from nlap_torch.spectral.derivative import (
    Context,
    SolveSpec,
    find_top,
    inverted,
    pull_back,
    resolve,
)
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.solvers.tally import no_counts


def _matrix(entries: Tensor, index: Tensor | None, two_mode: bool) -> Stored:
    kind = TwoMode if two_mode else Dense
    return kind(entries.detach(), index)


def _fresh(tensor: Tensor) -> Tensor:
    """The compiler is told that outputs are contiguous and share no memory."""
    return tensor.clone(memory_format=torch.contiguous_format)


@torch.library.custom_op("nlap_torch::verify", mutates_args=())
def verify(entries: Tensor, two_mode: bool) -> Tensor:
    """Zero, if the entries are fit to be used."""
    check_values(_matrix(entries, None, two_mode))
    return entries.new_zeros(())


@verify.register_fake
def _shape_of_verify(entries: Tensor, two_mode: bool) -> Tensor:
    return entries.new_empty(())


def top(
    spec: SolveSpec, starts: Tensor | None, diagonal: Tensor, entries: Tensor, index: Tensor | None
) -> list[Tensor]:
    """`TopEigenpairs.apply` for stored matrices."""
    *found, counts = _top(
        diagonal=diagonal,
        entries=entries,
        count=spec.count,
        index=index,
        two_mode=isinstance(spec.template, TwoMode),
        compress=spec.compress,
        solver=spec.solver if isinstance(spec.solver, str) else spec.solver.name,
        tolerance=spec.tolerance,
        check=spec.check,
        starts=starts,
        linear_solves=spec.tally.linear_solves if spec.tally else None,
    )
    if spec.tally:
        spec.tally.solves.add_(counts)
    return found


@torch.library.custom_op("nlap_torch::top_pairs", mutates_args=())
def _top(
    diagonal: Tensor,
    entries: Tensor,
    count: int,
    index: Tensor | None,
    two_mode: bool,
    compress: bool,
    solver: str,
    tolerance: float | None,
    check: bool,
    starts: Tensor | None,
    linear_solves: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:
    laplacian = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    if check:
        check_values(laplacian.matrix, diagonal=laplacian.diagonal, start=starts)
    counts = no_counts(diagonal.device)
    defers = linear_solves is not None
    found = find_top(laplacian, solver, starts, tolerance, counts if defers else None, count)
    values, vectors, residuals, scales, steps = map(_fresh, found)
    return values, vectors, residuals, scales, steps, counts


@_top.register_fake
def _shapes_of_top(
    diagonal: Tensor, _entries: Tensor, count: int, *_: object
) -> tuple[Tensor, ...]:
    batch, n = diagonal.shape
    values, residuals, scales = (diagonal.new_empty(batch, count) for _ in range(3))
    vectors = diagonal.new_empty(batch, count, n)
    steps = diagonal.new_empty(batch, count, dtype=torch.long)
    return values, vectors, residuals, scales, steps, no_counts(diagonal.device)


@torch.library.custom_op("nlap_torch::resolve_pairs", mutates_args=())
def _resolve(
    values: Tensor,
    vectors: Tensor,
    scale: Tensor,
    targets: Tensor,
    diagonal: Tensor,
    entries: Tensor,
    index: Tensor | None,
    two_mode: bool,
    compress: bool,
    solver: str,
    defers: bool,
) -> tuple[Tensor, Tensor]:
    counts = no_counts(diagonal.device)
    # The compiler hands in zeros for a vector that leaves the graph, and is then not used.
    if not defers and not targets.any():
        return targets.new_zeros(targets.shape), counts
    laplacian = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    values, vectors, targets = map(Tensor.detach, (values, vectors, targets))
    failures = counts if defers else None
    return resolve(laplacian, solver, values, vectors, scale, targets, failures=failures), counts


@_resolve.register_fake
def _shapes_of_resolve(values: Tensor, vectors: Tensor, *_: object) -> tuple[Tensor, Tensor]:
    return vectors.new_empty(vectors.shape), no_counts(vectors.device)


def _save(ctx: Context, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    diagonal, entries, _count, index, *options, linear_solves = inputs
    ctx.two_mode, ctx.compress, ctx.solver, *_ = options
    values, vectors, residuals, scales, steps, counts = output
    laplacian = (diagonal, entries, index)
    ctx.save_for_backward(values, vectors, scales, *laplacian, linear_solves)
    ctx.mark_non_differentiable(residuals, scales, steps, counts)
    ctx.set_materialize_grads(False)
    ctx.input_count = len(inputs)


def _backward(
    ctx: Context, by_values: Tensor | None, by_vectors: Tensor | None, *_: None
) -> tuple[Tensor | None, ...]:
    values, vectors, scales, diagonal, entries, index, linear_solves = ctx.saved_tensors

    def below(values: Tensor, vectors: Tensor, scale: Tensor, targets: Tensor) -> Tensor:
        resolved, counts = _resolve(
            values=values,
            vectors=vectors,
            scale=scale,
            targets=targets,
            diagonal=diagonal,
            entries=entries,
            index=index,
            two_mode=ctx.two_mode,
            compress=ctx.compress,
            solver=ctx.solver,
            defers=linear_solves is not None,
        )
        if linear_solves is not None:
            linear_solves.add_(counts)
        return resolved

    left = torch.zeros_like(vectors) if by_values is None else by_values[..., None] * vectors
    if by_vectors is not None:
        left = left + inverted(values, vectors, scales, by_vectors, below)
    matrix = _matrix(entries, index, ctx.two_mode)
    gradients = pull_back(matrix, left, vectors, ctx.needs_input_grad)
    return *gradients, *[None] * (ctx.input_count - len(gradients))


_top.register_autograd(_backward, setup_context=_save)
