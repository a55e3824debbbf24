"""The solver and the checks as operations that `torch.compile` keeps whole.

It cannot trace a function that has a forward-mode rule. Calling one of these imports the compiler,
which takes seconds, so they serve only while compiling.
"""

from typing import Any

import torch
from torch import Tensor

from nlap_torch.spectral.derivative import pull_back
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.solvers.choice import find_top
from nlap_torch.spectral.solvers.resolvent import resolve


def _matrix(entries: Tensor, index: Tensor | None, two_mode: bool) -> Stored:
    return (TwoMode if two_mode else Dense)(entries.detach(), index)


@torch.library.custom_op("nlap_torch::verify", mutates_args=())
def verify(entries: Tensor, two_mode: bool) -> Tensor:
    """Zero, if the entries are fit to be used."""
    check_values(_matrix(entries, None, two_mode))
    return entries.new_zeros(())


@verify.register_fake
def _(entries: Tensor, two_mode: bool) -> Tensor:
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
    operator = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    check_values(operator.matrix, diagonal=operator.diagonal, start=start)
    found = find_top(operator, solver, start)
    value, vector, residual = (t.clone(memory_format=torch.contiguous_format) for t in found[:3])
    return value, vector, residual, found.steps


@top.register_fake
def _(diagonal: Tensor, *_: Any) -> tuple[Tensor, ...]:
    shape = diagonal.shape
    value, vector, residual = (diagonal.new_empty(s) for s in (shape[:1], shape, shape[:1]))
    return value, vector, residual, diagonal.new_empty(shape[:1], dtype=torch.long)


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
) -> Tensor:
    if not target.any():  # The compiler hands in zeros for a vector that the loss does not use.
        return target.new_zeros(target.shape)
    operator = Laplacian(_matrix(entries, index, two_mode), diagonal.detach(), compress)
    return resolve(operator, value.detach(), vector.detach(), target.detach()).contiguous()


@_resolve.register_fake
def _(value: Tensor, vector: Tensor, *_: Any) -> Tensor:
    return vector.new_empty(vector.shape)


def _keep(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    ctx.save_for_backward(*output[:2], *inputs[:3])
    ctx.mark_non_differentiable(*output[2:])
    ctx.options = inputs[3:5]


def _backward(ctx: Any, by_value: Tensor, by_vector: Tensor, *_: Any) -> tuple[Any, ...]:
    value, vector, *tensors = ctx.saved_tensors
    left = by_value[:, None] * vector + _resolve(value, vector, by_vector, *tensors, *ctx.options)
    matrix = _matrix(tensors[1], tensors[2], ctx.options[0])
    return *pull_back(matrix, left, vector, ctx.needs_input_grad), *[None] * 5


top.register_autograd(_backward, setup_context=_keep)
