"""The threshold β*, above which the σ-Laplacian has an outlier, and its gradient in σ."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from nlap_torch.ensembles.laws import Law, as_law
from nlap_torch.errors import AssumptionError, NumericalWarning
from nlap_torch.sigma.outline import as_outline
from nlap_torch.theory.gain import strength_factor
from nlap_torch.theory.quadrature import AT_SUP, Quadrature, gaussian
from nlap_torch.theory.state_evolution import split_layers
from nlap_torch.theory.two_mode import along_ray

_FAR_RIGHT = 1e6


def beta_star(sigma: Any, eta: Any = "delta", *, noise: Any = None) -> float:
    """The signal strength at which the top eigenvalue leaves the bulk.

    θ* solves E[1/(θ* − σ(g))²] = 1, and then β* solves β·E[y²/(θ* − σ(β·y·m₁/m₂ + g))] = m₂.
    σ is a module or any function; η is "delta", "half_normal", {value: probability}, a SciPy
    distribution or a sample. For a deep σ the value is a prediction by state evolution. So it is
    after a transform, under the `noise` that σ was made for unless another is given, and for a σ
    with two sides, where both sides of the block shift alike.

    >>> round(beta_star(lambda x: 1.71 * np.tanh(0.584 * x)), 4)
    0.755
    """
    law = as_law(eta)
    outline = as_outline(sigma)
    if outline.two_sided:
        if len(law.atoms) > 1:
            raise AssumptionError("With two sides the theory is for η = δ₁ only.")
        return along_ray(sigma, 1.0, noise)
    last, shift = split_layers(sigma, law)
    factor = strength_factor(sigma, law, noise)
    return _solve(Quadrature(last), law, shift if outline.gains else None) / factor


def _solve(
    quadrature: Quadrature, law: Law, shift: Callable[[float], float] | None = None
) -> float:
    def excess(beta: float) -> float:
        rule, weights = quadrature.signal(law, beta, shift(beta) if shift else None)
        return math.log(weights.dot(rule.edge_resolvent))

    if not law.signed and shift is None:
        return increasing_root(excess)
    # f ≥ 1/(θ* − inf σ), so beyond that β the outlier is there for good.
    rule = quadrature.rule(math.inf, law.signed)
    certain = 1.001 * (rule.edge_offset + rule.gap[0])
    grid = np.geomspace(min(0.05, certain / 2), certain, 200)
    return first_crossing(excess, grid)


def increasing_root(function: Callable[[float], float]) -> float:
    """The positive root of a function that rises through zero, bracketed from where good σ lie."""
    low, high = 0.65, 0.8
    at_low, at_high = function(low), function(high)
    while at_high < 0:
        low, at_low, high = high, at_high, 1.5 * high
        at_high = function(high)
    while at_low > 0:
        high, at_high, low = low, at_low, low / 1.5
        at_low = function(low)
    known = {low: at_low, high: at_high}
    return brentq(lambda x: known[x] if x in known else function(x), low, high, xtol=1e-11)


def first_crossing(excess: Callable[[float], float], grid: np.ndarray) -> float:
    """The first root on a grid that ends above zero, with a warning if there are more."""
    while excess(grid[0]) > 0:
        grid = np.append(grid[0] / 2, grid)
    above = np.array([excess(beta) > 0 for beta in grid])
    roots = [brentq(excess, *grid[i : i + 2], xtol=1e-13) for i in np.flatnonzero(np.diff(above))]
    if len(roots) > 1:
        warnings.warn(
            "The outlier comes and goes for this η, at β = "
            f"{', '.join(f'{root:.4f}' for root in roots)}. β* is the first of these.",
            NumericalWarning,
            stacklevel=4,
        )
    return roots[0]


class Gradient(NamedTuple):
    """δβ* = Σ by_value·δσ(x) + Σ by_jump·δ(kink), the last for kinks at which σ jumps."""

    beta_star: float
    x: np.ndarray
    by_value: np.ndarray
    by_jump: np.ndarray


def beta_star_gradient(sigma: Any, eta: Any = "delta") -> Gradient:
    """β* and its derivative in σ, by differentiating its two equations implicitly."""
    law, quadrature = as_law(eta), Quadrature(sigma)
    beta = _solve(quadrature, law)
    rule, weights = quadrature.signal(law, beta)
    f, offset = rule.edge_resolvent, rule.edge_offset

    def density(strength: float, x: np.ndarray) -> np.ndarray:
        return strength / law.m2 * law.shifted_density(x, strength * law.m1 / law.m2)

    step = 1e-5 * beta
    slope = (density(beta + step, rule.x) - density(beta - step, rule.x)) @ (rule.weights * f)
    slope /= 2 * step
    pull = weights * f * f
    kinks, gap = quadrature.curve.kinks, quadrature.curve.gap
    before, after = 1 / (offset + gap(np.nextafter(kinks, -np.inf))), 1 / (offset + gap(kinks))
    by_jump = density(beta, kinks) * (before - after)
    if offset == AT_SUP:  # θ* moves with sup σ alone.
        x, by_value = np.append(rule.x, _FAR_RIGHT), np.append(pull, -pull.sum())
    else:
        cubes = rule.null * f**3
        x, by_value = rule.x, pull - pull.sum() * cubes / cubes.sum()
        by_jump -= pull.sum() * gaussian(kinks) * (before**2 - after**2) / (2 * cubes.sum())
    return Gradient(beta, x, -by_value / slope, -by_jump / slope)
