"""What a transform of the entries gains, and the best transform. Predictions, not theorems.

Here f is the transform, z is an entry of the noise with density p, and the block is raised by
`shift`. Both are in standard deviations of the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from nlap_torch.ensembles.laws import Law
from nlap_torch.ensembles.noises import Noise, NoiseLike, as_noise
from nlap_torch.errors import AssumptionError, NlapError
from nlap_torch.sigma.functions import SigmaLike, on_arrays
from nlap_torch.sigma.outline import Outline

# Expectations over z are sums on a grid. It is even out to ±_BODY, and geometric from there, so as
# to hold a heavy tail.
_STEPS_PER_UNIT = 400
_STEP = 1 / _STEPS_PER_UNIT
_BODY = 12
_EVEN_PART = np.arange(-_BODY * _STEPS_PER_UNIT, _BODY * _STEPS_PER_UNIT + 1) * _STEP
_TAIL = np.geomspace(12.01, 1e7, 1500)
_GRID = np.concatenate([-_TAIL[::-1], _EVEN_PART, _TAIL])

# An f whose standard deviation is below this is a constant but for rounding.
_LEAST_SPREAD = 1e-12
# A density is raised to this before it is divided by.
_LEAST_DENSITY = 1e-15
# χ² is summed out to here, which is inside the range on which densities are known.
_CHI_SQUARED_REACH = 11

# Densities are smoothed by a Gaussian kernel. These noises are made of atoms, and need a wider one.
_DISCRETE_NOISES = ("empirical", "sign")
_BANDWIDTH = 0.005
_DISCRETE_BANDWIDTH = 0.08
# A sample's tails are thin on points. Where its density is below this, the kernel is wider still.
_TAIL_DENSITY = 0.01
_TAIL_BANDWIDTH = 0.4
# Added to a discrete noise's density, so that a likelihood ratio stays moderate past its last atom.
_BACKGROUND_DENSITY = 1e-6

# An entry near 1 in the transformed matrix, whose variance is 1/n, makes an eigenvalue of its own.
# A tenth of that already adds noise to λ₁.
_LARGEST_ENTRY = 0.13
# However small the matrix, an entry may lie this many standard deviations above the mean.
_ALWAYS_BEARABLE = 2.0
# So many caps are tried, down to one that is just above a likelihood ratio's mean of 1.
_CAPS_TRIED = 60
_LOWEST_CAP = 1.2


def gain(transform: SigmaLike, noise: NoiseLike = "gaussian", shift: float = 1.0) -> float:
    """The factor by which a transform f of the entries multiplies β. It is a prediction.

    Let z be the noise, standardised, and let a block be raised by μ. After f the matrix is a
    planted submatrix again, of strength β·gain, so every threshold is divided by::

        gain = (E f(z + μ) − E f(z)) / (μ·sd f(z))

    Args:
        transform: f, as a module or any function of one number, or a σ that has a transform. Of
            such a σ only f is taken, and not the noise or the shift that it was made for.
        noise: The law of the noise: a name, a `Noise`, a SciPy distribution or a sample.
        shift: μ, in standard deviations of the noise.

    Returns:
        The gain. It is 1 for a rising linear f, 0 for a constant, and negative if f lowers the
        block.

    Raises:
        AssumptionError: If f(z) has no finite variance.
        NlapError: If `shift` is not positive.

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> round(nl.gain(np.exp), 3)  # √(e − 1), the most that Gaussian noise allows.
    1.311
    """
    if not shift > 0:
        raise NlapError(f"shift must be positive; got {shift}.")
    stage = getattr(transform, "transform", None) if hasattr(transform, "outline") else None
    masses = _grid_masses(as_noise(noise))
    function = on_arrays(transform if stage is None else stage)

    possible = masses > 0
    z = _GRID[possible]
    masses = masses[possible]
    outside_block = function(z)
    inside_block = function(z + shift)
    with np.errstate(all="ignore"):
        mean = masses @ outside_block
        spread = math.sqrt(masses @ (outside_block - mean) ** 2)
    if not (math.isfinite(spread) and np.isfinite(inside_block).all()):
        raise AssumptionError("The transform has no variance under this noise. Bound it.")
    if spread <= _LEAST_SPREAD:
        return 0.0
    return float((masses @ inside_block - mean) / (shift * spread))


def own_gain(outline: Outline, law: Law, noise: NoiseLike | None = None) -> float:
    """The gain of a model's transform, under its own noise unless given another; 1 if it has none.

    Raises:
        AssumptionError: If the theory has no threshold for this model, law and noise.
    """
    stage = outline.transform
    if stage is None:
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
    factor = gain(stage.function, stage.noise if noise is None else noise, stage.shift)
    if factor <= 0:
        raise AssumptionError("This transform lowers the block or hides it, so β* is infinite.")
    return factor


def _grid_masses(noise: Noise) -> np.ndarray:
    """The probability that z is nearest to each point of the grid."""
    midpoints = (_GRID[1:] + _GRID[:-1]) / 2
    return np.diff(noise.cdf(midpoints), prepend=0, append=1)


class Densities(NamedTuple):
    """The density of an entry: p(x) outside the block, and p(x − shift) inside it."""

    outside_block: np.ndarray
    inside_block: np.ndarray


def densities(noise: Noise, x: np.ndarray, shift: float) -> Densities:
    """Both densities at each x. They are smoothed a little, so that a sample has them too."""
    grid = np.arange(-_BODY, _BODY + shift, _STEP)
    cell_edges = np.append(grid - _STEP / 2, grid[-1] + _STEP / 2)
    histogram = np.diff(noise.cdf(cell_edges)) / _STEP
    if noise.name in _DISCRETE_NOISES:
        body = _smoothed(histogram, _DISCRETE_BANDWIDTH)
        tails = _smoothed(histogram, _TAIL_BANDWIDTH)
        p = np.where(tails < _TAIL_DENSITY, tails, body) + _BACKGROUND_DENSITY
    else:
        p = _smoothed(histogram, _BANDWIDTH)
    return Densities(np.interp(x, grid, p), np.interp(x - shift, grid, p))


def _smoothed(histogram: np.ndarray, bandwidth: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d  # Most of the theory can do without this import.

    return gaussian_filter1d(histogram, bandwidth / _STEP, mode="nearest")


def likelihood_ratio(noise: Noise, x: np.ndarray, shift: float = 1.0) -> np.ndarray:
    """p(x − shift)/p(x), which by Cauchy-Schwarz is the transform of greatest gain."""
    outside_block, inside_block = densities(noise, x, shift)
    return inside_block / np.maximum(outside_block, _LEAST_DENSITY)


def has_best_gain(noise: Noise) -> bool:
    """A sample has no density. A transform can fit its atoms, so nothing bounds the gain on it."""
    return noise.name not in _DISCRETE_NOISES


def best_gain(noise: NoiseLike, shift: float = 1.0) -> float:
    """The likelihood ratio's gain: √χ²/shift, with χ² the divergence of the two densities.

    Unless the noise `has_best_gain`, it is that of a smoothed noise, and is no bound.
    """
    x = np.arange(-_CHI_SQUARED_REACH, _CHI_SQUARED_REACH, _STEP)
    outside_block, inside_block = densities(as_noise(noise), x, shift)
    terms = (inside_block - outside_block) ** 2 / np.maximum(outside_block, _LEAST_DENSITY)
    chi_squared = _STEP * terms.sum()
    return math.sqrt(chi_squared) / shift


def largest_entry(values: np.ndarray, weights: np.ndarray, n: float) -> float:
    """The highest cap on a likelihood ratio that leaves no entry too large for a matrix of size n.

    `values` are the ratio's values on the noise, and `weights` are their probabilities.
    """
    bearable_deviations = max(_LARGEST_ENTRY * math.sqrt(n), _ALWAYS_BEARABLE)
    highest_cap = max(values.max(), _LOWEST_CAP)
    for cap in np.geomspace(highest_cap, _LOWEST_CAP, _CAPS_TRIED):
        capped = np.minimum(values, cap)
        mean = weights @ capped
        deviation = math.sqrt(weights @ (capped - mean) ** 2)
        if cap - mean <= bearable_deviations * deviation:
            return float(cap)
    return _LOWEST_CAP


def bounded_ratio(noise: Noise, knots: np.ndarray, n: float, shift: float = 1.0) -> np.ndarray:
    """The likelihood ratio on the knots, capped where a matrix of size n could not bear it."""
    ratio = likelihood_ratio(noise, knots, shift)
    cap = largest_entry(np.interp(_GRID, knots, ratio), _grid_masses(noise), n)
    return np.minimum(ratio, cap)
