"""Thresholds for a block in a rectangular matrix. Predictions, not theorems.

The block moves the row sums by a and the column sums by b. Each side's σ works at the edge of its
own square case, with g = 1/(θ* − σ), and there is an outlier when a·b·E g(· + a)·E g′(· + b) > 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from nlap_torch.ensembles.laws import MAX_SHIFT, as_law
from nlap_torch.errors import NlapError
from nlap_torch.sigma.outline import as_outline
from nlap_torch.theory.gain import strength_factor
from nlap_torch.theory.quadrature import Quadrature

Margin = Callable[[float, float], float]


def threshold_curve(sigma: Any, a: Any, *, noise: Any = None) -> Any:
    """For each shift a of the row sums, the least shift b of the column sums that shows the block.

    σ is any σ, or "floor" for the best pair of depth 1, or "amp" for message passing.

    >>> [round(float(threshold_curve(s, 2.0)), 3) for s in (lambda x: 0, "floor")]
    [0.5, 0.068]
    """
    shifts = np.asarray(a, float)
    if not (np.isfinite(shifts) & (shifts > 0)).all():
        raise NlapError(f"a must be positive and finite; got {a}.")
    excess = margin(sigma, noise)
    roots = [_root(lambda b, a=one: excess(a, b)) for one in shifts.ravel().tolist()]  # type: ignore[misc]
    return np.reshape(roots, shifts.shape)[()]


def along_ray(sigma: Any, balance: float, noise: Any = None) -> float:
    """The threshold in β = √(ab), where b/a is `balance`."""
    excess, tilt = margin(sigma, noise), math.sqrt(balance)
    return _root(lambda beta: excess(beta / tilt, beta * tilt))


def margin(sigma: Any, noise: Any = None) -> Margin:
    """A function of (a, b) that is positive where there is an outlier."""
    if isinstance(sigma, str):
        if sigma not in ("floor", "amp"):
            raise NlapError(
                f"Give a σ, 'floor' or 'amp'; got {sigma!r}. nl.load_sigma reads names."
            )
        return ideal_margin(1 if sigma == "floor" else 2000)
    law = as_law("delta")
    outline = as_outline(sigma)
    sides = outline.functions
    factor = strength_factor(sigma, law, noise)
    quadratures = [Quadrature(side) for side in (sides[0], sides[-1])]
    gains = list(outline.gains)

    def excess(a: float, b: float) -> float:
        strengths, total = (a * factor, b * factor), 0.0
        for quadrature, strength, shift in zip(
            quadratures, strengths, _evolve(*strengths, gains), strict=True
        ):
            rule, weights = quadrature.signal(law, strength, shift)
            total += math.log(weights.dot(rule.edge_resolvent))
        return total

    return excess


def ideal_margin(depth: int) -> Margin:
    """The same for ideal layers and the best last σ, which by Cauchy-Schwarz has E g = e^(μ²/2)."""

    def excess(a: float, b: float) -> float:
        return math.log(a * b) + sum(mu * mu for mu in _evolve(a, b, [1.0] * (depth - 1))) / 2

    return excess


def _evolve(a: float, b: float, gains: list[float]) -> tuple[float, float]:
    """State evolution: each side's shift comes from the other's, as in the square case."""
    true, believed, alike = (a, b), (a, b), len(set(gains)) == 1
    for gain in gains:
        slopes, before = [gain * mu for mu in believed], (true, believed)
        true, believed = (
            (_grown(a, slopes[1], shifts[1]), _grown(b, slopes[0], shifts[0]))
            for shifts in (true, believed)
        )
        if alike and before == (true, believed):
            break
    return true


def _grown(strength: float, slope: float, shift: float) -> float:
    return min(strength * math.exp(min(slope * shift - slope**2 / 2, 100)), MAX_SHIFT)


def _root(excess: Callable[[float], float]) -> float:
    grid = np.geomspace(1e-12, 1e3, 61)
    above = next((i for i, point in enumerate(grid) if excess(point) > 0), None)
    if not above:
        return math.inf if above is None else 0.0
    return brentq(excess, grid[above - 1], grid[above], xtol=1e-13)
