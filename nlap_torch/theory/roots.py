"""Where a function of the signal's strength first rises through zero.

Each threshold is such a root. The searches differ in how they bracket it for Brent's method.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from nlap_torch.errors import NumericalWarning

# Negative below the threshold, and positive where there is an outlier.
Margin = Callable[[float], float]

# The thresholds of good σ lie here, so that tuning seldom has to widen the bracket.
_USUAL_BRACKET = (0.65, 0.8)
_WIDENING = 1.5
# Absolute tolerances of the root. After a scan, a few more steps add little to the cost.
_TOLERANCE = 1e-11
_TOLERANCE_AFTER_SCAN = 1e-13
# Four points a decade. A root below the first is reported as 0, and one above the last as ∞.
_EVERY_SCALE = np.geomspace(1e-12, 1e3, 61)


def increasing_root(margin: Margin) -> float:
    """The positive root of a function that is known to cross zero exactly once."""
    low, high = _USUAL_BRACKET
    known = {low: margin(low), high: margin(high)}
    while known[high] < 0:
        low = high
        high *= _WIDENING
        known[high] = margin(high)
    while known[low] > 0:
        high = low
        low /= _WIDENING
        known[low] = margin(low)

    def remembering(beta: float) -> float:
        """Brent's method begins by asking for both ends again."""
        return known[beta] if beta in known else margin(beta)

    return brentq(remembering, low, high, xtol=_TOLERANCE)


def first_crossing(margin: Margin, grid: np.ndarray) -> float:
    """The first root on a grid that ends above zero, with a warning if there are more."""
    while margin(grid[0]) > 0:
        grid = np.append(grid[0] / 2, grid)
    positive = np.array([margin(beta) > 0 for beta in grid])
    sign_changes = np.flatnonzero(np.diff(positive))
    roots = [brentq(margin, grid[i], grid[i + 1], xtol=_TOLERANCE_AFTER_SCAN) for i in sign_changes]
    if len(roots) > 1:
        listed = ", ".join(f"{root:.4f}" for root in roots)
        warnings.warn(
            f"The outlier comes and goes for this η, at β = {listed}. β* is the first of these.",
            NumericalWarning,
            stacklevel=4,  # The line that called `beta_star`.
        )
    return roots[0]


def root_on_any_scale(margin: Margin) -> float:
    """The first root of a function that may also be positive throughout (0), or nowhere (∞)."""
    below = None
    for point in _EVERY_SCALE:
        if margin(point) > 0:
            if below is None:
                return 0.0
            return brentq(margin, below, point, xtol=_TOLERANCE_AFTER_SCAN)
        below = point
    return math.inf
