"""A step of Lanczos for one long vector, given its product with the matrix.

Sums are taken in float64. One running sum would lose half of float32's digits at n = 10⁶.
"""

import math
from typing import NamedTuple

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.tridiagonal import top_eigenvector
from nlap_torch.spectral.kernels.cpu.vectors import unpadded_dot


class Recurrence(NamedTuple):
    """The state of Lanczos on matrix + diag(`diagonal`)."""

    diagonal: np.ndarray
    # Unit vectors (count, n) to stay orthogonal to.
    left_out: np.ndarray
    basis: np.ndarray
    # The tridiagonal matrix, its top eigenvector, and room to find that.
    alpha: np.ndarray
    beta: np.ndarray
    weights: np.ndarray
    pivots: np.ndarray


@kernel(allocates=False)
def advance(state: Recurrence, m: int, image: np.ndarray, scale: float) -> float:
    """From the `image` of vector m, which it overwrites, find vector m + 1 and the new `weights`.

    Returns `scale`, raised to any larger estimate of ‖L‖. It is not finite if L overflows.
    """
    q = state.basis[m]
    previous = state.basis[max(m - 1, 0)]  # At first there is none, and its factor is 0.
    previous_beta = q.dtype.type(state.beta[m - 1] if m > 0 else 0.0)
    for i in range(len(q)):
        image[i] += state.diagonal[i] * q[i] - previous_beta * previous[i]
    alpha = _project_out(q, image)
    beta = 0.0
    for _ in range(2):  # If most of it goes, what is left may be the rounding of that.
        removed = 0.0
        for number in range(len(state.left_out)):
            removed += _project_out(state.left_out[number], image) ** 2
        beta = math.sqrt(unpadded_dot(image, image))
        if removed <= beta * beta:
            break
    factor = q.dtype.type(1 / beta)
    newest = state.basis[m + 1]
    for i in range(len(q)):
        newest[i] = factor * image[i]

    state.alpha[m] = alpha
    state.beta[m] = beta
    scale = max(abs(alpha) + 2 * beta, scale)
    if m > 0 and scale < math.inf:
        top_eigenvector(
            alpha=state.alpha,
            beta=state.beta,
            m=m + 1,
            scale=scale,
            likely_bound=math.inf,
            vector=state.weights,
            inverse_pivots=state.pivots,
        )
    else:
        state.weights[: m + 1] = 1
    return scale


@kernel(allocates=False, inner=True)
def _project_out(unit: np.ndarray, x: np.ndarray) -> float:
    along = unpadded_dot(unit, x)
    factor = x.dtype.type(along)
    for i in range(len(x)):
        x[i] -= factor * unit[i]
    return along
