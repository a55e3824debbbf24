"""The top eigenvalue and its overlap with the signal, as n → ∞."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlap_torch.ensembles.laws import as_law
from nlap_torch.errors import NlapError
from nlap_torch.sigma.outline import as_outline
from nlap_torch.theory.gain import strength_factor
from nlap_torch.theory.quadrature import Quadrature, solve_offset
from nlap_torch.theory.state_evolution import split_layers


@dataclass(frozen=True)
class Prediction:
    """θ(β), λ₁ and ⟨v₁, x⟩², each a float or an array in the shape of β."""

    theta: Any
    eigenvalue: Any
    overlap_squared: Any


def bulk_edge(sigma: Any, shape: tuple[int, int] | None = None) -> float:
    """Right edge of the null spectrum, θ* + E[1/(θ* − σ(g))].

    For a rectangular matrix, give its `shape`. That case is a prediction.

    >>> round(bulk_edge(lambda x: 0), 6)
    2.0
    """
    sides = as_outline(sigma).functions
    if shape is None:
        return _edge(Quadrature(split_layers(sigma, as_law("delta"))[0]))
    rows, columns = Quadrature(sides[0]).rule(), Quadrature(sides[-1])
    mean = float(rows.null @ rows.edge_resolvent)
    return columns.curve.sup + columns.rule().edge_offset + (shape[0] / shape[1]) ** 0.5 * mean


def predict(sigma: Any, beta: Any, eta: Any = "delta", *, noise: Any = None) -> Prediction:
    """What the paper's main theorem gives at each β. A transform multiplies β by its gain.

    >>> bbp = predict(lambda x: 0, [0.5, 2.0])
    >>> bbp.eigenvalue.round(6).tolist(), bbp.overlap_squared.round(6).tolist()
    ([2.0, 2.5], [0.0, 0.75])
    """
    law, betas = as_law(eta), strengths(beta)
    last, shift = split_layers(sigma, law)
    quadrature, betas = Quadrature(last), betas * strength_factor(sigma, law, noise)
    sup, edge = quadrature.curve.sup, _edge(quadrature)
    table = np.empty((3, betas.size))
    for column, strength in enumerate(betas.ravel().tolist()):
        rule, weights = quadrature.signal(law, strength, shift(strength))
        offset = solve_offset(weights, rule.gap, 1)
        table[:, column] = sup + offset, edge, 0
        if offset > rule.edge_offset:
            f = 1 / (offset + rule.gap)
            overlap = (1 - rule.null @ f**2) / (strength * weights @ f**2)
            table[1:, column] = sup + offset + rule.null @ f, max(overlap, 0)
    return Prediction(*(row.reshape(betas.shape)[()] for row in table))


def strengths(beta: Any) -> np.ndarray:
    """One or many values of β, checked."""
    betas = np.asarray(beta, dtype=float)
    if not (np.isfinite(betas) & (betas >= 0)).all():
        raise NlapError(f"β must be finite and not negative; got {beta}.")
    return betas


def _edge(quadrature: Quadrature) -> float:
    rule = quadrature.rule()
    return quadrature.curve.sup + rule.edge_offset + float(rule.null @ rule.edge_resolvent)
