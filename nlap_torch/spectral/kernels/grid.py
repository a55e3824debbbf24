"""An MLP evaluated on a grid and interpolated. σ has one variable, so few points serve a batch.

In torch that is some 160 tiny operations a step, which cost the host more than the eigenvalues do.
So the CPU and the GPU each have kernels for it. The version here is the one that they must match.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from nlap_torch.sigma.base import lookup


def on_grid(
    network: Callable[[Tensor], Tensor], points: int, x: Tensor, quantiles: Tensor
) -> tuple[Tensor, Tensor]:
    """σ(x) and its `bulk_edge`, from a grid that spans the quantiles, and constant outside it."""
    low = quantiles[0]
    high = quantiles[-1]
    along = torch.linspace(0, 1, points, dtype=low.dtype, device=low.device)
    values = network(torch.lerp(low, high, along)).to(x)
    inputs = torch.cat([x.flatten(), quantiles.to(x)])
    position = ((inputs - low) / (high - low) * (points - 1)).clamp(0, points - 1)
    cell = position.nan_to_num().long().clamp_max_(points - 2)
    out = torch.lerp(lookup(values, cell), lookup(values, cell + 1), position - cell)
    at_x, at_quantiles = out.split([x.numel(), len(quantiles)])
    return at_x.view(x.shape), bulk_edge(at_quantiles)


def bulk_edge(at_quantiles: Tensor) -> Tensor:
    """To second order in σ the bulk's edge is 2 + E σ + Var σ. So is this, up to a constant."""
    return (2 * at_quantiles).logsumexp(0) / 2
