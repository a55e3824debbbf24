"""How far message passing shifts the signal's rows, as n → ∞. A prediction, not a theorem.

After t steps, xᵗ is about g off the signal and μₜ·y + g on it. For large n a layer is
h(x) ∝ exp(aₜx), so μₜ₊₁ = (β/m₂)·E[y·exp(aₜμₜy − aₜ²/2)]. The slope aₜ is the layer's gain times
what μₜ would be for a planted submatrix, which is the model that the layers assume.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlap_torch.ensembles.laws import MAX_SHIFT, Law
from nlap_torch.errors import NlapError
from nlap_torch.sigma.outline import as_outline


def shifts(beta: float, gains: Sequence[float], law: Law) -> list[float]:
    """μ₁, …, μ_T for layers tuned to the true β. Unit gains are the ideal layers when η = δ₁."""
    path, believed = [beta * law.m1 / law.m2], beta
    for gain in gains:
        slope = gain * believed
        exponents = np.minimum(slope * path[-1] * law.atoms - slope**2 / 2, 100)
        shift = beta / law.m2 * float((law.weights * law.atoms) @ np.exp(exponents))
        path.append(min(max(shift, 0.0), MAX_SHIFT))
        believed = min(beta * math.exp(min(slope * believed - slope**2 / 2, 100)), MAX_SHIFT)
    return path


def split_layers(sigma: Any, law: Law) -> tuple[Any, Callable[[float], float]]:
    """The entrywise part of a σ of any depth, and the shift that reaches it at each β."""
    outline = as_outline(sigma)
    if outline.two_sided:
        raise NlapError(
            "This σ has two sides. Use nl.beta_star or nl.threshold_curve, or one side."
        )
    return outline.functions[0], lambda beta: shifts(beta, outline.gains, law)[-1]
