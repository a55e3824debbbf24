"""How far message passing shifts the signal's rows, as n → ∞. A prediction, not a theorem.

After t steps, xᵗ is about g off the signal and μₜ·y + g on it, starting from μ₁ = c. For large n a
layer is h(x) ∝ exp(aₜx), so

    μₜ₊₁ = (β/m₂)·E[y·exp(aₜμₜy − aₜ²/2)].

The layers are made for a planted submatrix. So the slope aₜ is the layer's gain times the
*assumed* shift, which is what μₜ would be if y were always 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlap_torch.ensembles.laws import MAX_SHIFT, Law
from nlap_torch.theory.quadrature import degree_shift

# This keeps exp from overflowing. Its result is far past MAX_SHIFT, where shifts are capped anyway.
_LARGEST_EXPONENT = 100


def shifts(beta: float, gains: Sequence[float], law: Law) -> list[float]:
    """μ₁, …, μ_T for layers tuned to the true β. Unit gains are the ideal layers when η = δ₁."""
    path = [degree_shift(law, beta)]
    assumed = beta
    for gain in gains:
        slope = gain * assumed
        path.append(_next_shift(beta, slope, path[-1], law))
        assumed = _next_even_shift(beta, slope, assumed)
    return path


def last_shift(beta: float, gains: Sequence[float], law: Law) -> float:
    """μ_T, the shift that σ sees. With no layers it is c."""
    return shifts(beta, gains, law)[-1]


def _next_shift(beta: float, slope: float, shift: float, law: Law) -> float:
    exponents = np.minimum(slope * shift * law.atoms - slope**2 / 2, _LARGEST_EXPONENT)
    expectation = float((law.weights * law.atoms) @ np.exp(exponents))
    return min(max(beta / law.m2 * expectation, 0.0), MAX_SHIFT)


def _next_even_shift(beta: float, slope: float, shift: float) -> float:
    """The same where y is always 1."""
    exponent = min(slope * shift - slope**2 / 2, _LARGEST_EXPONENT)
    return min(beta * math.exp(exponent), MAX_SHIFT)


class TwoShifts(NamedTuple):
    """How far a block in a rectangular matrix shifts its rows, and its columns."""

    rows: float
    columns: float


def last_two_mode_shifts(first: TwoShifts, gains: Sequence[float]) -> TwoShifts:
    """The shifts that σ sees, from those of the sums. Each side's comes from the other side's."""
    true = first
    assumed = first
    layers_are_alike = len(set(gains)) == 1
    for gain in gains:
        row_slope = gain * assumed.rows
        column_slope = gain * assumed.columns
        next_true = _next_two_shifts(first, row_slope, column_slope, true)
        next_assumed = _next_two_shifts(first, row_slope, column_slope, assumed)
        if layers_are_alike and next_true == true and next_assumed == assumed:
            break  # No later layer moves a fixed point.
        true = next_true
        assumed = next_assumed
    return true


def _next_two_shifts(
    first: TwoShifts, row_slope: float, column_slope: float, now: TwoShifts
) -> TwoShifts:
    rows = _next_even_shift(first.rows, column_slope, now.columns)
    columns = _next_even_shift(first.columns, row_slope, now.rows)
    return TwoShifts(rows, columns)
