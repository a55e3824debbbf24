"""The law of the noise's entries. The theory uses these too, so they need no torch."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from nlap_torch.errors import NlapError, require_choice

_REFERENCE_SIZE = 2_000_000
_LEVELS = ndtr(np.linspace(-4.5, 4.5, 721))
# Draws on a device: "normal" or "uniform" to a fresh tensor.
Draw = Callable[[str], Any]


class Noise:
    """Independent entries. A subclass needs only `sample`, and is brought to mean 0, variance 1.

    The theory works from two million draws, unless the subclass gives its `cdf` too.
    """

    name: ClassVar[str] = "empirical"
    # The diagonal's size: the GOE doubles its variance, and a graph has no loops.
    diagonal: ClassVar[float] = 1.0

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """`size` independent entries."""
        raise NlapError(f"{type(self).__name__} needs a method sample(self, rng, size).")

    def standard(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """The same, on the scale of the theory."""
        centre, spread = self._moments
        return (np.asarray(self.sample(rng, size), float) - centre) / spread

    def on_device(self, draw: Draw) -> Any:
        """Standard entries from a device's own generator, or None to have them copied there."""
        return None

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """The distribution function of the standard entries."""
        return self._sorted.searchsorted(x, "right") / len(self._sorted)

    @property
    def heavy(self) -> bool:
        """Whether there is no fourth moment, by Hill's estimate from the largest thousandth."""
        sizes = np.sort(np.abs(self._sorted))[-max(20, len(self._sorted) // 1000) :]
        return bool(np.log(sizes / max(sizes[0], 1e-9)).mean() > 1 / 4)

    def description(self) -> dict[str, Any]:
        """Plain values from which `as_noise` builds a noise like this one."""
        return {"name": "empirical", "quantiles": np.quantile(self._sorted, _LEVELS).tolist()}

    def _reference(self) -> np.ndarray:
        values = np.asarray(self.sample(np.random.default_rng(0), _REFERENCE_SIZE), float)
        if values.shape != (_REFERENCE_SIZE,):
            raise NlapError(f"{type(self).__name__}.sample must give an array of `size` numbers.")
        return values

    @cached_property
    def _moments(self) -> tuple[float, float]:
        values = self._reference()
        if not (np.isfinite(values).all() and np.ptp(values) > 0):
            raise NlapError("The noise must be finite and must vary. Check where it comes from.")
        return float(values.mean()), float(values.std())

    @cached_property
    def _sorted(self) -> np.ndarray:
        return (np.sort(self._reference()) - self._moments[0]) / self._moments[1]


class Resampled(Noise):
    """Draws from given values, such as the entries of a user's matrix."""

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values, float).ravel()

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.values[rng.integers(len(self.values), size=size)]

    def _reference(self) -> np.ndarray:
        return self.values


class _FromScipy(Noise):
    def __init__(self, law: Any) -> None:
        self.law = law

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.law.rvs(size=size, random_state=rng)


@dataclass(frozen=True)
class _Named(Noise):
    """A noise that is standard as it is drawn, and that a few numbers describe."""

    def standard(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.sample(rng, size)

    @property
    def heavy(self) -> bool:
        return False

    def description(self) -> dict[str, Any]:
        return {"name": self.name} | asdict(self)


@dataclass(frozen=True)
class Stored(_Named):
    """What a σ's file remembers of a noise that has no name."""

    quantiles: tuple[float, ...]

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.interp(rng.random(size), _LEVELS, self.quantiles)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.quantiles, _LEVELS, 0, 1)

    heavy = Noise.heavy


@dataclass(frozen=True)
class Gaussian(_Named):
    """The GOE."""

    name, diagonal = "gaussian", math.sqrt(2)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_normal(size)

    def on_device(self, draw: Draw) -> Any:
        return draw("normal")

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return ndtr(x)


@dataclass(frozen=True)
class Sign(_Named):
    """±1, as in a graph."""

    name, diagonal = "sign", 0.0

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(rng.bytes(size // 8 + 1), np.uint8), count=size)
        return 2 * bits.view(np.int8) - 1

    def on_device(self, draw: Draw) -> Any:
        return draw("uniform").ge_(0.5).mul_(2).sub_(1)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return 0.5 * (x >= -1) + 0.5 * (x >= 1)


@dataclass(frozen=True)
class Student(_Named):
    """Student's t. With no variance, at 2 degrees of freedom or fewer, it is left unscaled."""

    name = "student"
    freedom: float = 3.0

    def __post_init__(self) -> None:
        if not 0.5 <= self.freedom < math.inf:
            raise NlapError(f"freedom must be 0.5 or more, or draws overflow; got {self.freedom}.")

    @property
    def _spread(self) -> float:
        return math.sqrt(self.freedom / (self.freedom - 2)) if self.freedom > 2 else 1.0

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_t(self.freedom, size) / self._spread

    def on_device(self, draw: Draw) -> Any:
        """Bailey's polar method."""
        radius = ((1 - draw("uniform")).pow_(-2 / self.freedom) - 1).mul_(self.freedom).sqrt_()
        return radius * draw("uniform").mul_(math.tau).cos_() / self._spread

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return stdtr(self.freedom, x * self._spread)

    @property
    def heavy(self) -> bool:
        return self.freedom <= 4


@dataclass(frozen=True)
class Laplace(_Named):
    """Exponential on both sides."""

    name = "laplace"

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.laplace(0, math.sqrt(0.5), size)

    def on_device(self, draw: Draw) -> Any:
        return ((1 - draw("uniform")) / (1 - draw("uniform"))).log_() * math.sqrt(0.5)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        tail = np.exp(-math.sqrt(2) * np.abs(x)) / 2
        return np.where(x < 0, tail, 1 - tail)


@dataclass(frozen=True)
class Contaminated(_Named):
    """Gaussian, but a share `contamination` of the entries is `inflation` times as wide."""

    name = "contaminated"
    contamination: float = 0.05
    inflation: float = 5.0

    def __post_init__(self) -> None:
        if not (0 <= self.contamination <= 1 and self.inflation > 0):
            raise NlapError("contamination is a share in [0, 1], and inflation is positive.")

    @property
    def _spread(self) -> float:
        return math.sqrt(1 + self.contamination * (self.inflation**2 - 1))

    def _mixed(self, normal: Any, uniform: Any) -> Any:
        return normal * (1 + (self.inflation - 1) * (uniform < self.contamination)) / self._spread

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._mixed(rng.standard_normal(size), rng.random(size))

    def on_device(self, draw: Draw) -> Any:
        return self._mixed(draw("normal"), draw("uniform"))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        x, share = x * self._spread, self.contamination
        return (1 - share) * ndtr(x) + share * ndtr(x / self.inflation)


NOISES: dict[str, Any] = {
    kind.name: kind for kind in (Gaussian, Sign, Student, Laplace, Contaminated)
}


def as_noise(noise: Any) -> Noise:
    """Accept a Noise, a name, {"name": ..., options}, a SciPy distribution or an array of
    values.
    """
    if isinstance(noise, Noise):
        return noise
    if isinstance(noise, str):
        noise = {"name": noise}
    if isinstance(noise, Mapping):
        options = dict(noise)
        name = options.pop("name", None)
        if name == "empirical" and len(options.get("quantiles", ())) == len(_LEVELS):
            return Stored(tuple(options["quantiles"]))
        require_choice("noise", name, NOISES)
        try:
            return NOISES[name](**options)
        except TypeError as error:
            raise NlapError(f"The {name} noise does not take {options}. Leave that out.") from error
    if hasattr(noise, "rvs"):
        return _FromScipy(noise)
    if np.ndim(noise) == 0:
        raise NlapError(f"noise must be a name, an nl.Noise, a SciPy law or values; got {noise!r}.")
    return Resampled(noise)


def robust_spread(quartiles: np.ndarray) -> float:
    """The standard deviation of a Gaussian with these first and last quartiles."""
    return float((quartiles[-1] - quartiles[0]) / (2 * ndtri(0.75)))
