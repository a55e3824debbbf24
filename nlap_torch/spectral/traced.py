"""The solver and the checks as operations that `torch.compile` keeps whole.

It cannot trace a function that has a forward-mode rule. Calling one of these imports the compiler,
which takes seconds, so they serve only while compiling. Their arguments can only be tensors and
plain values, so a stored matrix travels as its `entries`, its `index` and `two_mode`.
"""

from typing import Any

import torch
from torch import Tensor

from nlap_torch.spectral.derivative import Context, pull_back
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.solvers.choice import find_top, resolve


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


@torch.library.custom_op("nlap_torch::top", mutates_args=())
def top(
    diagonal: Tensor,
    entries: Tensor,
    index: Tensor | None,
    two_mode: bool,
    compress: bool,
    solver: str,
    start: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The value, the vector, the residual and the steps."""
    laplacian = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    check_values(laplacian.matrix, diagonal=laplacian.diagonal, start=start)
    found = find_top(laplacian, solver, start)
    return _fresh(found.value), _fresh(found.vector), _fresh(found.residual), found.steps


@top.register_fake
def _shapes_of_top(diagonal: Tensor, *_: object) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    batch, n = diagonal.shape
    value = diagonal.new_empty(batch)
    vector = diagonal.new_empty(batch, n)
    residual = diagonal.new_empty(batch)
    steps = diagonal.new_empty(batch, dtype=torch.long)
    return value, vector, residual, steps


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
) -> Tensor:
    if not target.any():  # The compiler hands in zeros for a vector that the loss does not use.
        return target.new_zeros(target.shape)
    laplacian = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    return resolve(laplacian, solver, value.detach(), vector.detach(), target.detach()).contiguous()


@_resolve.register_fake
def _shape_of_resolve(value: Tensor, vector: Tensor, *_: object) -> Tensor:
    return vector.new_empty(vector.shape)


def _save(ctx: Context, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    diagonal, entries, index, ctx.two_mode, ctx.compress, ctx.solver, _start = inputs
    value, vector, residual, steps = output
    ctx.save_for_backward(value, vector, diagonal, entries, index)
    ctx.mark_non_differentiable(residual, steps)


def _backward(
    ctx: Context, by_value: Tensor, by_vector: Tensor, *_: Tensor
) -> tuple[Tensor | None, ...]:
    value, vector, diagonal, entries, index = ctx.saved_tensors
    resolved = _resolve(
        value=value,
        vector=vector,
        target=by_vector,
        diagonal=diagonal,
        entries=entries,
        index=index,
        two_mode=ctx.two_mode,
        compress=ctx.compress,
        solver=ctx.solver,
    )
    left = by_value[:, None] * vector + resolved
    matrix = _matrix(entries, index, ctx.two_mode)
    by_diagonal, by_entries = pull_back(matrix, left, vector, ctx.needs_input_grad)
    return by_diagonal, by_entries, None, None, None, None, None


top.register_autograd(_backward, setup_context=_save)
