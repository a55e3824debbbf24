"""Two predictions that no theorem backs: the null outlier, and dense signals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from nlap_torch.ensembles.laws import Law, LawLike, as_law
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.theory.arguments import FloatOrArray, as_strengths, shaped_like
from nlap_torch.theory.quadrature import Quadrature, Rule, degree_shift, solve_offset
from nlap_torch.theory.roots import increasing_root

# The values of θ − θ* at which the null outlier is looked for. It can lie very near the edge.
_PAST_THE_EDGE = np.append(0, np.geomspace(1e-9, 20, 120))


def null_eigenvalue(sigma: SigmaLike) -> float:
    """λ₁ of the σ-Laplacian of pure noise, if the direction 1 is not projected out. Unproved.

    The degrees are also the Laplacian's row in that direction, which can make an outlier with no
    signal at all. Write f = 1/(θ − σ(g)) for a standard normal g. A Schur complement on the
    direction puts the outlier at θ + E f, for the largest θ > θ* with::

        (E f)² − E f·E[g²f] + (E[gf] − 1)² = 0

    Args:
        sigma: A bounded, non-decreasing σ. Any layers before it are ignored.

    Returns:
        The predicted limit of λ₁. It is `bulk_edge` if there is no such θ, and otherwise above it.

    Raises:
        AssumptionError: If σ is not monotone, or not bounded.
        NlapError: If σ has a transform or two sides.

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> round(nl.null_eigenvalue(lambda x: 1.7097 * np.tanh(0.58384 * x)), 4)
    2.5631
    """
    rule = Quadrature(sigma).rule()
    moment_weights = rule.null_weights * rule.x ** np.arange(3)[:, None]

    def determinant(offset: float) -> float:
        mean_f, mean_gf, mean_g2f = moment_weights @ rule.resolvent(offset)
        return mean_f**2 - mean_f * mean_g2f + (mean_gf - 1) ** 2

    # The determinant tends to 1 as θ grows, so its last root follows its last negative value.
    offsets = rule.edge_offset + _PAST_THE_EDGE
    negative = np.flatnonzero([determinant(offset) < 0 for offset in offsets[:-1]])
    if not len(negative):
        return rule.bulk_edge()
    last = negative[-1]
    return rule.eigenvalue(brentq(determinant, offsets[last], offsets[last + 1]))


def dense_beta_star(sigma: SigmaLike, eta: LawLike = "half_normal") -> float:
    """The threshold for a signal with no zero entries, by the paper's heuristic. Unproved.

    Every degree is then shifted. So the equations are those of `beta_star`, except that θ* moves
    with β: it is the least θ with E[1/(θ − σ(β·y·m₁/m₂ + g))²] ≤ 1. The heuristic, in section 4.3
    of the paper, treats the diagonal as independent of the noise. In simulations the real outlier
    appears earlier.

    Args:
        sigma: A bounded, non-decreasing σ. Any layers before it are ignored.
        eta: The law of the signal's entries, in any form that `beta_star` takes.

    Returns:
        The β at which the heuristic has an outlier leave the bulk.

    Raises:
        AssumptionError: If σ is not monotone or not bounded, or η has no positive mean or no third
            moment.
        NlapError: If σ has a transform or two sides.

    >>> import nlap_torch as nl
    >>> round(nl.dense_beta_star(lambda x: 0), 6)
    1.0
    """
    law = as_law(eta)
    quadrature = Quadrature(sigma)

    def margin(beta: float) -> float:
        dense = _dense_rule(quadrature, law, beta)
        return math.log(dense.signal_weights @ dense.rule.resolvent(dense.edge_offset))

    return increasing_root(margin)


def dense_eigenvalue(
    sigma: SigmaLike, beta: ArrayLike, eta: LawLike = "half_normal"
) -> FloatOrArray:
    """λ₁ for a signal with no zero entries, by the heuristic of `dense_beta_star`. Unproved.

    With θ the greater of that function's θ* and the θ(β) of `predict`, λ₁ is put at::

        θ + E[1/(θ − σ(β·y·m₁/m₂ + g))]

    So even the edge of the bulk moves with β. In simulations the real outlier is higher.

    Args:
        sigma: A bounded, non-decreasing σ. Any layers before it are ignored.
        beta: The signal's strength, or an array of them in any shape.
        eta: The law of the signal's entries, in any form that `beta_star` takes.

    Returns:
        The predicted limit of λ₁, as a float, or an array in the shape of `beta`.

    Raises:
        AssumptionError: If σ is not monotone or not bounded, or η has no positive mean or no third
            moment.
        NlapError: If a β is negative or not finite, or σ has a transform or two sides.

    >>> import nlap_torch as nl
    >>> nl.dense_eigenvalue(lambda x: 0, [0.5, 2.0]).round(6).tolist()
    [2.0, 2.5]
    """
    law = as_law(eta)
    quadrature = Quadrature(sigma)
    betas = as_strengths(beta)
    eigenvalues = []
    for strength in betas.ravel().tolist():
        dense = _dense_rule(quadrature, law, strength)
        outlier_offset = solve_offset(dense.signal_weights, dense.rule.gap, power=1)
        offset = max(dense.edge_offset, outlier_offset)
        theta = dense.rule.sup + offset
        eigenvalues.append(theta + dense.bulk_weights @ dense.rule.resolvent(offset))
    return shaped_like(betas, eigenvalues)


class _DenseRule(NamedTuple):
    """A rule for one β, at which the bulk sees σ(cy + g) where a sparse signal's saw σ(g)."""

    rule: Rule
    signal_weights: np.ndarray
    bulk_weights: np.ndarray
    edge_offset: float


def _dense_rule(quadrature: Quadrature, law: Law, beta: float) -> _DenseRule:
    rule, signal_weights = quadrature.signal(law, beta)
    bulk_weights = rule.weights * law.shifted_density(rule.x, degree_shift(law, beta), power=0)
    edge_offset = solve_offset(bulk_weights, rule.gap, power=2)
    return _DenseRule(rule, signal_weights, bulk_weights, edge_offset)
