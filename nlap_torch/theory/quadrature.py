"""Gaussian expectations of functions of σ, on nodes where σ is evaluated only once.

A shifted Gaussian changes the weights and not the nodes: E f(s + g) = Σ wᵢ·φ(xᵢ − s)·f(xᵢ).
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from nlap_torch.ensembles.laws import MAX_SHIFT, Law
from nlap_torch.sigma.curve import Curve
from nlap_torch.sigma.functions import as_curve

ORDER = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Stands for θ − sup σ = 0. Its inverse cube is still a float.
AT_SUP = 1e-90
# (largest shift, right end of the nodes). 1/(θ − σ) can grow fast enough to move a Gaussian's
# mass well beyond its mean, hence the margins.
_RANGES = ((2.5, 24), (10.0, 48), (math.inf, int(MAX_SHIFT) + 40))


def gaussian(x: np.ndarray) -> np.ndarray:
    """The standard normal density."""
    return np.exp(-0.5 * x * x) * (1 / math.sqrt(math.tau))


def panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights, ORDER of them between each two edges."""
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()


class Rule:
    """Nodes `x`, their `weights` for dx and `null` weights for N(0, 1), and σ's `gap` there."""

    def __init__(self, curve: Curve, low: int, high: int) -> None:
        edges = np.arange(low, high + 1.0)
        if len(curve.kinks):
            edges = np.union1d(edges, curve.kinks[(curve.kinks > low) & (curve.kinks < high)])
        for _ in range(30):
            self.edges, (self.x, self.weights) = edges, panels(edges)
            self.gap, density = curve.gap(self.x), gaussian(self.x)
            # 1/(θ − σ) has a pole just past the point where σ tops out. Split the panels that are
            # close to it. θ* − σ(x) ≥ √P(g > x), which bounds how close it can be.
            first, last = self.gap[::ORDER], self.gap[ORDER - 1 :: ORDER]
            steep = first > 4.5 * last + (0.01 * np.sqrt(density[::ORDER]) + 1e-14)
            if not steep.any():
                break
            right, width = edges[1:][steep], np.diff(edges)[steep]
            edges = np.union1d(edges, right[:, None] - width[:, None] * (1 / 3, 1 / 9, 1 / 27))
        self.null = self.weights * density

    @cached_property
    def edge_offset(self) -> float:
        """θ* − sup σ, where θ* solves E[1/(θ − σ(g))²] = 1."""
        return solve_offset(self.null, self.gap, 2)

    @cached_property
    def edge_resolvent(self) -> np.ndarray:
        """f = 1/(θ* − σ) on the nodes."""
        return 1 / (self.edge_offset + self.gap)


class Quadrature:
    """The rules of one σ, each built when a shift first needs it."""

    def __init__(self, sigma: Any) -> None:
        self.curve = as_curve(sigma)
        self._rules: dict[tuple[int, int], Rule] = {}

    def rule(self, reach: float = 0.0, signed: bool = False) -> Rule:
        """A rule that covers Gaussians shifted by up to `reach`, both ways if `signed`."""
        high = next(end for limit, end in _RANGES if reach <= limit)
        ends = (-high if signed else -9, high)
        if ends not in self._rules:
            self._rules[ends] = Rule(self.curve, *ends)
        return self._rules[ends]

    def signal(self, law: Law, beta: float, shift: float | None = None) -> tuple[Rule, np.ndarray]:
        """A rule, and weights that sum F(x) to (β/m₂)·E[y²·F(cy + g)].

        c is the `shift` of the degrees on the signal, β·m₁/m₂ unless given.
        """
        c = beta * law.m1 / law.m2 if shift is None else shift
        rule = self.rule(law.reach(c), law.signed)
        return rule, law.shifted_density(rule.x, c) * rule.weights * (beta / law.m2)


def solve_offset(weights: np.ndarray, gap: np.ndarray, power: int) -> float:
    """The δ > 0 with Σ weights/(δ + gap)^power = 1, or AT_SUP if the sum stays below 1.

    The sum to the power −1/power is concave in δ, so Newton's method climbs to the root from the
    left without overshooting, and gives a tiny root to full relative accuracy.
    """
    offset = max(float(((np.sqrt(weights) if power == 2 else weights) - gap).max()), AT_SUP)
    for _ in range(200):
        f = 1 / (offset + gap)
        terms = weights * f
        total = float(terms @ f) if power == 2 else float(terms.sum())
        if total <= 1:
            break
        slope = float((terms * f) @ f) if power == 2 else float(terms @ f)
        step = total * (total ** (1 / power) - 1) / slope
        offset += step
        if step <= 1e-9 * offset:  # The error after this step is its square.
            break
    return offset
