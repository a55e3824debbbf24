"""Approximate message passing (AMP) for a planted block, with the Onsager correction.

    xᵗ⁺¹ = Ŷ·hₜ − mean(hₜ′)·hₜ₋₁,   hₜ ∝ mₜ = sigmoid(μₜ·xᵗ + constant),   mean(hₜ²) = 1.

mₜ is each row's posterior probability of being in the block. The constant makes these sum to the
block's size, and μₜ₊₁ = lift·⟨mₜ, hₜ⟩/√n is the shift that they imply. Taking both from the
data, and not from state evolution, keeps the iteration stable at finite n. With two modes, each
side's messages go to the other.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from nlap_torch.sigma.sides import Product, by_side, joined

# Robust layers: the field given to a wild row, and the steepest slope. Told of too large a block,
# an unbounded layer grows sure of a few rows before it has found the right ones.
_IGNORED = -4.0
_STEEPEST = 2.0


class Expected(NamedTuple):
    """A block of β√n rows on each of the `sides`, raised by `lift` standard deviations."""

    sides: Sequence[int]
    betas: Sequence[float]
    lift: float = 1.0
    robust: bool = False

    @classmethod
    def of(cls, deep: Any, sides: Sequence[int]) -> "Expected":
        """What a deep σ expects of a matrix with these sides."""
        tilt = math.sqrt(deep.balance)
        betas = (deep.beta,) if len(sides) == 1 else (deep.beta * tilt, deep.beta / tilt)
        return cls(sides, betas, deep.lift, deep.robust)

    @property
    def shares(self) -> list[float]:
        """The block's share of each side."""
        return [
            min(beta / math.sqrt(n), 0.5) for beta, n in zip(self.betas, self.sides, strict=True)
        ]


class Messages(NamedTuple):
    """The `field` xᵗ, the vector hₜ₋₁ that it came from, and each side's shift μₜ on the block.

    Robust layers also mark the `wild` rows.
    """

    field: Tensor
    source: Tensor
    shifts: Sequence[Tensor]
    wild: Tensor | None = None


def cold_start(degrees: Tensor, block: Expected, prior: Tensor | None = None) -> Messages:
    """x¹ = Ŷ1, or Ŷ·prior."""
    source = torch.ones_like(degrees) if prior is None else prior.expand_as(degrees)
    shifts = [torch.full_like(degrees[..., :1], block.lift * beta) for beta in block.betas[::-1]]
    if not block.robust:
        return Messages(degrees, source, shifts)
    sides = zip(by_side(degrees, block.sides), shifts, block.shares, strict=True)
    wild = joined([_wild(*side) for side in sides])
    return Messages(degrees.masked_fill(wild, _IGNORED), source, shifts, wild)


def _wild(degrees: Tensor, shift: Tensor, share: float) -> Tensor:
    """Degrees that neither noise nor the block explains. If they are many, they are the block."""
    n = degrees.shape[-1]
    excess = degrees - degrees.mean(-1, keepdim=True) - shift
    wild = excess > math.sqrt(2 * math.log(share * n + 2)) + 1.5
    return wild & (wild.sum(-1, keepdim=True) < share * n / 3)


def warm_start(product: Product, vector: Tensor, diagonal: Tensor, block: Expected) -> Messages:
    """Start from the top eigenvector of a symmetric Ŷ + diag(diagonal).

    That vector is a fixed point of AMP with the linear layer f·x, f = 1/(θ − diagonal), so its
    Onsager term is mean(f), and λ₁ = θ + mean(f).
    """
    source = vector * math.sqrt(vector.shape[-1])
    image = product(source)
    value = (source * (image + diagonal * source)).mean(-1, keepdim=True)
    onsager = torch.zeros_like(value)
    for _ in range(20):
        onsager = (1 / (value - onsager - diagonal).clamp_min(0.05)).mean(-1, keepdim=True)
        onsager = onsager.clamp_max(1)
    field = image - onsager * source
    field = field / field.square().mean(-1, keepdim=True).sqrt().clamp_min(1e-12)
    # How much of the block the vector holds is unknown: take the likeliest shift.
    least = block.lift * block.betas[0]
    shifts = torch.linspace(least, max(6.0, least), 12, dtype=field.dtype, device=field.device)
    odds = math.log(block.shares[0])
    fits = [-logsigmoid(-(mu * field - mu * mu / 2 + odds)).sum(-1) for mu in shifts]
    return Messages(field, source, [shifts[torch.stack(fits, -1).argmax(-1, keepdim=True)]])


def _posterior(field: Tensor, slope: Tensor, share: Tensor) -> Tensor:
    """Each row's probability of being in the block."""
    share = share.clamp_max(0.9)
    odds = slope * field - slope * slope / 2 + share.logit()
    size = (share * field.shape[-1]).log()
    for _ in range(3):
        odds = odds + size - logsigmoid(odds).logsumexp(-1, keepdim=True)
    return odds.sigmoid()


def step(
    product: Product, state: Messages, block: Expected, learned: tuple[Tensor, Tensor] | None = None
) -> Messages:
    """One layer and one product with Ŷ. A `learned` layer scales its slope and its block's size."""
    sources, slopes, shifts = [], [], []
    fields = by_side(state.field, block.sides)
    for field, shift, expected in zip(fields, state.shifts, block.shares, strict=True):
        share = field.new_full((), expected)
        if block.robust:
            shift = shift.clamp_max(_STEEPEST)
        belief = layer = _posterior(field, shift, share)
        if learned:
            shift = learned[0] * shift
            layer = _posterior(field, shift, learned[1] * share)
        sources.append(layer / layer.square().mean(-1, keepdim=True).sqrt())
        slopes.append((shift * sources[-1] * (1 - layer)).mean(-1, keepdim=True))
        unit = block.lift / math.sqrt(field.shape[-1])
        shifts.append((belief * sources[-1]).sum(-1, keepdim=True) * unit)
    if len(fields) == 2:
        ratio = math.sqrt(block.sides[0] / block.sides[1])
        slopes = [slopes[1] / ratio, slopes[0] * ratio]
    echoes = [a * b for a, b in zip(slopes, by_side(state.source, block.sides), strict=True)]
    source = joined(sources)
    field = product(source) - joined(echoes)
    if state.wild is not None:
        field = field.masked_fill(state.wild, _IGNORED)
    return Messages(field, source, shifts[::-1], state.wild)


def run(product: Product, state: Messages, block: Expected, steps: int) -> Messages:
    """Plain AMP: so many steps with the analytic layers."""
    for _ in range(steps):
        state = step(product, state, block)
    return state
