"""The floor under every β*, and the σ that approaches it. docs/theory.md has the proof.

Both come from the tilt that the signal gives to a degree's density,

    r(x) = E[y²·exp(cyx − c²y²/2)] / m₂.

The threshold's equation reads β·E[f(g)·r(g)] = 1, and ‖f‖ ≤ 1 under the Gaussian. So by
Cauchy-Schwarz no σ beats the β at which β·‖r‖ = 1, and f = r/‖r‖ meets it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import logsumexp

from nlap_torch.ensembles.laws import Law, LawLike, as_law
from nlap_torch.ensembles.noises import NoiseLike
from nlap_torch.errors import NlapError
from nlap_torch.theory.gain import best_gain
from nlap_torch.theory.quadrature import degree_shift, gaussian
from nlap_torch.theory.roots import increasing_root
from nlap_torch.theory.state_evolution import last_shift

# The optimal σ is tabulated on a part of this grid, whose step is 1/32. It reaches further to the
# right, where r grows.
_GRID = np.linspace(-12, 24, 1153)
_GRID_MASSES = gaussian(_GRID) * (_GRID[1] - _GRID[0])
# The cost of clipping is estimated to first order, so it may only be small.
_LARGEST_SLACK = 0.01


def beta_star_floor(
    eta: LawLike = "delta",
    depth: int = 1,
    *,
    transform: bool = False,
    noise: NoiseLike = "gaussian",
) -> float:
    """The threshold β* that no σ goes below.

    Let y and y′ be independent draws from η, with moments m₁ and m₂. At depth 1 the floor is the
    root of::

        β²·E[y²·y′²·exp((β·m₁/m₂)²·y·y′)] = m₂²

    This is proved, from Ma and Kunisky's theorem. If η has no negative values, some σ comes
    arbitrarily near it. The floors at greater depths, and after a transform, are predictions.

    Args:
        eta: The law of the signal's non-zero entries, in any form that `beta_star` takes.
        depth: The number of products with the matrix before σ. 0 is plain PCA, and 1 is the paper's
            algorithm. Past 1 the layers are taken to be ideal.
        transform: Whether the entries first go through the transform of greatest `gain`, for a
            block that is raised by one standard deviation.
        noise: The law of the noise for that transform: a name, a `Noise`, a SciPy distribution or
            a sample. Without a transform it is ignored.

    Returns:
        The floor, on the scale of β on which plain PCA has 1.

    Raises:
        AssumptionError: If η has no positive mean or no third moment.
        NlapError: If `depth` is negative, or η has several values and there is a transform or a
            depth past 1.

    >>> import nlap_torch as nl
    >>> round(nl.beta_star_floor(), 7)
    0.7530892
    >>> round(nl.beta_star_floor(depth=3), 5)
    0.65714
    """
    law = as_law(eta)
    is_uneven = len(law.atoms) > 1
    if transform and is_uneven:
        raise NlapError("A transform's gain is known for eta='delta' only.")
    if depth < 0 or (depth > 1 and is_uneven):
        raise NlapError("depth must be 0 or more, and past 1 it needs eta='delta'.")
    floor = _floor_of_degrees(law) if depth == 1 else _floor_of_ideal_layers(depth)
    return floor / best_gain(noise) if transform else floor


def _floor_of_degrees(law: Law) -> float:
    """The root of log(β²·‖r‖²). The sum is taken in logarithms, since its terms can overflow."""
    non_zero = law.atoms != 0
    y = law.atoms[non_zero]
    log_weights = np.log(law.weights[non_zero] * y**2 / law.m2)
    log_pair_weights = log_weights[:, None] + log_weights
    products = np.outer(y, y) * (law.m1 / law.m2) ** 2

    def margin(beta: float) -> float:
        return 2 * math.log(beta) + logsumexp(log_pair_weights + beta**2 * products)

    return increasing_root(margin)


def _floor_of_ideal_layers(depth: int) -> float:
    """The best σ gives an outlier exactly when one more layer in its place would reach μ > 1."""
    return increasing_root(lambda beta: _ideal_shift(beta, layers=depth) - 1)


def _ideal_shift(beta: float, layers: int) -> float:
    return last_shift(beta, [1.0] * layers, as_law("delta"))


class Points(NamedTuple):
    """The points (x, σ(x)) of a piecewise linear σ."""

    x: np.ndarray
    y: np.ndarray


def optimal_table(eta: LawLike = "delta", slack: float = 5e-5, depth: int = 1) -> Points:
    """The best monotone σ, clipped as narrowly as costs about `slack` in β*.

    The exact optimum, σ = constant − ‖r‖/r, is unbounded below, and a wide range slows Lanczos
    down. The result has sup σ = 0.
    """
    if not 0 < slack <= _LARGEST_SLACK:
        raise NlapError(
            f"slack is what β* may lose to clipping, in (0, {_LARGEST_SLACK}]; got {slack}."
        )
    law = as_law(eta)
    r = _monotone_tilt(law, _design_strength(law, depth))
    f = r / _norm(r)
    kept = _narrowest_range(f, slack)
    f = f[kept]
    return Points(x=_GRID[kept], y=1 / f[-1] - 1 / f)


def _design_strength(law: Law, depth: int) -> float:
    """The β whose tilt the best σ is matched to, which is that σ's own threshold."""
    if law.signed:  # r falls on the left, so a monotone σ stays above the floor.
        return increasing_root(lambda beta: beta * _norm(_monotone_tilt(law, beta)) - 1)
    if depth > 1 and len(law.atoms) == 1:  # After layers, σ sees the shift μ_T in place of β.
        return _ideal_shift(_floor_of_ideal_layers(depth), layers=depth - 1)
    return _floor_of_degrees(law)


def _monotone_tilt(law: Law, beta: float) -> np.ndarray:
    """r on the grid, projected onto the non-decreasing functions."""
    r = law.shifted_density(_GRID, degree_shift(law, beta)) / (gaussian(_GRID) * law.m2)
    projected = isotonic_regression(r, weights=_GRID_MASSES).x
    return np.maximum.accumulate(projected)  # Rounding must leave no dip.


def _norm(values: np.ndarray) -> float:
    """√E[F(g)²], for F on the grid."""
    return math.sqrt(_GRID_MASSES @ values**2)


def _narrowest_range(f: np.ndarray, slack: float) -> slice:
    """The fewest points of the grid outside which f can be held constant, at a cost of `slack`.

    Holding it raises β* by about a quarter of the mean square by which f changes. Each end gets
    half of the slack.
    """
    allowed_change = 2 * slack
    changes = _GRID_MASSES * (f - f[:, None]) ** 2  # Row i is for holding f at its ith value.
    change_to_the_left = np.tril(changes).sum(1)
    change_to_the_right = np.triu(changes).sum(1)
    first = np.flatnonzero(change_to_the_left <= allowed_change)[-1]
    last = np.flatnonzero(change_to_the_right <= allowed_change)[0]
    last = max(last, first + 1)  # A table needs two points.
    return slice(first, last + 1)
