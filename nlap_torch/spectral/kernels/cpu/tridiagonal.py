"""The top eigenpair of the small tridiagonal matrix that Lanczos builds, compiled for the CPU."""

import math

import numpy as np

from nlap_torch.jit import kernel


@kernel(allocates=False, inner=True)
def _top_root(alpha: np.ndarray, beta: np.ndarray, m: int, scale: float) -> float:
    """Laguerre's method on the characteristic polynomial, which falls to the root from above."""
    unit = 1 / scale
    x = alpha[0] + beta[0]
    for i in range(1, m):
        x = max(x, alpha[i] + beta[i - 1] + beta[i])
    x = x * unit + 1e-9
    for _ in range(100):
        p, slope, bend = x - alpha[0] * unit, 1.0, 0.0
        last_p, last_slope, last_bend = 1.0, 0.0, 0.0
        for i in range(1, m):
            shift, coupling = x - alpha[i] * unit, (beta[i - 1] * unit) ** 2
            bend, last_bend = shift * bend - coupling * last_bend + 2 * slope, bend
            slope, last_slope = shift * slope - coupling * last_slope + p, slope
            p, last_p = shift * p - coupling * last_p, p
            if not 1e-100 < abs(slope) < 1e100:
                size = 1 / abs(slope)
                p, slope, bend = p * size, slope * size, bend * size
                last_p, last_slope, last_bend = last_p * size, last_slope * size, last_bend * size
        if not p > 0:
            break
        g = slope / p
        step = m / (g + math.sqrt(max((m - 1) * ((m - 1) * g * g - m * bend / p), 0.0)))
        x -= step
        if step < 1e-13:
            break
    return x * scale


@kernel(allocates=False, inner=True)
def top_pair(
    alpha: np.ndarray, beta: np.ndarray, m: int, scale: float, vector: np.ndarray, work: np.ndarray
) -> None:
    """Write the unit top eigenvector of the leading m × m block into `vector`.

    Inverse iteration from just above the root solves with an M-matrix, so nothing cancels and even
    the tiny last entry, which gives the Lanczos residual, is accurate.
    """
    shift = _top_root(alpha, beta, m, scale) + 1e-13 * scale
    least = 1e-15 * scale
    work[0] = 1 / max(shift - alpha[0], least)
    for i in range(1, m):
        work[i] = 1 / max(shift - alpha[i] - beta[i - 1] ** 2 * work[i - 1], least)
    for i in range(m):
        vector[i] = 1
    for _ in range(2):
        for i in range(1, m):
            vector[i] += beta[i - 1] * work[i - 1] * vector[i - 1]
        vector[m - 1] *= work[m - 1]
        squares = vector[m - 1] ** 2
        for i in range(m - 2, -1, -1):
            vector[i] = (vector[i] + beta[i] * vector[i + 1]) * work[i]
            squares += vector[i] ** 2
        unit = 1 / math.sqrt(squares)
        for i in range(m):
            vector[i] *= unit
