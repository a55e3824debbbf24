"""The law η of the signal's non-zero entries.

The theory only ever averages over η. So every law, continuous or not, is held as a quadrature
rule: a few hundred `atoms` at most, with their `weights`.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from nlap_torch.errors import AssumptionError, NlapError, require_choice

# Shifts are capped here, where any usable σ has long been flat.
MAX_SHIFT = 60.0
# Every integral costs in proportion to the atoms, so a law with more is condensed to this many.
_MAX_ATOMS = 400
# A mean that is this small a part of the root mean square is zero but for rounding.
_NEGLIGIBLE_MEAN = 1e-12
# A tail ends at this probability, which float64 can hardly tell from 0 beside 1.
_SMALLEST_TAIL = 1e-16
# A discrete law with no end is listed until this much probability is left on either side.
_UNLISTED_TAIL = 1e-15
_NODES_PER_PANEL = 6
# If the third moment is finite, p·|quantile(p)|³ tends to 0 with p. From the first of these
# probabilities to the second it must fall to this share of its value, or lower.
_TAIL_PROBES = np.array([1e-10, 1e-14])
_REQUIRED_TAIL_DECAY = 0.9
_ROOT_TWO_PI = math.sqrt(math.tau)

Quantiles: TypeAlias = Callable[[np.ndarray], np.ndarray]


class Law:
    """A law on finitely many values.

    Args:
        atoms: The values, which may repeat.
        weights: Their probabilities, in any proportion. By default all are equally likely.

    Attributes:
        atoms: The nodes of a quadrature rule for the law, (k,).
        weights: The nodes' probabilities, (k,).
        m1: The mean.
        m2: The second moment.
        signed: Whether a value can be negative.

    Raises:
        NlapError: If these are not finite values with a probability each.
        AssumptionError: If the mean is not positive.

    >>> law = Law([-1, 2], [0.25, 0.75])
    >>> law.m1, law.m2
    (1.25, 3.25)
    """

    def __init__(self, atoms: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._values, self._probabilities = _distinct_values(*_checked(atoms, weights))
        self.m1 = float(self._probabilities @ self._values)
        self.m2 = float(self._probabilities @ self._values**2)
        if self.m1 <= _NEGLIGIBLE_MEAN * math.sqrt(self.m2):
            raise AssumptionError(
                f"η has mean {self.m1:.3g}, and the theorem needs a positive mean: degrees say "
                "nothing about a signal that is not biased. If the mean is negative, negate η."
            )
        self.signed = bool(self._values[0] < 0)
        self.atoms, self.weights = _condense(self._values, self._probabilities)
        self._largest = float(np.abs(self.atoms).max())

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """`size` independent draws."""
        return rng.choice(self._values, size, p=self._probabilities)

    def reach(self, c: float) -> float:
        """How far the shift c·y, for y drawn from this law, carries a Gaussian."""
        return c * self._largest

    def shifted_density(self, x: np.ndarray, c: float, power: int = 2) -> np.ndarray:
        """E[y^power·φ(x − cy)] at each x, where φ is the standard normal density."""
        shifts = np.clip(c * self.atoms, -MAX_SHIFT, MAX_SHIFT)
        distance = x[:, None] - shifts
        coefficients = self.weights * self.atoms**power / _ROOT_TWO_PI
        return np.exp(-0.5 * distance * distance) @ coefficients


class PointMass(Law):
    """One positive value, as in the planted submatrix.

    Tuning asks for its density thousands of times, and with one atom there is nothing to sum.
    """

    def __init__(self, value: float = 1.0) -> None:
        super().__init__(value)

    def shifted_density(self, x: np.ndarray, c: float, power: int = 2) -> np.ndarray:
        value = self._largest
        distance = x - min(c * value, MAX_SHIFT)
        return np.exp(-0.5 * distance * distance) * (value**power / _ROOT_TWO_PI)


class Continuous(Law):
    """A law given by its quantiles from below (`ppf`) and from above (`isf`)."""

    def __init__(self, ppf: Quantiles, isf: Quantiles) -> None:
        probabilities, weights = _rule_for_half_a_law()
        atoms = np.append(ppf(probabilities), isf(probabilities))
        super().__init__(atoms, np.tile(weights, 2))
        self._ppf = ppf

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._ppf(rng.uniform(_SMALLEST_TAIL, 1, size))


class HalfNormal(Continuous):
    """The absolute value of a standard normal, for which the average over y has a closed form."""

    # The closed form does not cap its shifts at MAX_SHIFT, so it serves only for small c.
    _CLOSED_FORM_UP_TO = 4.0

    def __init__(self) -> None:
        super().__init__(ppf=lambda p: -ndtri((1 - p) / 2), isf=lambda p: -ndtri(p / 2))
        self.m1 = math.sqrt(2 / math.pi)
        self.m2 = 1.0
        self.signed = False

    def reach(self, c: float) -> float:
        if c > self._CLOSED_FORM_UP_TO:
            return super().reach(c)
        return 2 * c

    def shifted_density(self, x: np.ndarray, c: float, power: int = 2) -> np.ndarray:
        if c > self._CLOSED_FORM_UP_TO or power != 2:
            return super().shifted_density(x, c, power)
        # Given cy + g = x, y is a Gaussian cut at zero; t is its mean in standard deviations.
        variance = 1 + c * c
        t = c / math.sqrt(variance) * x
        second_moment = (1 + t * t) * ndtr(t) + t * np.exp(-0.5 * t * t) / _ROOT_TWO_PI
        normalisation = 2 / _ROOT_TWO_PI / variance**1.5
        return np.exp(-0.5 / variance * x * x) * second_moment * normalisation


class SciPyLaw(Protocol):
    """A SciPy distribution of either kind, such as `stats.gamma(3)` or `stats.Normal(mu=1)`."""

    def support(self) -> tuple[float, float]: ...


LawLike: TypeAlias = Law | str | Mapping[float, float] | SciPyLaw | ArrayLike
LAWS: dict[str, Callable[[], Law]] = {"delta": PointMass, "half_normal": HalfNormal}


def as_law(eta: object) -> Law:
    """Accept a Law, a name, a number, {value: probability}, a SciPy distribution or a sample."""
    if isinstance(eta, Law):
        return eta
    if isinstance(eta, str):
        return _named(eta)
    if isinstance(eta, int | float):
        return PointMass(eta)
    if isinstance(eta, Mapping):
        return Law(list(eta), list(eta.values()))
    if hasattr(eta, "ppf") and hasattr(eta, "isf"):
        return _from_scipy(eta, ppf=eta.ppf, isf=eta.isf)
    if hasattr(eta, "icdf") and hasattr(eta, "iccdf"):
        return _from_scipy(eta, ppf=eta.icdf, isf=eta.iccdf)
    return Law(cast(ArrayLike, eta))


@cache
def _named(name: str) -> Law:
    require_choice("η", name, LAWS)
    return LAWS[name]()


def _from_scipy(distribution: Any, ppf: Callable[..., Any], isf: Callable[..., Any]) -> Law:
    _require_third_moment(ppf, isf)
    is_discrete = hasattr(distribution, "pmf") and distribution.pmf(ppf(0.5)) > 0
    if not is_discrete:
        return Continuous(ppf, isf)

    # `rv_discrete(values=...)` keeps its values in `xk`, as they were before any shift by `loc`.
    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        lowest, _ = distribution.support()
        values = family.xk - family.xk[0] + lowest
    else:
        values = np.arange(ppf(_UNLISTED_TAIL), isf(_UNLISTED_TAIL) + 1)
    return Law(values, distribution.pmf(values))


def _require_third_moment(ppf: Quantiles, isf: Quantiles) -> None:
    """SciPy can return a finite value for a moment that diverges, so the tails are examined."""
    sizes = np.maximum(np.abs(ppf(_TAIL_PROBES)), np.abs(isf(_TAIL_PROBES)))
    nearer, further = _TAIL_PROBES * sizes**3
    if not further <= _REQUIRED_TAIL_DECAY * nearer:
        raise AssumptionError(
            "η has no finite third moment, which the theorem needs. Truncate its tail."
        )


def _checked(atoms: ArrayLike, weights: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The atoms and their weights as flat arrays of floats."""
    try:
        values = np.asarray(atoms, float).ravel()
        masses = np.ones_like(values) if weights is None else np.asarray(weights, float).ravel()
    except (TypeError, ValueError) as error:
        raise NlapError(
            "η must be 'delta', 'half_normal', a number, a {value: probability} mapping, "
            "a SciPy distribution or a sample."
        ) from error
    if not (len(values) and np.isfinite(values).all() and values.shape == masses.shape):
        raise NlapError("η needs one or more finite values, with one probability each.")
    if not ((masses >= 0).all() and 0 < masses.sum() < np.inf):
        raise NlapError("η's probabilities must be non-negative and not all zero.")
    return values, masses


def _distinct_values(atoms: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values that can occur, in increasing order, and their probabilities."""
    possible = weights > 0
    values, positions = np.unique(atoms[possible], return_inverse=True)
    return values, np.bincount(positions, weights[possible]) / weights.sum()


def _rule_for_half_a_law() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights for probabilities from 0 to ½.

    The panels shrink towards 0, where a quantile function is steep.
    """
    tail_edges = np.geomspace(_SMALLEST_TAIL, 0.04, 28)
    edges = np.concatenate([[0], tail_edges, [0.1, 0.2, 0.3, 0.4, 0.5]])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    half_widths = np.diff(edges)[:, None] / 2
    probabilities = edges[:-1, None] + half_widths * (nodes + 1)
    return probabilities.ravel(), (half_widths * weights).ravel()


def _condense(values: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shrink a law on many sorted values to two atoms for each of a number of bins."""
    if len(values) <= _MAX_ATOMS:
        return values, probabilities
    atoms: list[float] = []
    weights: list[float] = []
    for first, end in pairwise(_bin_boundaries(values, probabilities)):
        bin_atoms, bin_weights = _two_point_rule(values[first:end], probabilities[first:end])
        atoms += bin_atoms
        weights += bin_weights
    return np.array(atoms), np.array(weights)


def _bin_boundaries(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Positions in `values`, for bins that are even near the origin and widen in the tails."""
    root_mean_square = math.sqrt(probabilities @ values**2)
    compressed = np.arcsinh(values / root_mean_square)
    edges = np.linspace(compressed[0], compressed[-1], _MAX_ATOMS // 2 + 1)
    starts = compressed.searchsorted(edges[:-1])
    return np.unique(np.append(starts, len(values)))


def _two_point_rule(
    values: np.ndarray, probabilities: np.ndarray
) -> tuple[list[float], list[float]]:
    """Two atoms, and their weights, that have the mass and the first three moments of a bin."""
    mass = probabilities.sum()
    shares = probabilities / mass
    mean = shares @ values
    variance = shares @ (values - mean) ** 2
    if variance == 0:
        return [mean, mean], [mass / 2, mass / 2]

    # A skewed bin moves both atoms towards its long tail, and weight away from it.
    offset = shares @ (values - mean) ** 3 / (2 * variance)
    half_gap = math.sqrt(variance + offset**2)
    upper_share = 0.5 - offset / (2 * half_gap)
    atoms = [mean + offset - half_gap, mean + offset + half_gap]
    return atoms, [mass * (1 - upper_share), mass * upper_share]
