"""The law η of the signal's non-zero entries."""

import math
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from nlap_torch.errors import AssumptionError, NlapError, require_choice

MAX_SHIFT = 60.0
_MAX_ATOMS = 400
_ROOT_TAU = math.sqrt(math.tau)


class Law:
    """A law on finitely many `atoms`. Continuous laws integrate through such atoms too.

    >>> law = Law([-1, 2], [0.25, 0.75])
    >>> law.m1, law.m2
    (1.25, 3.25)
    """

    def __init__(self, atoms: Any, weights: Any = None) -> None:
        try:
            atoms = np.asarray(atoms, dtype=float).ravel()
            weights = np.ones_like(atoms) if weights is None else np.asarray(weights, float).ravel()
        except (TypeError, ValueError) as error:
            raise NlapError(
                "η must be 'delta', 'half_normal', a number, a {value: probability} mapping, "
                "a SciPy distribution or a sample."
            ) from error
        if not (len(atoms) and np.isfinite(atoms).all() and atoms.shape == weights.shape):
            raise NlapError("η needs one or more finite values, with one probability each.")
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise NlapError("η's probabilities must be non-negative and not all zero.")
        self._values, merged = np.unique(atoms[weights > 0], return_inverse=True)
        self._chances = np.bincount(merged, weights[weights > 0]) / weights.sum()
        self.m1 = float(self._chances @ self._values)
        self.m2 = float(self._chances @ self._values**2)
        if self.m1 <= 1e-12 * math.sqrt(self.m2):
            raise AssumptionError(
                f"η has mean {self.m1:.3g}, and the theorem needs a positive mean: degrees say "
                "nothing about a signal that is not biased. If the mean is negative, negate η."
            )
        self.signed = bool(self._values[0] < 0)
        self.atoms, self.weights = _condense(self._values, self._chances)
        self._largest = float(np.abs(self.atoms).max())

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Independent draws."""
        return rng.choice(self._values, size, p=self._chances)

    def reach(self, c: float) -> float:
        """How far the shift c·y carries a Gaussian."""
        return c * self._largest

    def shifted_density(self, x: np.ndarray, c: float, power: int = 2) -> np.ndarray:
        """E[y^power·φ(x − cy)]. Shifts are capped where any usable σ has long been flat."""
        if (
            len(self.atoms) == 1
        ):  # The planted submatrix, which tuning asks about thousands of times.
            distance = x - min(c * self._largest, MAX_SHIFT)
            return np.exp(-0.5 * distance * distance) * (self._largest**power / _ROOT_TAU)
        distance = x[:, None] - np.clip(c * self.atoms, -MAX_SHIFT, MAX_SHIFT)
        return np.exp(-0.5 * distance * distance) @ (self.weights * self.atoms**power / _ROOT_TAU)


class Continuous(Law):
    """A law given by its quantiles from below (`ppf`) and from above (`isf`)."""

    def __init__(self, ppf: Any, isf: Any) -> None:
        # Gauss-Legendre in the probability, on panels that shrink towards both tails.
        edges = np.concatenate([[0], np.geomspace(1e-16, 0.04, 28), [0.1, 0.2, 0.3, 0.4, 0.5]])
        nodes, weights = np.polynomial.legendre.leggauss(6)
        half = np.diff(edges)[:, None] / 2
        tail = (edges[:-1, None] + half * (nodes + 1)).ravel()
        super().__init__(np.append(ppf(tail), isf(tail)), np.tile((half * weights).ravel(), 2))
        self._ppf = ppf

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._ppf(rng.uniform(1e-16, 1, size))


class HalfNormal(Continuous):
    """|N(0, 1)|, for which the average over y has a closed form."""

    _CLOSED_UP_TO = 4.0

    def __init__(self) -> None:
        super().__init__(lambda p: -ndtri((1 - p) / 2), lambda p: -ndtri(p / 2))
        self.m1, self.m2, self.signed = math.sqrt(2 / math.pi), 1.0, False

    def reach(self, c: float) -> float:
        return 2 * c if c <= self._CLOSED_UP_TO else super().reach(c)

    def shifted_density(self, x: np.ndarray, c: float, power: int = 2) -> np.ndarray:
        if c > self._CLOSED_UP_TO or power != 2:
            return super().shifted_density(x, c, power)
        # Given cy + g = x, y is a Gaussian cut at zero; t is its mean in standard deviations.
        variance = 1 + c * c
        t = c / math.sqrt(variance) * x
        second_moment = (1 + t * t) * ndtr(t) + t * np.exp(-0.5 * t * t) / _ROOT_TAU
        return np.exp(-0.5 / variance * x * x) * second_moment * (2 / _ROOT_TAU / variance**1.5)


@cache
def _named(name: str) -> Law:
    require_choice("η", name, ("delta", "half_normal"))
    return Law(1.0) if name == "delta" else HalfNormal()


def as_law(eta: Any) -> Law:
    """Accept a name, a number, {value: probability}, a SciPy distribution or a sample."""
    if isinstance(eta, Law):
        return eta
    if isinstance(eta, str):
        return _named(eta)
    if isinstance(eta, Mapping):
        return Law(list(eta), list(eta.values()))
    if hasattr(eta, "ppf") or hasattr(eta, "icdf"):
        return _from_scipy(eta)
    return Law(eta)


def _from_scipy(eta: Any) -> Law:
    ppf, isf = (eta.ppf, eta.isf) if hasattr(eta, "ppf") else (eta.icdf, eta.iccdf)
    # SciPy can return a finite value for a moment that diverges, so the tails are examined.
    tails = np.array([1e-10, 1e-14])
    nearer, further = tails * np.maximum(np.abs(ppf(tails)), np.abs(isf(tails))) ** 3
    if not further <= 0.9 * nearer:
        raise AssumptionError(
            "η has no finite third moment, which the theorem needs. Truncate its tail."
        )
    if hasattr(eta, "pmf") and eta.pmf(ppf(0.5)) > 0:
        listed = getattr(getattr(eta, "dist", eta), "xk", None)
        if listed is None:
            values = np.arange(ppf(1e-15), isf(1e-15) + 1)
        else:
            values = listed - listed[0] + eta.support()[0]
        return Law(values, eta.pmf(values))
    return Continuous(ppf, isf)


def _condense(values: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shrink a large sample to two atoms per bin that share the bin's first three moments."""
    if len(values) <= _MAX_ATOMS:
        return values, chances
    # Bins are even near the origin and widen in the tails.
    spread = np.arcsinh(values / math.sqrt(chances @ values**2))
    cuts = spread.searchsorted(np.linspace(spread[0], spread[-1], _MAX_ATOMS // 2 + 1)[:-1])
    atoms, weights = [], []
    for first, end in pairwise(np.unique(np.append(cuts, len(values)))):
        y, mass = values[first:end], chances[first:end].sum()
        p = chances[first:end] / mass
        mean = p @ y
        variance = p @ (y - mean) ** 2
        skew = p @ (y - mean) ** 3 / (2 * variance) if variance else 0.0
        arm = math.sqrt(variance + skew**2)
        upper = 0.5 - skew / (2 * arm) if arm else 0.5
        atoms += [mean + skew - arm, mean + skew + arm]
        weights += [mass * (1 - upper), mass * upper]
    return np.array(atoms), np.array(weights)
