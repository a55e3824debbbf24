"""Approximate message passing (AMP) for a planted block, with the Onsager correction.

    xᵗ⁺¹ = Ŷ·hₜ − mean(hₜ′)·hₜ₋₁,   hₜ ∝ mₜ = sigmoid(μₜ·xᵗ + constant),   mean(hₜ²) = 1.

mₜ is each row's posterior probability of being in the block. The constant makes these sum to the
block's size, and μₜ₊₁ = ⟨mₜ, hₜ⟩/√n is the shift that they imply. Taking both from the
data, and not from state evolution, keeps the iteration stable at finite n.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from nlap_torch.spectral.lanczos import Product


class Messages(NamedTuple):
    """The `field` xᵗ, the vector hₜ₋₁ that it came from, and its `shift` μₜ on the block."""

    field: Tensor
    source: Tensor
    shift: Tensor


def cold_start(degrees: Tensor, beta: float, prior: Tensor | None = None) -> Messages:
    """x¹ = Ŷ1, or Ŷ·prior."""
    source = torch.ones_like(degrees) if prior is None else prior.expand_as(degrees)
    return Messages(degrees, source, torch.full_like(degrees[..., :1], beta))


def warm_start(product: Product, vector: Tensor, diagonal: Tensor, beta: float) -> Messages:
    """Start from the top eigenvector of Ŷ + diag(diagonal).

    That vector is a fixed point of AMP with the linear layer f·x, f = 1/(θ − diagonal), so its
    Onsager term is mean(f), and λ₁ = θ + mean(f).
    """
    n = vector.shape[-1]
    source = vector * math.sqrt(n)
    image = product(source)
    value = (source * (image + diagonal * source)).mean(-1, keepdim=True)
    onsager = torch.zeros_like(value)
    for _ in range(20):
        onsager = (1 / (value - onsager - diagonal).clamp_min(0.05)).mean(-1, keepdim=True)
        onsager = onsager.clamp_max(1)
    field = image - onsager * source
    field = field / field.square().mean(-1, keepdim=True).sqrt().clamp_min(1e-12)
    # How much of the block the vector holds is unknown: take the likeliest shift.
    shifts = torch.linspace(beta, max(6.0, beta), 12).to(field)
    odds = math.log(_share(beta, n))
    fits = [-logsigmoid(-(mu * field - mu * mu / 2 + odds)).sum(-1) for mu in shifts]
    return Messages(field, source, shifts[torch.stack(fits, -1).argmax(-1, keepdim=True)])


def posterior(
    state: Messages, beta: float, gain: Tensor | float = 1.0, size: Tensor | float = 1.0
) -> Tensor:
    """Log-odds of each row being in the block."""
    n = state.field.shape[-1]
    share = torch.as_tensor(size * _share(beta, n)).to(state.field).clamp_max(0.9)
    slope = gain * state.shift
    odds = slope * state.field - slope * slope / 2 + share.logit()
    for _ in range(3):
        odds = odds + (share * n).log() - logsigmoid(odds).logsumexp(-1, keepdim=True)
    return odds


def step(
    product: Product, state: Messages, beta: float, learned: tuple[Tensor, Tensor] | None = None
) -> Messages:
    """One layer and one product with Ŷ. A `learned` layer scales its slope and its block's size."""
    belief = layer = posterior(state, beta).sigmoid()
    slope = state.shift
    if learned:
        layer, slope = posterior(state, beta, *learned).sigmoid(), learned[0] * slope
    source = layer / layer.square().mean(-1, keepdim=True).sqrt()
    onsager = (slope * source * (1 - layer)).mean(-1, keepdim=True)
    shift = (belief * source).sum(-1, keepdim=True) / math.sqrt(source.shape[-1])
    return Messages(product(source) - onsager * state.source, source, shift)


def run(product: Product, state: Messages, beta: float, steps: int) -> Messages:
    """Plain AMP: so many steps with the analytic layers."""
    for _ in range(steps):
        state = step(product, state, beta)
    return state


def _share(beta: float, n: int) -> float:
    return min(beta / math.sqrt(n), 0.5)
