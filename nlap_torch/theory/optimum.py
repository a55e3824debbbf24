"""The floor under every β*, and the σ that approaches it. docs/theory.md has the derivation.

With r(x) = E[y²·exp(cyx − c²y²/2)], Cauchy-Schwarz shows that no σ beats the β at which
β·‖r‖ = m₂, and that σ = constant − ‖r‖/r meets it.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import logsumexp

from nlap_torch.ensembles.laws import Law, as_law
from nlap_torch.errors import NlapError
from nlap_torch.theory.gain import best_gain
from nlap_torch.theory.quadrature import gaussian
from nlap_torch.theory.state_evolution import shifts
from nlap_torch.theory.threshold import increasing_root

_GRID = np.linspace(-12, 24, 1153)


def beta_star_floor(
    eta: Any = "delta", depth: int = 1, *, transform: bool = False, noise: Any = "gaussian"
) -> float:
    """The β* that no σ goes below: the root of β²·E[y²y′²·exp(c²yy′)] = m₂², with c = β·m₁/m₂.

    Depth 0 is plain PCA. Past depth 1 the value is a prediction, for ideal layers and η = δ₁.
    So it is with the best `transform` of the entries for a `noise`.

    >>> round(beta_star_floor(), 7), round(beta_star_floor(depth=3), 5)
    (0.7530892, 0.65714)
    """
    law = as_law(eta)
    if transform:
        if len(law.atoms) > 1:
            raise NlapError("A transform's gain is known for eta='delta' only.")
        return beta_star_floor(law, depth) / best_gain(noise)
    if depth < 0 or (depth > 1 and len(law.atoms) > 1):
        raise NlapError("depth must be 0 or more, and past 1 it needs eta='delta'.")
    if depth != 1:
        # The best last layer gives an outlier exactly when one more step would reach μ > 1.
        unit = as_law("delta")
        return increasing_root(lambda beta: shifts(beta, [1.0] * depth, unit)[-1] - 1)
    weighted = law.atoms != 0
    atoms = law.atoms[weighted]
    logs = np.log(law.weights[weighted] * atoms**2 / law.m2)
    pairs, products = logs[:, None] + logs, np.outer(atoms, atoms) * (law.m1 / law.m2) ** 2
    return increasing_root(lambda beta: 2 * math.log(beta) + logsumexp(pairs + beta**2 * products))


def optimal_table(
    eta: Any = "delta", slack: float = 5e-5, depth: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Points (x, σ(x)) of the best monotone σ, clipped as narrowly as costs about `slack` in β*.

    The exact optimum is unbounded below, and a wide range slows Lanczos down.
    """
    if not 0 < slack <= 0.01:
        raise NlapError(f"slack is what β* may lose to clipping, in (0, 0.01]; got {slack}.")
    law = as_law(eta)
    mass = gaussian(_GRID) * (_GRID[1] - _GRID[0])
    beta = beta_star_floor(law)
    if law.signed:  # r falls on the left, and the best monotone f is its projection.
        beta = increasing_root(lambda b: b * math.sqrt(mass @ _ratio(law, b, mass) ** 2) - 1)
    if depth > 1 and len(law.atoms) == 1:  # The last layer sees the shift μ_T in place of β.
        beta = shifts(beta_star_floor(law, depth), [1.0] * (depth - 1), as_law("delta"))[-1]
    r = _ratio(law, beta, mass)
    f = r / math.sqrt(mass @ r**2)
    # Holding f constant beyond a point raises β* by about a quarter of the squares that it loses.
    lost = mass * (f - f[:, None]) ** 2
    low = np.flatnonzero(np.tril(lost).sum(1) <= 2 * slack)[-1]
    high = np.flatnonzero(np.triu(lost).sum(1) <= 2 * slack)[0]
    f = f[low : max(high, low + 1) + 1]
    return _GRID[low : low + len(f)], 1 / f[-1] - 1 / f


def _ratio(law: Law, beta: float, mass: np.ndarray) -> np.ndarray:
    """r/m₂ on the grid, projected onto non-decreasing functions."""
    c = beta * law.m1 / law.m2
    r = law.shifted_density(_GRID, c) / (gaussian(_GRID) * law.m2)
    return np.maximum.accumulate(isotonic_regression(r, weights=mass).x)
