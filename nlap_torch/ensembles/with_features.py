"""Planted submatrices whose rows have features: that mark the block, or that give its signs."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy.optimize import brentq

from nlap_torch.ensembles.models import PlantedSubmatrix, Size
from nlap_torch.ensembles.noises import NoiseLike
from nlap_torch.errors import NlapError

# So many features tell something, and the others are noise.
_TELLING_FEATURES = 2


@dataclass(frozen=True, init=False)
class _WithFeatures(PlantedSubmatrix):
    features: int = 8

    def _set(self, **values: object) -> None:
        """The features come first among the arguments, unlike a dataclass's own new fields."""
        for name, value in values.items():
            object.__setattr__(self, name, value)
        self.__post_init__()
        if not (isinstance(self.features, Integral) and self.features >= 1):
            raise NlapError(f"features must be a whole number, 1 or more; got {self.features}.")

    @property
    def direction(self) -> np.ndarray:
        """The unit vector (features,) along which they tell: (1, 1, 0, …)/√2."""
        telling = np.arange(self.features) < _TELLING_FEATURES
        return telling / math.sqrt(telling.sum())


@dataclass(frozen=True, init=False)
class MarkedSubmatrix(_WithFeatures):
    """A planted submatrix whose rows have standard normal features, which are shifted on the block.

    Args:
        features: How many each row has. Only the first two are shifted, along `direction`.
        separation: How far, in standard deviations. At 0 the features are useless.
        noise: The law of the noise's entries, in any form that `Ensemble` lists.
        shift: How far the block's entries are raised, in standard deviations of the noise.

    Raises:
        NlapError: If an argument is out of range.

    >>> import nlap_torch as nl
    >>> nl.MarkedSubmatrix(features=8, separation=1.0).sample(144, beta=[0, 0.9]).features.shape
    torch.Size([2, 144, 8])
    """

    separation: float = 1.0

    def __init__(
        self,
        features: int = 8,
        separation: float = 1.0,
        noise: NoiseLike = "gaussian",
        shift: float = 1.0,
    ) -> None:
        self._set(features=features, separation=separation, noise=noise, shift=shift)
        if not 0 <= separation < math.inf:
            raise NlapError(f"separation must be finite and not negative; got {separation}.")

    def draw_features(self, rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
        """Of shape (n, features), shifted where `signal` is not zero."""
        shifts = np.outer(signal != 0, self.separation * self.direction)
        return rng.standard_normal(shifts.shape) + shifts

    def floor_with_features(self, depth: int) -> float:
        """The floor without features at this `depth`, times exp(−separation²/2)."""

        # Each step has μ² = β²·exp(s²)·exp(the last μ²), and the threshold is where μ reaches 1.
        def excess(first_squared: float) -> float:
            squared = first_squared
            for _ in range(depth):
                squared = first_squared * math.exp(min(squared, 2))
            return squared - 1

        return math.sqrt(brentq(excess, 0, 1)) * math.exp(-(self.separation**2) / 2)


class SignedBlock(PlantedSubmatrix):
    """A planted submatrix whose signal is +1 or −1 on each row, with no features."""

    balanced_signs = True

    def draw_signal(self, rng: np.random.Generator, n: Size, beta: float) -> np.ndarray:
        """A vector, (n,), that is +1 or −1 at random on a random block's rows, and 0 elsewhere."""
        block = super().draw_signal(rng, n, beta)
        return block * rng.choice((-1, 1), len(block))


@dataclass(frozen=True, init=False)
class SignedSubmatrix(_WithFeatures, SignedBlock):
    """A block whose signal is +1 or −1 on each row, so that the degrees say nothing of it.

    Every row has standard normal features c. On the block, its sign is that of `direction`·c plus
    some noise.

    Args:
        features: How many each row has. Only the first two give the sign.
        blur: The standard deviation of that noise. At 0 the features give the sign exactly.
        noise: The law of the noise's entries, in any form that `Ensemble` lists.
        shift: How far the block's entries are raised or lowered, in standard deviations.

    Raises:
        NlapError: If an argument is out of range.

    >>> import nlap_torch as nl
    >>> sample = nl.SignedSubmatrix(features=2, blur=0).sample(100, beta=1.0)
    >>> in_block = sample.signal != 0
    >>> bool((sample.signal.sign() == sample.features.sum(-1).sign())[in_block].all())
    True
    """

    blur: float = 0.3

    def __init__(
        self,
        features: int = 8,
        blur: float = 0.3,
        noise: NoiseLike = "gaussian",
        shift: float = 1.0,
    ) -> None:
        self._set(features=features, blur=blur, noise=noise, shift=shift)
        if not 0 <= blur < math.inf:
            raise NlapError(f"blur must be finite and not negative; got {blur}.")

    def draw_features(self, rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
        """Of shape (n, features), and negated where they would give `signal` the wrong sign."""
        features = rng.standard_normal((len(signal), self.features))
        leanings = features @ self.direction + self.blur * rng.standard_normal(len(signal))
        features[leanings * signal < 0] *= -1
        return features

    def floor_with_features(self, depth: int) -> float | None:
        """At `depth` 1, the root of β²·(cosh μ² + ρ²·sinh μ²) = 1 with μ = βρ. Else None."""
        if depth > 1:
            return None
        # The mean square of the sign's conditional mean, by the arcsine law of two Gaussians.
        rho_squared = 2 / math.pi * math.asin(1 / (1 + self.blur**2))

        def excess(beta: float) -> float:
            mu_squared = beta**2 * rho_squared
            return beta**2 * (math.cosh(mu_squared) + rho_squared * math.sinh(mu_squared)) - 1

        return float(brentq(excess, 0, 1))
