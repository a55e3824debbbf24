"""Two predictions that no theorem backs: the null outlier, and dense signals."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from nlap_torch.ensembles.laws import Law, as_law
from nlap_torch.theory.outlier import strengths
from nlap_torch.theory.quadrature import Quadrature, Rule, solve_offset
from nlap_torch.theory.threshold import increasing_root


def null_eigenvalue(sigma: Any) -> float:
    """Unproved: λ₁ of the uncompressed σ-Laplacian of pure noise, at or above the bulk edge.

    The degrees are also the row of L in the direction 1. A Schur complement on that direction
    gives an outlier at θ + E f where (E f)² − E f·E[g²f] + (E[gf] − 1)² = 0, f = 1/(θ − σ(g)).

    >>> round(null_eigenvalue(lambda x: 1.7097 * np.tanh(0.58384 * x)), 4)
    2.5631
    """
    quadrature = Quadrature(sigma)
    rule = quadrature.rule()
    moments = rule.null * rule.x ** np.arange(3)[:, None]

    def determinant(offset: float) -> float:
        plain, first, second = moments @ (1 / (offset + rule.gap))
        return plain**2 - plain * second + (first - 1) ** 2

    grid = rule.edge_offset + np.append(0, np.geomspace(1e-9, 20, 120))
    negative = np.flatnonzero([determinant(offset) < 0 for offset in grid[:-1]])
    offset = brentq(determinant, *grid[negative[-1] :][:2]) if len(negative) else grid[0]
    return float(quadrature.curve.sup + offset + rule.null @ (1 / (offset + rule.gap)))


def dense_beta_star(sigma: Any, eta: Any = "half_normal") -> float:
    """Unproved: the paper's heuristic threshold (section 4.3) when no entry of the signal is 0."""
    law, quadrature = as_law(eta), Quadrature(sigma)

    def excess(beta: float) -> float:
        rule, signal, _, edge_offset = _dense_weights(quadrature, law, beta)
        return math.log(signal @ (1 / (edge_offset + rule.gap)))

    return increasing_root(excess)


def dense_eigenvalue(sigma: Any, beta: Any, eta: Any = "half_normal") -> Any:
    """Unproved: the same heuristic's λ₁ at each β. The bulk moves with β as well."""
    law, quadrature, betas = as_law(eta), Quadrature(sigma), strengths(beta)
    values = []
    for strength in betas.ravel().tolist():
        rule, signal, bulk, edge_offset = _dense_weights(quadrature, law, strength)
        offset = max(edge_offset, solve_offset(signal, rule.gap, 1))
        values.append(quadrature.curve.sup + offset + bulk @ (1 / (offset + rule.gap)))
    return np.reshape(values, betas.shape)[()]


def _dense_weights(
    quadrature: Quadrature, law: Law, beta: float
) -> tuple[Rule, np.ndarray, np.ndarray, float]:
    """Every degree is shifted now, so the bulk sees σ(cy + g) where it saw σ(g)."""
    rule, signal = quadrature.signal(law, beta)
    bulk = rule.weights * law.shifted_density(rule.x, beta * law.m1 / law.m2, power=0)
    return rule, signal, bulk, solve_offset(bulk, rule.gap, 2)
