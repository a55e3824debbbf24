"""The `ensemble.*` settings, and the ensemble that they describe."""

import zlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from nlap_torch.ensembles.communities import Communities
from nlap_torch.ensembles.models import (
    Bicluster,
    Ensemble,
    PlantedClique,
    PlantedSubmatrix,
    SparseBiasedPCA,
)
from nlap_torch.ensembles.noises import NOISES, Noise, NoiseLike, Resampled, as_noise
from nlap_torch.ensembles.with_features import MarkedSubmatrix, SignedSubmatrix
from nlap_torch.errors import NlapError
from nlap_torch.schema import Settings, one_of

# The keys that each noise and each model reads. Any other has to stay at its default.
_NOISE_KEYS = {"student": {"freedom"}, "contaminated": {"contamination", "inflation"}}
_BLOCK_KEYS = {"noise", "shift", "background", "reading"}
_MODEL_KEYS = {
    "submatrix": _BLOCK_KEYS,
    "bicluster": _BLOCK_KEYS | {"balance"},
    "marked": _BLOCK_KEYS | {"features", "separation"},
    "signed": _BLOCK_KEYS | {"features", "blur"},
    "clique": set(),
    "communities": {"degree"},
    "sparse_pca": {"eta", "density", "sparsity"},
}


class EnsembleSettings(Settings):
    """The random matrices to train on or to study. conf/ensemble/ explains each key."""

    model: Annotated[str, one_of(_MODEL_KEYS)] = "submatrix"
    noise: Annotated[str, one_of(NOISES)] = "gaussian"
    eta: str | list[float] = "delta"  # A name, or a list of equally likely values.
    density: float | None = None
    sparsity: Literal["subset", "independent"] = "subset"
    shift: PositiveFloat = 1.0
    balance: PositiveFloat = 1.0
    freedom: float = 3.0
    contamination: float = 0.05
    inflation: float = 5.0
    background: str | None = None
    reading: dict[str, Any] = Field(default_factory=dict)  # Flags for reading the background.
    features: PositiveInt = 8
    separation: NonNegativeFloat = 1.0
    blur: NonNegativeFloat = 0.3
    degree: PositiveFloat = 4.0
    later = (
        "degree",
        "features",
        "separation",
        "blur",
        "shift",
        "balance",
        "freedom",
        "contamination",
        "inflation",
        "background",
        "reading",
    )

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        given = self.changed() - {"model"}
        ignored = given - _MODEL_KEYS[self.model] - _NOISE_KEYS.get(self.noise, set())
        if ignored:
            owner = f"{self.model} model"
            if self.takes_noise:
                owner += f" with {self.noise} noise"
            raise ValueError(f"the {owner} has no {min(ignored)}. Leave that out.")
        if self.background and "noise" in given:
            raise ValueError("background is the noise. Leave out noise, or set it to gaussian.")
        if self.reading and not self.background:
            raise ValueError("reading says how to read a background. Give one.")
        if not self.background:  # Stored settings must still parse once that file has gone.
            self.build()
        return self

    @property
    def takes_noise(self) -> bool:
        """Whether the model's noise can be chosen."""
        return "noise" in _MODEL_KEYS[self.model]

    @property
    def title(self) -> str:
        """For a caption."""
        if self.model == "sparse_pca":
            return f"Sparse biased PCA with η = {self.eta}"
        if self.model in ("marked", "signed"):
            return f"{self.model.title()} submatrix with {self.features} features"
        if self.background:
            return f"Planted {self.model} in {self.background}"
        if self.noise != "gaussian":
            return f"Planted {self.model} in {self.noise} noise"
        return f"Planted {self.model}"

    def build(self, noise: NoiseLike | None = None) -> Ensemble:
        """The ensemble itself, in a user's own `noise` if one is given."""
        if self.model == "sparse_pca":
            return SparseBiasedPCA(eta=self.eta, density=self.density, sparsity=self.sparsity)
        if self.model == "clique":
            return PlantedClique()
        if self.model == "communities":
            return Communities(self.degree)
        if noise is None:
            noise = self._noise()
        if self.model == "marked":
            return MarkedSubmatrix(self.features, self.separation, noise, self.shift)
        if self.model == "signed":
            return SignedSubmatrix(self.features, self.blur, noise, self.shift)
        if self.model == "bicluster":
            return Bicluster(noise=noise, shift=self.shift, balance=self.balance)
        return PlantedSubmatrix(noise=noise, shift=self.shift)

    def fingerprint(self) -> int | None:
        """A checksum of the background, to notice a run being resumed on another."""
        if not self.background:
            return None
        return zlib.crc32(_background(self.background, self.reading).values.tobytes())

    def _noise(self) -> Noise:
        if self.background:
            return _background(self.background, self.reading)
        options = {key: getattr(self, key) for key in _NOISE_KEYS.get(self.noise, ())}
        return as_noise({"name": self.noise, **options})


def _background(name: str, reading: Mapping[str, object]) -> Resampled:
    """Noise that is drawn from a file's entries. A run asks for it twice, and reads it once."""
    path = Path(name).expanduser()
    version = (path.resolve(), path.stat().st_mtime_ns if path.exists() else 0)
    return _read_background(str(path), version, tuple(reading.items()))


@lru_cache(maxsize=1)
def _read_background(path: str, version: object, reading: tuple[Any, ...]) -> Resampled:
    """`version` changes with the working folder, and when the file is rewritten."""
    # Only a run with a background pays for importing the readers.
    from nlap_torch.find.background import noise_entries

    try:
        values = noise_entries(path, dict(reading))
    except TypeError as error:
        raise NlapError(
            f"ensemble.reading takes the reading flags of nlap find: {error}"
        ) from error
    except NlapError as error:
        raise NlapError(
            f"ensemble.background: {error} (A reading flag such as --select A is "
            "+ensemble.reading.select=A here.)"
        ) from error
    if len(np.unique(values)) <= 2:
        raise NlapError(f"{path} has two values or fewer, like a graph. Use ensemble=clique.")
    return Resampled(values)
