"""Gaussian expectations of functions of σ, on nodes where σ is evaluated only once.

A shifted Gaussian changes the weights and not the nodes: E f(s + g) = Σ wᵢ·φ(xᵢ − s)·f(xᵢ).
"""

import math
from functools import cache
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


def gaussian(x: np.ndarray) -> np.ndarray:
    """The standard normal density."""
    return np.exp(-0.5 * x * x) * (1 / math.sqrt(math.tau))


def panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights, ORDER of them between each two edges."""
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()


def _mesh(edges: np.ndarray) -> tuple[np.ndarray, ...]:
    x, weights = panels(edges)
    density = gaussian(x)
    # θ* − σ(x) ≥ √P(g > x), which bounds how near a pole can come to each panel.
    return edges, x, weights, weights * density, 0.01 * np.sqrt(density[::ORDER]) + 1e-14


@cache
def _unit_mesh(low: int, high: int) -> tuple[np.ndarray, ...]:
    return _mesh(np.arange(low, high + 1.0))


class Rule:
    """Nodes `x`, their `weights` for dx and `null` weights for N(0, 1), and σ's `gap` there."""

    def __init__(self, curve: Curve, low: int, high: int) -> None:
        mesh = _unit_mesh(low, high)
        if len(curve.kinks):
            mesh = _mesh(
                np.union1d(mesh[0], curve.kinks[(curve.kinks > low) & (curve.kinks < high)])
            )
        for _ in range(30):
            self.edges, self.x, self.weights, self.null, nearest = mesh
            self.gap = curve.gap(self.x)
            # 1/(θ − σ) has a pole just past the point where σ tops out. Split the panels near it.
            steep = self.gap[::ORDER] > 4.5 * self.gap[ORDER - 1 :: ORDER] + nearest
            if not np.count_nonzero(steep):
                break
            right, width = self.edges[1:][steep], np.diff(self.edges)[steep]
            cuts = right[:, None] - width[:, None] * (1 / 3, 1 / 9, 1 / 27)
            mesh = _mesh(np.union1d(self.edges, cuts))
        # θ* − sup σ, where θ* solves E[1/(θ − σ(g))²] = 1, and f = 1/(θ* − σ) on the nodes.
        self.edge_offset = solve_offset(self.null, self.gap, 2)
        self.edge_resolvent = np.reciprocal(self.edge_offset + self.gap)


class Quadrature:
    """The rules of one σ, each built when a shift first needs it."""

    def __init__(self, sigma: Any) -> None:
        self.curve = as_curve(sigma)
        self._rules: dict[tuple[int, int], Rule] = {}

    def rule(self, reach: float = 0.0, signed: bool = False) -> Rule:
        """A rule that covers Gaussians shifted by up to `reach`, both ways if `signed`."""
        # 1/(θ − σ) can grow fast enough to move a Gaussian's mass well beyond its mean.
        high = 24 if reach <= 2.5 else 48 if reach <= 10 else int(MAX_SHIFT) + 40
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
        f = np.reciprocal(offset + gap)
        powers = f * f if power == 2 else f
        total = float(weights.dot(powers))
        if total <= 1:
            break
        slope = float(weights.dot(powers * f))
        step = total * (total ** (1 / power) - 1) / slope
        offset += step
        if step <= 1e-7 * offset:  # The error after this step is its square.
            break
    return offset
