"""What a model has taken from its training data besides its weights. It is saved with σ."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import number, numbers


@dataclass(frozen=True)
class _Numbers:
    """A record that refuses anything but finite numbers where it declares floats."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is float:
                value = getattr(self, field.name)
                if not (isinstance(value, float) and math.isfinite(value)):
                    object.__setattr__(self, field.name, number(field.name, value))


class Conversion(NamedTuple):
    """The map (entry − centre) / scale."""

    centre: float
    scale: float


@dataclass(frozen=True)
class Units(_Numbers):
    """From a user's units to the theory's, where noise has mean 0 and variance 1/√(mn).

    Attributes:
        centre: The noise's mean, in an m × n matrix with √(mn) = `size`.
        scale: Its standard deviation there, times √size.
        size: The size at which those two hold.
        centre_exponent: The centre goes as this power of the size.
        scale_exponent: The scale goes as this power of the size. It is ½ if entries are as widely
            spread in a matrix of any size, and 0 if their variance falls as 1/n.
    """

    centre: float
    scale: float
    size: float = 1.0
    centre_exponent: float = 0.0
    scale_exponent: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.scale, self.size) <= 0:
            raise NlapError("The scale and the size of a model's units must be positive.")

    def at(self, sides: Sequence[int]) -> Conversion:
        """For a matrix with these sides."""
        growth = math.sqrt(sides[0] * sides[-1]) / self.size
        return Conversion(
            centre=self.centre * growth**self.centre_exponent,
            scale=self.scale * growth**self.scale_exponent,
        )


@dataclass(frozen=True)
class Extent(_Numbers):
    """Bounds on matrices in the theory's units, beyond which they are plainly on another scale.

    Heavy tails raise the standard deviation and sparsity lowers the mean deviation. So the first
    tells when entries are too narrowly spread, and the second when too widely. Both are 1 or so.
    """

    lowest_mean_degree: float = -3.0
    highest_mean_degree: float = 3.0
    least_standard_deviation: float = 0.65
    greatest_mean_deviation: float = 1.5


@dataclass(frozen=True)
class Typical(_Numbers):
    """The medians of two statistics of the training matrices, and how far each strays."""

    mean_degree: float
    mean_degree_spread: float
    log_mean_deviation: float
    log_mean_deviation_spread: float


@dataclass(frozen=True)
class ProblemRecord:
    """The noise and the signal that a model's β* is for.

    Attributes:
        words: Both, for a reader: "a planted submatrix in Gaussian noise".
        noise: The law of the entries, as `Noise.description` gives it.
        eta: The law of the signal's entries: a name, or its `values` and `weights`.
        shift: How far a block is raised, in standard deviations of the noise.
        balance: That of `Bicluster`, or None for symmetric matrices.
        is_clique: Whether the block is a clique in a graph.
        balanced_signs: Whether the signal has both signs.
        features: The arguments that describe the row features of an ensemble that ships.
        density: The signal's share of the rows, if it is fixed.
        degree: The mean degree, if the matrices are sparse graphs with two communities.
    """

    words: str
    noise: Mapping[str, object]
    eta: str | Mapping[str, list[float]]
    shift: float
    balance: float | None
    is_clique: bool
    balanced_signs: bool = False
    features: Mapping[str, Any] | None = None
    density: float | None = None
    degree: float | None = None


@dataclass(frozen=True)
class SavedReadout(_Numbers):
    """From the top eigenvalues λ to a logit.

    Attributes:
        slope: A number for λ₁ alone, or else one for each eigenvalue. So is `origin`.
        centred: If so, the logit is √n·slope·(λ − origin − edge) + bias. Otherwise it is
            slope·(λ − origin) + bias.
        symmetric_edge: The edge of the bulk, up to a constant, for a symmetric matrix.
        compress: Whether λ is taken on the complement of the all-ones vector.
    """

    slope: float | list[float]
    bias: float
    centred: bool
    origin: float | list[float]
    symmetric_edge: float
    compress: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        ndim = int(isinstance(self.slope, list))
        slopes = numbers("slope", self.slope, ndim)
        if numbers("origin", self.origin, ndim).shape != slopes.shape or (ndim and len(slopes) < 2):
            raise NlapError("A readout needs one slope and one origin, or lists of one length.")

    @property
    def count(self) -> int:
        """How many eigenvalues it sees."""
        return len(self.slope) if isinstance(self.slope, list) else 1


@dataclass(frozen=True)
class Fitted:
    """Each part is None where it is not known.

    Attributes:
        units: Those of the training set. None if the model takes the theory's.
        extent: Where the training set lay, once it was in the theory's units.
        typical: Where its middle lay.
        reading: The flags that its files were read with.
        problem: What β* is for.
        readout: What makes σ a classifier.
        feature_names: Those of the training set's row features, for a field that keeps none.
    """

    units: Units | None = None
    extent: Extent | None = None
    typical: Typical | None = None
    reading: dict[str, Any] | None = None
    problem: ProblemRecord | None = None
    readout: SavedReadout | None = None
    feature_names: tuple[str, ...] | None = None

    @property
    def first_format(self) -> int:
        """The oldest format of `sigma.json` whose readers would not misread it."""
        has_several = self.readout is not None and self.readout.count > 1
        if has_several or (self.problem is not None and self.problem.degree is not None):
            return 4
        return 1 if self.units is None else 3

    def document(self) -> dict[str, Any]:
        """The parts that are known, as plain values."""
        parts = {name: part for name, part in asdict(self).items() if part is not None}
        for name in ("density", "degree"):  # Earlier releases do not know these entries.
            if self.problem is not None and getattr(self.problem, name) is None:
                del parts["problem"][name]
        return parts

    @staticmethod
    def parse(document: Mapping[str, Any]) -> "Fitted":
        """The inverse of `document`."""
        kinds: dict[str, Any] = {
            "units": Units,
            "extent": Extent,
            "typical": Typical,
            "reading": dict,
            "problem": ProblemRecord,
            "readout": SavedReadout,
        }
        try:
            records = dict(document.items())
            names = tuple(map(str, records.pop("feature_names", ()))) or None
            parts = {name: kinds[name](**part) for name, part in records.items()}
            return Fitted(**parts, feature_names=names)
        except (TypeError, KeyError, AttributeError) as error:
            raise NlapError('its entry "fitted" is damaged. Restore the file.') from error


NOTHING_FITTED = Fitted()
