"""The solver and the checks as operations that `torch.compile` keeps whole.

It cannot trace a function that has a forward-mode rule. Calling one of these imports the compiler,
which takes seconds, so they serve only while compiling. Their arguments can only be tensors and
plain values, so a stored matrix travels as its `entries`, its `index` and `two_mode`. They may
not change their arguments either, so they return their counts, which are then added to the tally.
"""

from typing import Any

import torch
from torch import Tensor

from nlap_torch.spectral.derivative import Context, SolveSpec, find_top, pull_back, resolve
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
    spec: SolveSpec, start: Tensor | None, diagonal: Tensor, entries: Tensor, index: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """`TopEigenpair.apply` for stored matrices."""
    value, vector, residual, steps, counts = _top(
        diagonal=diagonal,
        entries=entries,
        index=index,
        two_mode=isinstance(spec.template, TwoMode),
        compress=spec.compress,
        solver=spec.solver if isinstance(spec.solver, str) else spec.solver.name,
        tolerance=spec.tolerance,
        check=spec.check,
        start=start,
        linear_solves=spec.tally.linear_solves if spec.tally else None,
    )
    if spec.tally:
        spec.tally.solves.add_(counts)
    return value, vector, residual, steps


@torch.library.custom_op("nlap_torch::top", mutates_args=())
def _top(
    diagonal: Tensor,
    entries: Tensor,
    index: Tensor | None,
    two_mode: bool,
    compress: bool,
    solver: str,
    tolerance: float | None,
    check: bool,
    start: Tensor | None,
    linear_solves: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    laplacian = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    if check:
        check_values(laplacian.matrix, diagonal=laplacian.diagonal, start=start)
    counts = no_counts(diagonal.device)
    defers = linear_solves is not None
    found = find_top(laplacian, solver, start, tolerance, counts if defers else None)
    return _fresh(found.value), _fresh(found.vector), _fresh(found.residual), found.steps, counts


@_top.register_fake
def _shapes_of_top(diagonal: Tensor, *_: object) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    batch, n = diagonal.shape
    value = diagonal.new_empty(batch)
    vector = diagonal.new_empty(batch, n)
    residual = diagonal.new_empty(batch)
    steps = diagonal.new_empty(batch, dtype=torch.long)
    return value, vector, residual, steps, no_counts(diagonal.device)


@torch.library.custom_op("nlap_torch::resolve", mutates_args=())
def _resolve(
    value: Tensor,
    vector: Tensor,
    target: Tensor,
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
    if not defers and not target.any():
        return target.new_zeros(target.shape), counts
    laplacian = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    value, vector, target = map(Tensor.detach, (value, vector, target))
    solution = resolve(laplacian, solver, value, vector, target, counts if defers else None)
    return solution.contiguous(), counts


@_resolve.register_fake
def _shapes_of_resolve(value: Tensor, vector: Tensor, *_: object) -> tuple[Tensor, Tensor]:
    return vector.new_empty(vector.shape), no_counts(vector.device)


def _save(ctx: Context, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    diagonal, entries, index, ctx.two_mode, ctx.compress, ctx.solver, *_, linear_solves = inputs
    value, vector, *without_derivative = output
    ctx.save_for_backward(value, vector, diagonal, entries, index, linear_solves)
    ctx.mark_non_differentiable(*without_derivative)
    ctx.set_materialize_grads(False)
    ctx.input_count = len(inputs)


def _backward(
    ctx: Context, by_value: Tensor | None, by_vector: Tensor | None, *_: None
) -> tuple[Tensor | None, ...]:
    value, vector, diagonal, entries, index, linear_solves = ctx.saved_tensors
    left = torch.zeros_like(vector) if by_value is None else by_value[:, None] * vector
    if by_vector is not None:
        resolved, counts = _resolve(
            value=value,
            vector=vector,
            target=by_vector,
            diagonal=diagonal,
            entries=entries,
            index=index,
            two_mode=ctx.two_mode,
            compress=ctx.compress,
            solver=ctx.solver,
            defers=linear_solves is not None,
        )
        left = left + resolved
        if linear_solves is not None:
            linear_solves.add_(counts)
    matrix = _matrix(entries, index, ctx.two_mode)
    gradients = pull_back(matrix, left, vector, ctx.needs_input_grad)
    return *gradients, *[None] * (ctx.input_count - len(gradients))


_top.register_autograd(_backward, setup_context=_save)
