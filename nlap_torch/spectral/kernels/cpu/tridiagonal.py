"""The top eigenvector of the small tridiagonal matrix that Lanczos builds.

The matrix is m × m, with `alpha` on its diagonal and `beta`, which is positive, beside it. `scale`
is about its norm, and the constants here are relative to that.
"""

import math

import numpy as np

from nlap_torch.jit import kernel

# The search for the root starts this far above Gershgorin's bound, which may itself be the root.
_HEADROOM = 1e-9
# It stops at a step this small. Inverse iteration then shifts this far above the root.
_ROOT_ERROR = 1e-13
_MAX_LAGUERRE_STEPS = 100
# The polynomial is rescaled when its slope leaves this range, long before it could overflow.
_SMALLEST_SLOPE = 1e-100
_LARGEST_SLOPE = 1e100
# Rounding could make a pivot zero or negative.
_LEAST_PIVOT = 1e-15
_INVERSE_ITERATIONS = 2


@kernel(allocates=False, inner=True)
def top_eigenvector(
    alpha: np.ndarray,
    beta: np.ndarray,
    m: int,
    scale: float,
    likely_bound: float,
    vector: np.ndarray,
    inverse_pivots: np.ndarray,
) -> float:
    """Write the unit top eigenvector into `vector`, and give its eigenvalue.

    `likely_bound` saves time if it is just above that. `inverse_pivots` is room to work in.

    Inverse iteration from just above the root solves with an M-matrix, so nothing cancels and even
    the tiny last entry, which gives the Lanczos residual, is accurate.
    """
    eigenvalue = _top_eigenvalue(alpha, beta, m, scale, likely_bound)
    shift = eigenvalue + _ROOT_ERROR * scale
    least = _LEAST_PIVOT * scale
    inverse_pivots[0] = 1 / max(shift - alpha[0], least)
    for i in range(1, m):
        pivot = shift - alpha[i] - beta[i - 1] * beta[i - 1] * inverse_pivots[i - 1]
        inverse_pivots[i] = 1 / max(pivot, least)
    for i in range(m):
        vector[i] = 1
    for _ in range(_INVERSE_ITERATIONS):
        _solve_and_normalise(beta, inverse_pivots, m, vector)
    return eigenvalue


@kernel(inline=True)
def _solve_and_normalise(
    beta: np.ndarray, inverse_pivots: np.ndarray, m: int, vector: np.ndarray
) -> None:
    """Forward and back substitution with the shifted matrix's LDLᵀ factors, in place."""
    for i in range(1, m):
        vector[i] += beta[i - 1] * inverse_pivots[i - 1] * vector[i - 1]
    vector[m - 1] *= inverse_pivots[m - 1]
    squares = vector[m - 1] * vector[m - 1]
    for i in range(m - 2, -1, -1):
        vector[i] = (vector[i] + beta[i] * vector[i + 1]) * inverse_pivots[i]
        squares += vector[i] * vector[i]
    factor = 1 / math.sqrt(squares)
    for i in range(m):
        vector[i] *= factor


@kernel(inline=True)
def _top_eigenvalue(
    alpha: np.ndarray, beta: np.ndarray, m: int, scale: float, likely_bound: float
) -> float:
    """Laguerre's method on the characteristic polynomial, which falls to the root from above."""
    unit = 1 / scale
    bound = alpha[0] + beta[0]
    for i in range(1, m):
        bound = max(bound, alpha[i] + beta[i - 1] + beta[i])
    x = min(bound, likely_bound) * unit + _HEADROOM
    for steps in range(_MAX_LAGUERRE_STEPS):
        value, slope, curvature, is_above = _characteristic(alpha, beta, m, unit, x)
        if steps == 0 and not is_above:
            x = bound * unit + _HEADROOM
            continue
        if not value > 0:
            break
        log_slope = slope / value
        discriminant = (m - 1) * ((m - 1) * log_slope * log_slope - m * curvature / value)
        step = m / (log_slope + math.sqrt(max(discriminant, 0.0)))
        x -= step
        if step < _ROOT_ERROR:
            break
    return x * scale


@kernel(inline=True)
def _characteristic(
    alpha: np.ndarray, beta: np.ndarray, m: int, unit: float, x: float
) -> tuple[float, float, float, bool]:
    """det(x − unit·matrix) and its first two derivatives, up to a common positive factor.

    Lastly whether x is above every root, which is so if all the leading minors are positive.
    """
    value = x - alpha[0] * unit
    is_above = value > 0
    slope = 1.0
    curvature = 0.0
    last_value = 1.0
    last_slope = 0.0
    last_curvature = 0.0
    for i in range(1, m):
        shift = x - alpha[i] * unit
        beside = beta[i - 1] * unit
        coupling = beside * beside
        next_value = shift * value - coupling * last_value
        next_slope = shift * slope - coupling * last_slope + value
        next_curvature = shift * curvature - coupling * last_curvature + 2 * slope
        last_value, value = value, next_value
        is_above &= value > 0
        last_slope, slope = slope, next_slope
        last_curvature, curvature = curvature, next_curvature
        if not _SMALLEST_SLOPE < abs(slope) < _LARGEST_SLOPE:
            factor = 1 / abs(slope)
            value *= factor
            slope *= factor
            curvature *= factor
            last_value *= factor
            last_slope *= factor
            last_curvature *= factor
    return value, slope, curvature, is_above
