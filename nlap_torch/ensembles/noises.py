"""The law of the noise's entries. The theory uses these too, so they need no torch."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr

from nlap_torch.errors import NlapError, require_choice

if TYPE_CHECKING:
    from torch import Tensor

# A noise that has only a `sample` is known through this many draws from a fixed seed.
_REFERENCE_SIZE = 2_000_000
# A noise with no name is stored as its quantiles at these probabilities, which crowd into the
# tails. They are part of the format of a σ's file.
_QUANTILE_LEVELS = ndtr(np.linspace(-4.5, 4.5, 721))
# A tail that falls as x^−α has only the moments below α. The theorem needs the fourth.
_NEEDED_MOMENT = 4
# α is estimated from the largest one in so many of the entries, but from no fewer than so many.
_TAIL_ONE_IN = 1000
_FEWEST_TAIL_ENTRIES = 20
# In a sample that is mostly at its mean the tail starts at 0, which cannot be divided by.
_LOWEST_TAIL_START = 1e-9
# Below this, draws from Student's t overflow.
_LEAST_FREEDOM = 0.5

BasicLaw: TypeAlias = Literal["normal", "uniform"]
Draw: TypeAlias = Callable[[BasicLaw], "Tensor"]
_Entries = TypeVar("_Entries", np.ndarray, "Tensor")


class Noise:
    """The law of the noise's independent entries. Subclass it to give an ensemble your own.

    A subclass needs only `sample`, in any units. Its draws are brought to mean 0 and variance 1,
    and are then called standard. The theory works from two million of them, unless the subclass
    gives its `cdf` too.

    Attributes:
        name: What reports call this noise. It is `"empirical"` unless a subclass sets it.
        diagonal: The standard deviation on a symmetric matrix's diagonal, relative to the other
            entries. It is 1 by default, √2 for the GOE, and 0 for a graph, which has no loops.

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> class Uniform(nl.Noise):
    ...     def sample(self, rng, size):
    ...         return rng.uniform(0, 10, size)
    >>> entries = Uniform().standard(np.random.default_rng(0), 100_000)
    >>> round(float(entries.std()), 1)
    1.0
    """

    name: ClassVar[str] = "empirical"
    diagonal: ClassVar[float] = 1.0

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw entries in any units. Every subclass defines this.

        Several threads may call it at once, each with an `rng` of its own.

        Args:
            rng: The source of randomness. Use no other, or a seed will not fix the draws.
            size: How many entries to draw.

        Returns:
            Independent finite entries, (size,).

        Raises:
            NlapError: If the subclass has not defined it.
        """
        raise NlapError(f"{type(self).__name__} needs a method sample(self, rng, size).")

    def standard(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw entries of mean 0 and variance 1, as matrices are filled with.

        By default these are `sample`'s, less an estimated mean and divided by an estimated standard
        deviation. Override it if you know the two exactly.

        Args:
            rng: The source of randomness.
            size: How many entries to draw.

        Returns:
            Independent standard entries, (size,).

        Raises:
            NlapError: If `sample` gives the wrong shape, or values that are constant or not finite.
        """
        mean, deviation = self._mean_and_deviation
        return (np.asarray(self.sample(rng, size), float) - mean) / deviation

    def on_device(self, draw: Draw) -> Tensor | None:
        """Draw standard entries on a GPU. Override it to save copying them from the CPU.

        Args:
            draw: `draw("normal")` gives a new tensor of standard normals, and `draw("uniform")` one
                of uniforms on [0, 1). Each is on the device, has the shape (batch, rows, columns),
                and may be changed in place.

        Returns:
            Independent standard entries in that shape. The default is None, which has `standard`
            draw them on the CPU.
        """
        return None

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """The distribution function of the standard entries. By default it is an estimate.

        Args:
            x: Points in any shape, in standard deviations from the mean.

        Returns:
            For each point, the probability that a standard entry is no greater.
        """
        entries = self._sorted_reference
        return entries.searchsorted(x, "right") / len(entries)

    @property
    def heavy(self) -> bool:
        """Whether the fourth moment is infinite, so that the theorem fails without a transform.

        By default this is judged by Hill's estimator, from the largest thousandth of the draws.
        """
        return self._inverse_tail_exponent > 1 / _NEEDED_MOMENT

    def description(self) -> dict[str, Any]:
        """What a σ's file stores of this noise.

        Returns:
            JSON values from which a noise like this one can be built without its class. That is a
            `name`, with the parameters of a built-in noise or else the standard entries'
            `quantiles`.
        """
        return StoredNoise.of_sample(self._sorted_reference).description()

    @cached_property
    def _inverse_tail_exponent(self) -> float:
        sizes = np.sort(np.abs(self._sorted_reference))
        tail = sizes[-max(_FEWEST_TAIL_ENTRIES, len(sizes) // _TAIL_ONE_IN) :]
        return float(np.log(tail / max(tail[0], _LOWEST_TAIL_START)).mean())

    def _reference(self) -> np.ndarray:
        """The values from which all that a subclass does not say is estimated."""
        values = np.asarray(self.sample(np.random.default_rng(0), _REFERENCE_SIZE), float)
        if values.shape != (_REFERENCE_SIZE,):
            raise NlapError(f"{type(self).__name__}.sample must give an array of `size` numbers.")
        return values

    @cached_property
    def _mean_and_deviation(self) -> tuple[float, float]:
        values = self._reference()
        if not (np.isfinite(values).all() and np.ptp(values) > 0):
            raise NlapError("The noise must be finite and must vary. Check where it comes from.")
        return float(values.mean()), float(values.std())

    @cached_property
    def _sorted_reference(self) -> np.ndarray:
        mean, deviation = self._mean_and_deviation
        return (np.sort(self._reference()) - mean) / deviation


class Resampled(Noise):
    """Draws from given values, such as the entries of a user's matrix."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.asarray(values, float).ravel()

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.values[rng.integers(len(self.values), size=size)]

    def _reference(self) -> np.ndarray:
        return self.values


class SciPyDistribution(Protocol):
    """A frozen SciPy distribution, such as `stats.logistic()`."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> np.ndarray: ...


class FromSciPy(Noise):
    """Draws from a SciPy distribution."""

    def __init__(self, law: SciPyDistribution) -> None:
        self.law = law

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.law.rvs(size=size, random_state=rng)


@dataclass(frozen=True)
class _Parametric(Noise):
    """A noise that is standard as it is drawn, and that its name and its fields describe."""

    def standard(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.sample(rng, size)

    def description(self) -> dict[str, Any]:
        return {"name": self.name} | asdict(self)


@dataclass(frozen=True)
class _LightTailed(_Parametric):
    """A noise that has every moment, whatever its fields are."""

    @property
    def heavy(self) -> bool:
        return False


@dataclass(frozen=True)
class StoredNoise(_Parametric):
    """What a σ's file remembers of a noise that has no name."""

    quantiles: tuple[float, ...]

    @staticmethod
    def of_sample(entries: np.ndarray) -> StoredNoise:
        """The law of entries that are standard already."""
        return StoredNoise(tuple(np.quantile(entries, _QUANTILE_LEVELS).tolist()))

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "quantiles": list(self.quantiles)}

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.interp(rng.random(size), _QUANTILE_LEVELS, self.quantiles)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.quantiles, _QUANTILE_LEVELS, left=0, right=1)


@dataclass(frozen=True)
class Gaussian(_LightTailed):
    """Standard normal entries. A symmetric matrix of them is from the GOE."""

    name = "gaussian"
    diagonal = math.sqrt(2)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_normal(size)

    def on_device(self, draw: Draw) -> Tensor:
        return draw("normal")

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return ndtr(x)


@dataclass(frozen=True)
class Sign(_LightTailed):
    """+1 or −1 with equal probability, as for the edges and non-edges of a random graph."""

    name = "sign"
    diagonal = 0.0

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        random_bytes = np.frombuffer(rng.bytes(size // 8 + 1), np.uint8)
        bits = np.unpackbits(random_bytes, count=size)
        return 2 * bits.view(np.int8) - 1

    def on_device(self, draw: Draw) -> Tensor:
        bits = draw("uniform").ge_(0.5)
        return bits.mul_(2).sub_(1)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return 0.5 * (x >= -1) + 0.5 * (x >= 1)


@dataclass(frozen=True)
class Student(_Parametric):
    """Student's t. At 2 degrees of `freedom` or fewer it has no variance, and is left unscaled."""

    name = "student"
    freedom: float = 3.0

    def __post_init__(self) -> None:
        if not _LEAST_FREEDOM <= self.freedom < math.inf:
            raise NlapError(
                f"freedom must be {_LEAST_FREEDOM} or more, or draws overflow; got {self.freedom}."
            )

    @property
    def _unscaled_deviation(self) -> float:
        if self.freedom <= 2:
            return 1.0
        return math.sqrt(self.freedom / (self.freedom - 2))

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_t(self.freedom, size) / self._unscaled_deviation

    def on_device(self, draw: Draw) -> Tensor:
        # Bailey's polar method.
        power = _positive_uniform(draw).pow_(-2 / self.freedom)
        radius = (power - 1).mul_(self.freedom).sqrt_()
        angle = draw("uniform").mul_(math.tau)
        return radius * angle.cos_() / self._unscaled_deviation

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return stdtr(self.freedom, x * self._unscaled_deviation)

    @property
    def heavy(self) -> bool:
        return self.freedom <= _NEEDED_MOMENT


@dataclass(frozen=True)
class Laplace(_LightTailed):
    """Exponential on both sides."""

    name = "laplace"
    _SCALE = math.sqrt(0.5)  # The variance is twice its square.

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.laplace(0, self._SCALE, size)

    def on_device(self, draw: Draw) -> Tensor:
        # The logarithm of this is a difference of two exponential variables.
        ratio = _positive_uniform(draw) / _positive_uniform(draw)
        return ratio.log_() * self._SCALE

    def cdf(self, x: np.ndarray) -> np.ndarray:
        tail = np.exp(-math.sqrt(2) * np.abs(x)) / 2
        return np.where(x < 0, tail, 1 - tail)


@dataclass(frozen=True)
class Contaminated(_LightTailed):
    """Gaussian, but a share `contamination` of the entries is `inflation` times as wide."""

    name = "contaminated"
    contamination: float = 0.05
    inflation: float = 5.0

    def __post_init__(self) -> None:
        if not (0 <= self.contamination <= 1 and self.inflation > 0):
            raise NlapError("contamination is a share in [0, 1], and inflation is positive.")

    @property
    def _unscaled_deviation(self) -> float:
        return math.sqrt(1 + self.contamination * (self.inflation**2 - 1))

    def _mix(self, normal: _Entries, uniform: _Entries) -> _Entries:
        is_wide = uniform < self.contamination
        # Arithmetic serves arrays and tensors alike, as `where` would not.
        widths = 1 + (self.inflation - 1) * is_wide
        return normal * widths / self._unscaled_deviation

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._mix(rng.standard_normal(size), rng.random(size))

    def on_device(self, draw: Draw) -> Tensor:
        return self._mix(draw("normal"), draw("uniform"))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        unscaled = x * self._unscaled_deviation
        narrow = ndtr(unscaled)
        wide = ndtr(unscaled / self.inflation)
        return (1 - self.contamination) * narrow + self.contamination * wide


def _positive_uniform(draw: Draw) -> Tensor:
    """Uniform on (0, 1], so that it can be divided by."""
    return 1 - draw("uniform")


NoiseLike: TypeAlias = Noise | str | Mapping[str, object] | SciPyDistribution | ArrayLike
NOISES: dict[str, type[Noise]] = {
    kind.name: kind for kind in (Gaussian, Sign, Student, Laplace, Contaminated)
}


def as_noise(noise: object) -> Noise:
    """Accept a Noise, a name, a description, a SciPy distribution or an array of values."""
    if isinstance(noise, Noise):
        return noise
    if isinstance(noise, str):
        return _from_description({"name": noise})
    if isinstance(noise, Mapping):
        return _from_description(noise)
    if hasattr(noise, "rvs"):
        return FromSciPy(cast(SciPyDistribution, noise))
    values = cast(ArrayLike, noise)
    if np.ndim(values) == 0:
        raise NlapError(f"noise must be a name, an nl.Noise, a SciPy law or values; got {noise!r}.")
    return Resampled(values)


def _from_description(description: Mapping[str, Any]) -> Noise:
    """The inverse of `Noise.description`."""
    parameters = dict(description)
    name = parameters.pop("name", None)
    if name == StoredNoise.name and len(parameters.get("quantiles", ())) == len(_QUANTILE_LEVELS):
        return StoredNoise(tuple(parameters["quantiles"]))
    require_choice("noise", name, NOISES)
    try:
        return NOISES[name](**parameters)
    except TypeError as error:
        raise NlapError(f"The {name} noise does not take {parameters}. Leave that out.") from error


def robust_spread(quartiles: np.ndarray) -> float:
    """The standard deviation of a Gaussian with these first and last quartiles."""
    return float((quartiles[-1] - quartiles[0]) / (2 * ndtri(0.75)))
