"""Gradient descent on β* itself."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from nlap_torch.ensembles.laws import Law
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Step, Table
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.theory.threshold import beta_star_gradient

# Nothing keeps these families monotone or bounded, so a table of them stands in for them.
_FREE_FORM = ("mlp", "custom")
# The table is constant outside this range. Clipping the optimum there costs under 1e-5 in β*.
_TABLE_RANGE = (-3.0, 6.0)
_TABLE_POINTS = 73  # A spacing of 1/8.

_LEARNING_RATES = {"mlp": 0.003, "table": 0.01}
_OTHER_LEARNING_RATE = 0.03
# The schedule warms up over this part of its steps, which has to come to more than one step.
_WARM_UP_FRACTION = 0.1
_SHORTEST_SCHEDULE = 20
_LARGEST_GRADIENT_NORM = 0.1


def admissible(sigma: Nonlinearity) -> Nonlinearity:
    """The monotone, bounded σ whose β* stands for this one's."""
    if sigma.family in _FREE_FORM:
        return monotonize(sigma, "running_max", *_TABLE_RANGE, points=_TABLE_POINTS)
    return sigma


def threshold_loss(sigma: Nonlinearity, eta: Law | str = "delta") -> Tensor:
    """β* as a tensor whose gradient in σ's parameters is that of β*.

    The theory gives β*'s derivative in σ's value at each of some points. Weighting the values by
    those derivatives makes a linear function with the same gradient, which torch can follow.
    """
    gradient = beta_star_gradient(admissible(sigma), eta)
    values = _values_at(sigma, torch.from_numpy(gradient.x))
    linear = values @ torch.from_numpy(gradient.by_value)
    if isinstance(sigma, Step) and sigma.family == "step":
        linear = linear + sigma.knots.sort().values @ torch.from_numpy(gradient.by_jump)
    return gradient.beta_star + (linear - linear.detach())


def descend(
    sigma: Nonlinearity, eta: Law, steps: int, lr: float | None, progress: Callable[[float], None]
) -> None:
    """Move σ, in place, to the lowest β* that Adam meets. Each step tells `progress` that β*."""
    if not any(parameter.requires_grad for parameter in sigma.parameters()):
        raise NlapError("This σ has no parameters to descend on. Choose another.")
    lr = lr or _LEARNING_RATES.get(sigma.family, _OTHER_LEARNING_RATE)
    optimizer = torch.optim.Adam(sigma.parameters(), lr=lr, betas=(0.9, 0.99), eps=1e-10)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer,
        max_lr=lr,
        total_steps=max(steps, _SHORTEST_SCHEDULE),
        pct_start=_WARM_UP_FRACTION,
        cycle_momentum=False,
    )
    best_threshold = math.inf
    best_state = sigma.state_dict()
    for _ in range(steps):
        _restore_monotonicity(sigma)
        loss = threshold_loss(sigma, eta)
        if loss.item() < best_threshold:
            best_threshold = loss.item()
            best_state = {name: value.clone() for name, value in sigma.state_dict().items()}
        progress(best_threshold)
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(sigma.parameters(), _LARGEST_GRADIENT_NORM)
        optimizer.step()
        schedule.step()
    sigma.load_state_dict(best_state)


def _values_at(sigma: Nonlinearity, x: Tensor) -> Tensor:
    """σ(x), through its table if it is free-form, and differentiable in σ's parameters."""
    if sigma.family not in _FREE_FORM:
        return sigma(x)
    grid = torch.linspace(*_TABLE_RANGE, _TABLE_POINTS, dtype=torch.float64)
    dtype = next(sigma.parameters()).dtype
    heights = sigma(grid.to(dtype)).double()
    return torch.func.functional_call(Table(grid, grid), {"y": heights}, x)


@torch.no_grad()
def _restore_monotonicity(sigma: Nonlinearity) -> None:
    if sigma.family in _FREE_FORM:
        return
    if isinstance(sigma, Step | Table):
        heights = sigma.values if isinstance(sigma, Step) else sigma.y
        heights.copy_(heights.cummax(0).values)
    elif sigma.family in ("tanh", "zshape"):
        sigma.get_parameter("a").abs_()
        sigma.get_parameter("b").abs_()
