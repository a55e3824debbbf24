"""The derivatives of a top eigenpair, of every order, whichever operator and solver gave it.

With R = (λ − L)⁺, the inverse on the complement of v:

    dλ = vᵀ·dL·v,      dv = R·dL·v,      dR = R·(dL − dλ)·R − R·dv·vᵀ − v·dvᵀ·R.

The right-hand sides hold only λ, v and R again, so the two functions here differentiate each other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.linalg import vecdot

from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.solvers.choice import find_top
from nlap_torch.spectral.solvers.resolvent import resolve


@dataclass(frozen=True)
class Job:
    """All of a solve but its tensors, which travel beside it as (diagonal, *matrix.tensors())."""

    kind: Operator
    compress: bool
    solver: str
    tolerance: float | None = None
    check: bool = False

    def operator(self, tensors: Sequence[Any]) -> Laplacian:
        """L on these tensors."""
        return Laplacian(self.kind.over(*tensors[1:]), tensors[0], self.compress)


def is_transformed() -> bool:
    """Whether torch.func, forward mode or the compiler is at work, so that NumPy must stay out."""
    return (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or forward_ad._current_level >= 0
    )


def pull_back(
    matrix: Operator, left: Tensor, right: Tensor, wanted: Sequence[bool]
) -> tuple[Tensor | None, Tensor | None]:
    """The gradient of leftᵀ·L·right in the diagonal and in the entries."""
    return left * right if wanted[0] else None, matrix.outer(left, right) if wanted[1] else None


def _push(operator: Laplacian, tangents: Sequence[Tensor | None], x: Tensor) -> Tensor:
    """dL·x."""
    image = torch.zeros_like(x) if tangents[0] is None else tangents[0] * x
    return image if tangents[1] is None else image + operator.matrix.over(tangents[1])(x)


def _dot(x: Tensor, y: Tensor) -> Tensor:
    return vecdot(x, y)[:, None]


def _detached(tensors: Sequence[Any]) -> list[Any]:
    return [t.detach() if t is not None and t.requires_grad else t for t in tensors]


def _mapped(
    apply: Callable[..., Any], vectors: int, info: Any, dims: Sequence[Any], job: Job, *rest: Any
) -> tuple[Any, int]:
    """vmap's dimension joins the batch. The first `vectors` of `rest` have a row for each item."""
    copies = info.batch_size

    def merged(x: Tensor | None, dim: int | None) -> Tensor | None:
        if x is None:
            return None
        return (x.expand(copies, *x.shape) if dim is None else x.movedim(dim, 0)).flatten(0, 1)

    matrix = job.kind.over(*rest[vectors:]).stacked(copies, dims[1 + vectors])
    found = apply(job, *map(merged, rest[:vectors], dims[1:]), *matrix.tensors())
    if isinstance(found, Tensor):
        return found.unflatten(0, (copies, -1)), 0
    return tuple(x.unflatten(0, (copies, -1)) for x in found), 0


def _forward_rule(rule: Callable[..., Any]) -> Any:
    """torch turns forward mode off inside `jvp`, which makes a second one silently zero.

    So it is turned on again, for saved tensors that have shed the tangents of this level.
    """

    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> Any:
        with forward_ad._set_fwd_grad_enabled(True):
            saved = [
                t if t is None else forward_ad.unpack_dual(t).primal for t in ctx.saved_tensors
            ]
            return rule(ctx.job, saved, *tangents)

    return staticmethod(jvp)


def _keep(ctx: Any, job: Job, *tensors: Any) -> None:
    ctx.job = job
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)
    ctx.set_materialize_grads(False)


class Top(torch.autograd.Function):
    """(job, start, diagonal, *tensors) to the value, the vector, the residual and the steps."""

    @staticmethod
    def forward(job: Job, start: Tensor | None, *tensors: Any) -> tuple[Tensor, ...]:
        operator = job.operator(_detached(tensors))
        if job.check:
            check_values(operator.matrix, diagonal=operator.diagonal, start=start)
        found = find_top(operator, job.solver, start, job.tolerance)
        # Forward mode wants outputs that are no views.
        value, vector = (t.clone() if t._is_view() else t for t in found[:2])
        return value, vector, found.residual, found.steps

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        _keep(ctx, inputs[0], *output[:2], *inputs[2:])
        ctx.mark_non_differentiable(*output[2:])

    @staticmethod
    def backward(ctx: Any, by_value: Tensor | None, by_vector: Tensor | None, *_: Any) -> Any:
        value, vector, *tensors = ctx.saved_tensors
        left = torch.zeros_like(vector) if by_value is None else by_value[:, None] * vector
        if by_vector is not None:
            left = left + Resolve.apply(ctx.job, value, vector, by_vector, *tensors)
        grads = pull_back(ctx.job.operator(tensors).matrix, left, vector, ctx.needs_input_grad[2:])
        return None, None, *grads, *[None] * (len(tensors) - 2)

    @_forward_rule
    def jvp(job: Any, saved: list[Any], _: Any, *tangents: Tensor | None) -> Any:
        value, vector, *tensors = saved
        image = _push(job.operator(tensors), tangents, vector)
        return vecdot(vector, image), Resolve.apply(job, value, vector, image, *tensors), None, None

    @staticmethod
    def vmap(info: Any, dims: Any, *arguments: Any) -> Any:
        return _mapped(Top.apply, 2, info, dims, *arguments)


class Resolve(torch.autograd.Function):
    """(job, value, vector, target, diagonal, *tensors) to R·target."""

    @staticmethod
    def forward(job: Job, *arguments: Any) -> Tensor:
        value, vector, target, *tensors = _detached(arguments)
        return resolve(job.operator(tensors), value, vector, target)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _keep(ctx, inputs[0], output, *inputs[1:])

    @staticmethod
    def backward(ctx: Any, grad: Tensor | None) -> Any:
        x, value, vector, target, *tensors = ctx.saved_tensors
        if grad is None:
            return (None,) * (4 + len(tensors))
        w = Resolve.apply(ctx.job, value, vector, grad, *tensors)
        by_vector = -w * _dot(vector, target) - x * _dot(vector, grad)
        grads = pull_back(ctx.job.operator(tensors).matrix, w, x, ctx.needs_input_grad[4:])
        return None, -vecdot(w, x), by_vector, w, *grads, *[None] * (len(tensors) - 2)

    @_forward_rule
    def jvp(job: Any, saved: list[Any], *tangents: Any) -> Any:
        x, value, vector, target, *tensors = saved
        d_value, d_vector, d_target = (
            torch.zeros_like(primal) if tangent is None else tangent
            for primal, tangent in zip((value, vector, target), tangents, strict=False)
        )
        moved = _push(job.operator(tensors), tangents[3:], x) - d_value[:, None] * x
        moved = moved + d_target - d_vector * _dot(vector, target)
        return Resolve.apply(job, value, vector, moved, *tensors) - vector * _dot(d_vector, x)

    @staticmethod
    def vmap(info: Any, dims: Any, *arguments: Any) -> Any:
        return _mapped(Resolve.apply, 4, info, dims, *arguments)
