"""What a transform f of the entries gains, and the best f. A prediction, not a theorem.

A block raised by μ in noise z is raised by E f(z + μ) − E f(z) after f. The transformed matrix is a
planted submatrix again, of strength β·gain, with gain = (E f(z + μ) − E f(z)) / (μ·sd f(z)).
"""

import math
from typing import Any

import numpy as np

from nlap_torch.ensembles.laws import Law
from nlap_torch.ensembles.noises import Noise, as_noise
from nlap_torch.errors import AssumptionError, NlapError
from nlap_torch.sigma.functions import on_arrays
from nlap_torch.sigma.outline import as_outline

_STEP = 1 / 400
_TAIL = np.geomspace(12.01, 1e7, 1500)
_X = np.concatenate([-_TAIL[::-1], np.arange(-4800, 4801) * _STEP, _TAIL])
# An entry of F near 1 makes an eigenvalue of its own, and a tenth of that already adds noise to λ₁.
_LARGEST_ENTRY = 0.13


def masses(noise: Noise) -> np.ndarray:
    """The noise as probabilities on a fixed grid."""
    return np.diff(noise.cdf((_X[1:] + _X[:-1]) / 2), prepend=0, append=1)


def gain(transform: Any, noise: Any = "gaussian", shift: float = 1.0) -> float:
    """The factor by which f multiplies β, and so divides every threshold.

    `transform` is any function or module, or a σ that has one. `noise` is a name, an `nl.Noise`, a
    SciPy distribution or a sample, and the block is raised by `shift` standard deviations.

    >>> round(gain(np.exp), 3), round(math.sqrt(math.e - 1), 3)
    (1.311, 1.311)
    """
    if not shift > 0:
        raise NlapError(f"shift must be positive; got {shift}.")
    if transformed := as_outline(transform).transform:
        transform = transformed.function
    weights, function = masses(as_noise(noise)), on_arrays(transform)
    x, weights = _X[weights > 0], weights[weights > 0]
    plain, raised = function(x), function(x + shift)
    with np.errstate(all="ignore"):
        mean = weights @ plain
        spread = math.sqrt(weights @ (plain - mean) ** 2)
    if not (math.isfinite(spread) and np.isfinite(raised).all()):
        raise AssumptionError("The transform has no variance under this noise. Bound it.")
    return float((weights @ raised - mean) / (shift * spread)) if spread > 1e-12 else 0.0


def strength_factor(sigma: Any, law: Law, noise: Any = None) -> float:
    """The gain of σ's own transform, under its own noise unless given another; 1 if it has none."""
    if not (transformed := as_outline(sigma).transform):
        if noise is not None and as_noise(noise).heavy:
            raise AssumptionError(
                "This noise has no fourth moment, so single entries make the top eigenvalue and "
                "there is no threshold. Train with transform=learned."
            )
        return 1.0
    if len(law.atoms) > 1:
        raise AssumptionError(
            "A transform's gain is known for an evenly raised block, η = δ₁, only."
        )
    factor = gain(sigma, transformed.noise if noise is None else noise, transformed.shift)
    if factor <= 0:
        raise AssumptionError("This transform lowers the block or hides it, so β* is infinite.")
    return factor


def densities(noise: Noise, x: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """p(x) and p(x − shift). Smoothing over a few percent of a deviation serves a sample too."""
    from scipy.ndimage import gaussian_filter1d

    grid = np.arange(-12, 12 + shift, _STEP)
    cells = np.diff(noise.cdf(grid - _STEP / 2), append=noise.cdf(grid[-1:] + _STEP / 2)) / _STEP
    width = 0.08 if noise.name in ("empirical", "sign") else 0.005
    smooth = gaussian_filter1d(cells, width / _STEP, mode="nearest")
    if noise.name in ("empirical", "sign"):  # A sample's tails are thin on points.
        broad = gaussian_filter1d(cells, 0.4 / _STEP, mode="nearest")
        smooth = np.where(broad < 0.01, broad, smooth) + 1e-6
    return np.interp(x, grid, smooth), np.interp(x - shift, grid, smooth)


def likelihood_ratio(noise: Noise, x: np.ndarray, shift: float = 1.0) -> np.ndarray:
    """p(x − shift)/p(x), which by Cauchy-Schwarz has the greatest gain."""
    plain, raised = densities(noise, x, shift)
    return raised / np.maximum(plain, 1e-15)


def best_gain(noise: Any, shift: float = 1.0) -> float:
    """√χ²/shift, which no transform exceeds."""
    x = np.arange(-11, 11, _STEP)
    plain, raised = densities(as_noise(noise), x, shift)
    return math.sqrt(_STEP * ((raised - plain) ** 2 / np.maximum(plain, 1e-15)).sum()) / shift


def largest_entry(values: np.ndarray, weights: np.ndarray, n: float) -> float:
    """Where a likelihood ratio with these values must be cut off, for a matrix of size n."""
    largest = max(_LARGEST_ENTRY * math.sqrt(n), 2.0)
    for cap in np.geomspace(max(values.max(), 1.2), 1.2, 60):
        capped = np.minimum(values, cap)
        mean = weights @ capped
        if cap - mean <= largest * math.sqrt(weights @ (capped - mean) ** 2):
            break
    return float(cap)


def bounded_ratio(noise: Noise, knots: np.ndarray, n: float, shift: float = 1.0) -> np.ndarray:
    """The likelihood ratio on the knots, cut off where a matrix of size n could not bear it."""
    ratio = likelihood_ratio(noise, knots, shift)
    return np.minimum(ratio, largest_entry(np.interp(_X, knots, ratio), masses(noise), n))
