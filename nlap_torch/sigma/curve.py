"""A nonlinearity as the theory sees it: NumPy only, and measured down from its supremum.

Thresholds depend on 1/(θ − σ) with θ as close as 1e-7 to sup σ, so each family gives the gap
sup σ − σ(x) directly instead of by subtraction.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from nlap_torch.errors import AssumptionError


@dataclass(frozen=True)
class Curve:
    """σ(x) = sup − gap(x), smooth between the `kinks`."""

    gap: Callable[[np.ndarray], np.ndarray]
    sup: float
    kinks: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.sup - self.gap(x)


def require_monotone(x: np.ndarray, y: np.ndarray, slack: float = 0.0) -> None:
    """Refuse values y, at increasing x, that fall by more than `slack` anywhere."""
    fall = np.maximum.accumulate(y) - y
    worst = int(fall.argmax())
    if fall[worst] > slack:
        raise AssumptionError(
            f"σ is not monotone: by x = {x[worst]:.3g} it has fallen {fall[worst]:.3g} below an "
            "earlier value. The theorem needs a non-decreasing σ; pass it through nl.monotonize."
        )


def tanh_curve(a: float, b: float) -> Curve:
    """a·tanh(bx)."""
    if a * b < 0:
        raise AssumptionError(
            f"σ = {a:g}·tanh({b:g}x) is not monotone non-decreasing. Give a and b the same sign."
        )
    height = abs(a) if b != 0 else 0.0
    rate = abs(b)
    # A steep tanh is nearly a step, and needs panels as narrow as its rise. It has settled to
    # float64's precision at bx = ±20.
    kinks = np.arange(-20, 21) / rate if rate > 1 else np.empty(0)
    return Curve(gap=lambda x: 2 * height * expit(-2 * rate * x), sup=height, kinks=kinks)


def table_curve(x: np.ndarray, y: np.ndarray) -> Curve:
    """Linear between points and constant outside."""
    require_monotone(x, y)
    gaps = y[-1] - y
    return Curve(gap=lambda at: np.interp(at, x, gaps), sup=float(y[-1]), kinks=x)


def zshape_curve(a: float, b: float, c: float) -> Curve:
    """b·clip((x − c)/a, 0, 1)."""
    return table_curve(np.array([c, c + a]), np.array([0.0, b]))


def step_curve(knots: np.ndarray, values: np.ndarray) -> Curve:
    """values[j], where j knots are at or below x."""
    require_monotone(np.append(-np.inf, knots), values)
    gaps = values[-1] - values
    return Curve(
        gap=lambda x: gaps[knots.searchsorted(x, "right")], sup=float(values[-1]), kinks=knots
    )
