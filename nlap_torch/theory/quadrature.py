"""Gaussian expectations of functions of σ, on nodes where σ is evaluated only once.

Shifting the Gaussian changes the weights and not the nodes. With φ its density,

    E F(s + g) = Σ wᵢ·φ(xᵢ − s)·F(xᵢ).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nlap_torch.ensembles.laws import MAX_SHIFT, Law
from nlap_torch.sigma.curve import Curve
from nlap_torch.sigma.functions import SigmaLike, as_curve

NODES_PER_PANEL = 10
# These pick each panel's first node, and each panel's last.
FIRST_NODES = slice(0, None, NODES_PER_PANEL)
LAST_NODES = slice(NODES_PER_PANEL - 1, None, NODES_PER_PANEL)
# Stands for an offset of 0, where θ = sup σ. Its inverse cube is still a float.
AT_SUP = 1e-90

# Gauss-Legendre's rule, moved from [−1, 1] to [0, 1].
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(NODES_PER_PANEL)
_UNIT_NODES = (_LEGENDRE_NODES + 1) / 2
_UNIT_WEIGHTS = _LEGENDRE_WEIGHTS / 2

# A Gaussian has 1e-19 of its mass below this point, and f is smallest there.
_LEFT_END = -9

# f has a pole just past the point where σ tops out. A panel is too near it, and is cut, if the gap
# shrinks across it by more than this factor.
_STEEPEST_FALL = 4.5
# Where such a panel is cut, as shares of its width back from its right edge.
_CUTS = (1 / 3, 1 / 9, 1 / 27)
_MOST_REFINEMENTS = 30
# θ* − σ(x) ≥ √P(g > x), which bounds how near the pole can come. So a fall of the gap does not
# count if it is below this share of √φ(x), or is only rounding.
_NEGLIGIBLE_SHARE = 0.01
_ROUNDING = 1e-14

# Newton's method stops at a step of this size relative to the offset. The error left is its square.
_LAST_NEWTON_STEP = 1e-7
_MOST_NEWTON_STEPS = 200


def gaussian(x: np.ndarray) -> np.ndarray:
    """The standard normal density φ."""
    return np.exp(-0.5 * x * x) * (1 / math.sqrt(math.tau))


class Mesh:
    """Gauss-Legendre panels between given edges.

    Attributes:
        edges: The panels' ends, (panels + 1,).
        x: The nodes, panel by panel, (nodes,).
        weights: For integrals in dx, (nodes,).
        null_weights: For expectations over g, (nodes,).
        negligible_fall: For each panel, a fall of the gap that f cannot feel, (panels,).
    """

    def __init__(self, edges: np.ndarray) -> None:
        widths = (edges[1:] - edges[:-1])[:, None]
        self.edges = edges
        self.x = (edges[:-1, None] + widths * _UNIT_NODES).ravel()
        self.weights = (widths * _UNIT_WEIGHTS).ravel()
        density = gaussian(self.x)
        self.null_weights = self.weights * density
        self.negligible_fall = _NEGLIGIBLE_SHARE * np.sqrt(density[FIRST_NODES]) + _ROUNDING

    def cut_at(self, points: np.ndarray) -> "Mesh":
        """The mesh with these further edges."""
        return Mesh(np.union1d(self.edges, points))


@cache
def _unit_mesh(low: int, high: int) -> Mesh:
    return Mesh(np.arange(low, high + 1.0))


class Rule:
    """A mesh of [low, high] that is fine enough for one σ, with σ's values on it.

    Attributes:
        edges, x, weights, null_weights: Those of the `Mesh`.
        sup: sup σ.
        gap: sup σ − σ(x) on the nodes.
        edge_offset: θ* − sup σ.
        edge_resolvent: f at θ*, on the nodes.
    """

    def __init__(self, curve: Curve, low: int, high: int) -> None:
        mesh = _unit_mesh(low, high)
        kinks = curve.kinks
        if len(kinks):
            mesh = mesh.cut_at(kinks[(kinks > low) & (kinks < high)])
        mesh, self.gap = _refine_towards_pole(mesh, curve)
        self.edges = mesh.edges
        self.x = mesh.x
        self.weights = mesh.weights
        self.null_weights = mesh.null_weights
        self.sup = curve.sup
        self.edge_offset = solve_offset(self.null_weights, self.gap, power=2)
        self.edge_resolvent = self.resolvent(self.edge_offset)

    def resolvent(self, offset: float) -> np.ndarray:
        """f on the nodes, at θ = sup σ + offset."""
        return np.reciprocal(offset + self.gap)

    def eigenvalue(self, offset: float) -> float:
        """θ + E f(g), the point of L's spectrum that θ = sup σ + offset corresponds to."""
        return float(self.sup + offset + self.null_weights @ self.resolvent(offset))

    def bulk_edge(self) -> float:
        """The point that θ* corresponds to."""
        return self.eigenvalue(self.edge_offset)


def _refine_towards_pole(mesh: Mesh, curve: Curve) -> tuple[Mesh, np.ndarray]:
    """A mesh on whose panels f is smooth, and the gap on its nodes."""
    gap = curve.gap(mesh.x)
    for _ in range(_MOST_REFINEMENTS):
        steep = gap[FIRST_NODES] > _STEEPEST_FALL * gap[LAST_NODES] + mesh.negligible_fall
        if not np.count_nonzero(steep):
            break
        right_edges = mesh.edges[1:][steep]
        widths = np.diff(mesh.edges)[steep]
        mesh = mesh.cut_at(right_edges[:, None] - widths[:, None] * _CUTS)
        gap = curve.gap(mesh.x)
    return mesh, gap


class SignalRule(NamedTuple):
    """A rule, and weights on its nodes with Σ weights·F(x) = (β/m₂)·E[y²·F(cy + g)]."""

    rule: Rule
    weights: np.ndarray


class Quadrature:
    """The rules of one σ. A wider one is built only when a shift first needs it."""

    def __init__(self, sigma: SigmaLike | Curve) -> None:
        self.curve = as_curve(sigma)
        self._rules: dict[tuple[int, int], Rule] = {}

    def rule(self, reach: float = 0.0, signed: bool = False) -> Rule:
        """A rule that covers Gaussians shifted by up to `reach`, both ways if `signed`."""
        high = _right_end(reach)
        low = -high if signed else _LEFT_END
        if (low, high) not in self._rules:
            self._rules[low, high] = Rule(self.curve, low, high)
        return self._rules[low, high]

    def signal(self, law: Law, beta: float, shift: float | None = None) -> SignalRule:
        """For expectations over the signal's rows. After layers, `shift` takes the place of c."""
        if shift is None:
            shift = degree_shift(law, beta)
        rule = self.rule(law.reach(shift), law.signed)
        weights = law.shifted_density(rule.x, shift) * rule.weights * (beta / law.m2)
        return SignalRule(rule, weights)

    def margin(self, law: Law, beta: float, shift: float | None = None) -> float:
        """log((β/m₂)·E[y²·f(cy + g)]) at θ*, which is positive where there is an outlier."""
        rule, weights = self.signal(law, beta, shift)
        return math.log(weights.dot(rule.edge_resolvent))


def degree_shift(law: Law, beta: float) -> float:
    """c = β·m₁/m₂."""
    return beta * law.m1 / law.m2


def _right_end(reach: float) -> int:
    """f can grow fast enough to move a Gaussian's mass well beyond its mean, so leave much room.

    There are only three sizes, so that a search over β builds few rules.
    """
    if reach <= 2.5:
        return 24
    if reach <= 10:
        return 48
    return int(MAX_SHIFT) + 40


def solve_offset(weights: np.ndarray, gap: np.ndarray, power: int) -> float:
    """The offset δ > 0 with Σ weights/(δ + gap)^power = 1, or AT_SUP if the sum stays below 1.

    `power` is 1 or 2. The sum to the power −1/power is concave in δ, so Newton's method climbs to
    the root from the left without overshooting, and gives a tiny root to full relative accuracy.
    """
    # No single term can exceed 1 at the root, which gives a start to the left of it.
    least_denominators = np.sqrt(weights) if power == 2 else weights
    offset = max(float((least_denominators - gap).max()), AT_SUP)
    for _ in range(_MOST_NEWTON_STEPS):
        f = np.reciprocal(offset + gap)
        f_to_power = f * f if power == 2 else f
        total = float(weights.dot(f_to_power))
        if total <= 1:
            break
        slope = float(weights.dot(f_to_power * f))
        step = total * (total ** (1 / power) - 1) / slope
        offset += step
        if step <= _LAST_NEWTON_STEP * offset:
            break
    return offset
