"""Approximate message passing (AMP) for a planted block, with the Onsager correction.

    xᵗ⁺¹ = Ŷ·hₜ − mean(hₜ′)·hₜ₋₁,   hₜ ∝ mₜ = sigmoid(μₜ·xᵗ + constant),   mean(hₜ²) = 1.

mₜ is each row's posterior probability of being in the block. The constant makes these sum to the
block's size, and μₜ₊₁ = lift·⟨mₜ, hₜ⟩/√n is the shift that they imply. Taking both from the
data, and not from state evolution, keeps the iteration stable at finite n. With two modes, each
side's messages go to the other.

Row features add `Hints`. A row's weight then enters its log-odds, and its message is the posterior
mean of its entry in the signal, which may be negative.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from nlap_torch.sigma.sides import Product, by_side, joined

# A block is a minority of its side. A learned factor may enlarge it, but never to the whole.
_LARGEST_EXPECTED_SHARE = 0.5
_LARGEST_SHARE = 0.9
# Corrections of the posterior's constant, each of which brings its sum nearer the block's size.
_NORMALISING_STEPS = 3

# Robust layers: the field given to an outlying row, and the steepest slope. Told of too large a
# block, an unbounded layer grows sure of a few rows before it has found the right ones.
_IGNORED = -4.0
_STEEPEST = 2.0
# An outlier lies this many standard deviations above the largest degree expected in the block.
_OUTLIER_MARGIN = 1.5
# Outliers that number a third of the block or more are taken to be the block.
_BLOCK_ROWS_PER_OUTLIER = 3

# A warm start: the steps towards its Onsager term, and the least gap θ − σ that they divide by.
_ONSAGER_STEPS = 20
_LEAST_GAP = 0.05
# The shifts that a warm start chooses among. At the largest, the block stands clear of the noise.
_SHIFTS_TRIED = 12
_LARGEST_SHIFT_TRIED = 6.0
# Keeps a field that is zero everywhere from becoming NaN.
_LEAST_NORM = 1e-12


class ExpectedBlock(NamedTuple):
    """A block of β√n rows on each of the `sides`, raised by `lift` standard deviations."""

    sides: Sequence[int]
    betas: Sequence[float]
    lift: float | Tensor = 1.0
    robust: bool = False

    @property
    def shares(self) -> list[float]:
        """The fraction of each side that is in the block."""
        return [
            min(beta / math.sqrt(n), _LARGEST_EXPECTED_SHARE)
            for beta, n in zip(self.betas, self.sides, strict=True)
        ]


class Messages(NamedTuple):
    """The state of the iteration.

    Attributes:
        field: xᵗ, of shape (batch, n).
        source: The vector hₜ₋₁ that it came from.
        shifts: For each side, how far the field is raised on the block: μₜ, of shape (batch, 1).
        outliers: The rows that robust layers ignore.
    """

    field: Tensor
    source: Tensor
    shifts: Sequence[Tensor]
    outliers: Tensor | None = None


class Factors(NamedTuple):
    """What a layer multiplies the analytic slope and the block's size by."""

    slope: Tensor
    size: Tensor


class Hints(NamedTuple):
    """What a row's features say. Each has the field's shape.

    Attributes:
        log_weight: The log of how much likelier than others it is to be in the block.
        lean: Its expected sign there is the tanh of this.
    """

    log_weight: Tensor
    lean: Tensor

    def by_side(self, sides: Sequence[int]) -> list["Hints"]:
        """Those of the rows and those of the columns, or all."""
        return list(map(Hints, by_side(self.log_weight, sides), by_side(self.lean, sides)))

    def log_ratio(self, evidence: Tensor) -> Tensor:
        """log(ℓ·(cosh a + m·sinh a)), for evidence a = slope·x, a weight ℓ and a mean sign m."""
        if_positive = evidence + logsigmoid(2 * self.lean)
        if_negative = logsigmoid(-2 * self.lean) - evidence
        return self.log_weight + torch.logaddexp(if_positive, if_negative)


class _Belief(NamedTuple):
    """The posterior mean and mean square of each row's entry in the signal: 0, 1 or −1."""

    mean: Tensor
    square: Tensor

    @property
    def variance(self) -> Tensor:
        """Times the slope, this is the mean's derivative in the field."""
        return self.square - self.mean * self.mean


class _Sent(NamedTuple):
    """One side's hₜ, its mean derivative, and the shift that it causes where it arrives."""

    source: Tensor
    onsager: Tensor
    shift: Tensor


def cold_start(degrees: Tensor, block: ExpectedBlock, prior: Tensor | None = None) -> Messages:
    """x¹ = Ŷ1, or Ŷ·prior."""
    source = torch.ones_like(degrees) if prior is None else prior.expand_as(degrees)
    # A side's degrees are raised by the size of the block on the other side.
    one_each = torch.ones_like(degrees[..., :1])
    shifts = [one_each * (block.lift * beta) for beta in block.betas[::-1]]
    if not block.robust:
        return Messages(degrees, source, shifts)
    sides = zip(by_side(degrees, block.sides), shifts, block.shares, strict=True)
    outliers = joined([_outliers(part, shift, share) for part, shift, share in sides])
    return Messages(degrees.masked_fill(outliers, _IGNORED), source, shifts, outliers)


def before_any_product(like: Tensor, block: ExpectedBlock) -> Messages:
    """A step from here sends what the hints alone say, and so gives x¹."""
    zeros = torch.zeros_like(like)
    return Messages(zeros, zeros, shifts=[zeros[..., :1]] * len(block.sides))


def _outliers(degrees: Tensor, shift: Tensor, share: float) -> Tensor:
    """Degrees that neither noise nor the block explains."""
    block_size = share * degrees.shape[-1]
    excess = degrees - degrees.mean(-1, keepdim=True) - shift
    largest_expected = math.sqrt(2 * math.log(block_size + 2))
    outlying = excess > largest_expected + _OUTLIER_MARGIN
    few = outlying.sum(-1, keepdim=True) < block_size / _BLOCK_ROWS_PER_OUTLIER
    return outlying & few


def warm_start(
    product: Product, vector: Tensor, diagonal: Tensor, block: ExpectedBlock
) -> Messages:
    """Start from the top eigenvector of a symmetric Ŷ + diag(diagonal).

    That vector is a fixed point of AMP with the linear layer f·x, f = 1/(θ − diagonal), so its
    Onsager term is mean(f), and λ₁ = θ + mean(f).
    """
    source = vector * math.sqrt(vector.shape[-1])
    image = product(source)
    eigenvalue = (source * (image + diagonal * source)).mean(-1, keepdim=True)
    onsager = torch.zeros_like(eigenvalue)
    for _ in range(_ONSAGER_STEPS):
        gaps = (eigenvalue - onsager - diagonal).clamp_min(_LEAST_GAP)
        onsager = (1 / gaps).mean(-1, keepdim=True).clamp_max(1)
    field = image - onsager * source
    field = field / _root_mean_square(field)
    return Messages(field, source, [_likeliest_shift(field, block)])


def _likeliest_shift(field: Tensor, block: ExpectedBlock) -> Tensor:
    """How much of the block an eigenvector holds is unknown, so it is fitted."""
    least = float(block.lift) * block.betas[0]
    most = max(_LARGEST_SHIFT_TRIED, least)
    shifts = torch.linspace(least, most, _SHIFTS_TRIED, dtype=field.dtype, device=field.device)
    prior_log_odds = math.log(block.shares[0])
    log_likelihoods = []
    for shift in shifts:
        log_odds = shift * field - shift * shift / 2 + prior_log_odds
        log_likelihoods.append(-logsigmoid(-log_odds).sum(-1))
    return shifts[torch.stack(log_likelihoods, -1).argmax(-1, keepdim=True)]


def step(
    product: Product,
    state: Messages,
    block: ExpectedBlock,
    factors: Factors | None = None,
    hints: Hints | None = None,
) -> Messages:
    """One layer and one product with Ŷ. Without `factors` the layer is the analytic one."""
    fields = by_side(state.field, block.sides)
    of_sides = [None] * len(fields) if hints is None else hints.by_side(block.sides)
    sides = zip(fields, state.shifts, block.shares, of_sides, strict=True)
    sent = [_layer(field, shift, share, block, factors, own) for field, shift, share, own in sides]
    source = joined([side.source for side in sent])
    field = product(source) - _onsager_term(sent, state.source, block.sides)
    if state.outliers is not None:
        field = field.masked_fill(state.outliers, _IGNORED)
    shifts = [side.shift for side in reversed(sent)]
    return Messages(field, source, shifts, state.outliers)


def run(product: Product, state: Messages, block: ExpectedBlock, steps: int) -> Messages:
    """Plain AMP: so many steps with the analytic layers."""
    for _ in range(steps):
        state = step(product, state, block)
    return state


def _layer(
    field: Tensor,
    shift: Tensor,
    expected_share: float,
    block: ExpectedBlock,
    factors: Factors | None,
    hints: Hints | None,
) -> _Sent:
    share = field.new_full((), expected_share)
    slope = bounded_slope(shift, block)
    belief = _belief(field, slope, share, hints)
    message = belief
    if factors is not None:
        slope = factors.slope * slope
        message = _belief(field, slope, factors.size * share, hints)
    norm = _root_mean_square(message.mean)
    source = message.mean / norm
    onsager = (slope * message.variance / norm).mean(-1, keepdim=True)
    overlap = (belief.mean * source).sum(-1, keepdim=True)
    return _Sent(source, onsager, shift=overlap * (block.lift / math.sqrt(field.shape[-1])))


def bounded_slope(shift: Tensor, block: ExpectedBlock) -> Tensor:
    """The slope of the analytic layer, for a field that is shifted so far."""
    return shift.clamp_max(_STEEPEST) if block.robust else shift


def _belief(field: Tensor, slope: Tensor, share: Tensor, hints: Hints | None) -> _Belief:
    if hints is None:
        in_block = _posterior(slope * field - slope * slope / 2, share)
        return _Belief(mean=in_block, square=in_block)
    evidence = slope * field
    in_block = _posterior(hints.log_ratio(evidence) - slope * slope / 2, share)
    return _Belief(mean=in_block * (evidence + hints.lean).tanh(), square=in_block)


def _onsager_term(sent: Sequence[_Sent], earlier_source: Tensor, sides: Sequence[int]) -> Tensor:
    """The part of a row's own last message that comes back to it."""
    if len(sides) == 1:
        return sent[0].onsager * earlier_source
    from_rows, from_columns = sent
    rows, columns = by_side(earlier_source, sides)
    ratio = math.sqrt(sides[0] / sides[1])
    return joined([from_columns.onsager / ratio * rows, from_rows.onsager * ratio * columns])


def _posterior(log_ratio: Tensor, share: Tensor) -> Tensor:
    """Each row's probability of being in the block, from its log-likelihood ratio."""
    share = share.clamp_max(_LARGEST_SHARE)
    log_odds = log_ratio + share.logit()
    log_size = (share * log_ratio.shape[-1]).log()
    for _ in range(_NORMALISING_STEPS):
        log_odds = log_odds + log_size - logsigmoid(log_odds).logsumexp(-1, keepdim=True)
    return log_odds.sigmoid()


def _root_mean_square(x: Tensor) -> Tensor:
    return x.square().mean(-1, keepdim=True).clamp_min(_LEAST_NORM**2).sqrt()
