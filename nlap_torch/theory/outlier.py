"""The edge of the bulk, and the top eigenvalue with its overlap, as n → ∞."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from nlap_torch.ensembles.laws import LawLike, as_law
from nlap_torch.ensembles.noises import NoiseLike
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.outline import as_outline
from nlap_torch.theory.arguments import FloatOrArray, as_strengths, one_sided_outline, shaped_like
from nlap_torch.theory.gain import own_gain
from nlap_torch.theory.quadrature import Quadrature, SignalRule, solve_offset
from nlap_torch.theory.state_evolution import last_shift


@dataclass(frozen=True)
class Prediction:
    """What `predict` returns. Each field is a float, or an array in the shape of β.

    Attributes:
        theta: θ(β), the point at which the theorem's formulas are evaluated.
        eigenvalue: The limit of λ₁. Below the threshold it is the edge of the bulk.
        overlap_squared: The limit of ⟨v₁, x⟩², for the unit top eigenvector v₁ and the unit signal
            x. It lies between 0 and 1, and is 0 below the threshold.
    """

    theta: FloatOrArray
    eigenvalue: FloatOrArray
    overlap_squared: FloatOrArray


def bulk_edge(sigma: SigmaLike, shape: tuple[int, int] | None = None) -> float:
    """The right edge of the bulk of the σ-Laplacian's spectrum, as n → ∞.

    For a standard normal g, let θ* be the least θ ≥ sup σ with E[1/(θ − σ(g))²] ≤ 1. The edge is::

        θ* + E[1/(θ* − σ(g))]

    Ma and Kunisky prove this for a symmetric matrix, and one σ of its degrees. That layers or a
    transform leave it as it is, is a prediction. So is the edge for an m × n matrix, which takes
    θ* from the columns' σ, and the expectation, times √(m/n), from the rows'.

    Args:
        sigma: A bounded, non-decreasing σ: a module, or any function of one number.
        shape: The numbers of rows and of columns, if the matrix has two modes. Only their ratio
            matters.

    Returns:
        The edge, on the scale of a matrix whose noise has variance 1/n.

    Raises:
        AssumptionError: If σ is not monotone, or not bounded.
        NlapError: If σ has two sides and no `shape` is given.

    >>> import nlap_torch as nl
    >>> round(nl.bulk_edge(lambda x: 0), 6)
    2.0
    """
    if shape is None:
        (function,) = one_sided_outline(sigma).functions
        return Quadrature(function).rule().bulk_edge()

    functions = as_outline(sigma).functions
    rows = Quadrature(functions[0]).rule()
    columns = Quadrature(functions[-1]).rule()
    columns_theta = columns.sup + columns.edge_offset
    rows_mean_resolvent = float(rows.null_weights @ rows.edge_resolvent)
    return columns_theta + math.sqrt(shape[0] / shape[1]) * rows_mean_resolvent


def predict(
    sigma: SigmaLike, beta: ArrayLike, eta: LawLike = "delta", *, noise: NoiseLike | None = None
) -> Prediction:
    """The σ-Laplacian's top eigenvalue, and its eigenvector's overlap with the signal, as n → ∞.

    Let y be drawn from η, with moments m₁ and m₂, and let g be a standard normal. Write
    c = β·m₁/m₂ and f = 1/(θ − σ). Then θ(β) solves β·E[y²·f(cy + g)] = m₂, or is sup σ if nothing
    does. If E[f(g)²] < 1 there, an outlier has left the bulk, and::

        λ₁ → θ + E f(g)
        ⟨v₁, x⟩² → m₂·(1 − E[f(g)²]) / (β²·E[y²·f(cy + g)²])

    This is Ma and Kunisky's theorem, for one σ of the degrees under Gaussian noise. Two
    extensions are predictions only: layers replace c by the shift that state evolution gives, and
    a transform multiplies β by its `gain`.

    Args:
        sigma: A bounded, non-decreasing σ: a module, or any function of one number.
        beta: The signal's strength, or an array of them in any shape. Plain PCA needs β > 1.
        eta: The law of the signal's non-zero entries, in any form that `beta_star` takes.
        noise: The law of the noise, as for `beta_star`.

    Returns:
        A record of `theta`, `eigenvalue` and `overlap_squared`, each a float or an array in the
        shape of `beta`. With no outlier the eigenvalue is `bulk_edge`, and the overlap is 0.

    Raises:
        AssumptionError: If σ, η or the noise breaks an assumption, as for `beta_star`.
        NlapError: If a β is negative or not finite, or σ has two sides.

    >>> import nlap_torch as nl
    >>> pca = nl.predict(lambda x: 0, [0.5, 2.0])
    >>> pca.eigenvalue.round(6).tolist()
    [2.0, 2.5]
    >>> pca.overlap_squared.round(6).tolist()
    [0.0, 0.75]
    """
    law = as_law(eta)
    betas = as_strengths(beta)
    outline = one_sided_outline(sigma)
    quadrature = Quadrature(outline.functions[0])
    strengths = betas * own_gain(outline, law, noise)
    edge = quadrature.rule().bulk_edge()

    each = []
    for strength in strengths.ravel().tolist():
        shift = last_shift(strength, outline.gains, law)
        each.append(_predict_one(quadrature.signal(law, strength, shift), strength, edge))
    return Prediction(
        theta=shaped_like(betas, [one.theta for one in each]),
        eigenvalue=shaped_like(betas, [one.eigenvalue for one in each]),
        overlap_squared=shaped_like(betas, [one.overlap_squared for one in each]),
    )


def _predict_one(signal: SignalRule, beta: float, edge: float) -> Prediction:
    rule = signal.rule
    offset = solve_offset(signal.weights, rule.gap, power=1)
    theta = rule.sup + offset
    if offset <= rule.edge_offset:
        return Prediction(theta, eigenvalue=edge, overlap_squared=0.0)
    f = rule.resolvent(offset)
    f_squared = f * f
    overlap = (1 - rule.null_weights @ f_squared) / (beta * signal.weights @ f_squared)
    # Just above the threshold, rounding can take the numerator below zero.
    return Prediction(theta, rule.eigenvalue(offset), overlap_squared=max(overlap, 0.0))
