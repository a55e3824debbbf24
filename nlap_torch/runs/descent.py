"""Gradient descent on β* itself."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Step, Table
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.theory.threshold import beta_star_gradient

# An MLP, or a user's σ, is held constant outside this range. Clipping the optimum there costs under
# 1e-5.
MLP_RANGE = (-3.0, 6.0)
_MLP_POINTS = 73
_FREE_FORM = ("mlp", "custom")


def admissible(sigma: Nonlinearity) -> Nonlinearity:
    """The monotone, bounded σ whose β* stands for this one's."""
    if sigma.family in _FREE_FORM:
        return monotonize(sigma, "running_max", *MLP_RANGE, points=_MLP_POINTS)
    return sigma


def threshold_loss(sigma: Nonlinearity, eta: Any = "delta") -> Tensor:
    """β* as a tensor whose gradient in σ's parameters is that of β*."""
    gradient = beta_star_gradient(admissible(sigma), eta)
    x = torch.from_numpy(gradient.x)
    if sigma.family in _FREE_FORM:
        grid = torch.linspace(*MLP_RANGE, _MLP_POINTS, dtype=torch.float64)
        values = torch.func.functional_call(
            Table(grid, grid), {"y": sigma(grid.to(next(sigma.parameters()).dtype)).double()}, x
        )
    else:
        values = sigma(x)
    linear = values @ torch.from_numpy(gradient.by_value)
    if isinstance(sigma, Step) and sigma.family == "step":
        linear = linear + sigma.knots.sort().values @ torch.from_numpy(gradient.by_jump)
    return gradient.beta_star + (linear - linear.detach())


def descend(
    sigma: Nonlinearity, eta: Any, steps: int, lr: float | None, progress: Callable[[float], None]
) -> None:
    """Move σ, in place, to the lowest β* that Adam meets."""
    if not any(p.requires_grad for p in sigma.parameters()):
        raise NlapError("This σ has no parameters to descend on. Choose another.")
    lr = lr or {"mlp": 0.003, "table": 0.01}.get(sigma.family, 0.03)
    optimizer = torch.optim.Adam(sigma.parameters(), lr=lr, betas=(0.9, 0.99), eps=1e-10)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, lr, total_steps=max(steps, 20), pct_start=0.1, cycle_momentum=False
    )
    best, best_state = float("inf"), sigma.state_dict()
    for _ in range(steps):
        _project(sigma)
        loss = threshold_loss(sigma, eta)
        if loss.item() < best:
            best, best_state = loss.item(), {k: v.clone() for k, v in sigma.state_dict().items()}
        progress(best)
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(sigma.parameters(), 0.1)
        optimizer.step()
        schedule.step()
    sigma.load_state_dict(best_state)


@torch.no_grad()
def _project(sigma: Nonlinearity) -> None:
    """Put the parameters back where σ is monotone."""
    if isinstance(sigma, Step | Table) and sigma.family != "custom":
        heights = sigma.values if isinstance(sigma, Step) else sigma.y
        heights.copy_(heights.cummax(0).values)
    elif sigma.family in ("tanh", "zshape"):
        for name in ("a", "b"):
            sigma.get_parameter(name).abs_()
