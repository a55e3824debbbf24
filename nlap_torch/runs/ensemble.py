"""Ensembles by name, as a config gives them."""

import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from nlap_torch.ensembles.models import (
    Bicluster,
    Ensemble,
    PlantedClique,
    PlantedSubmatrix,
    SparseBiasedPCA,
)
from nlap_torch.ensembles.noises import Noise, Resampled, as_noise
from nlap_torch.errors import NlapError
from nlap_torch.schema import Settings

_NOISE_KEYS = {"student": {"freedom"}, "contaminated": {"contamination", "inflation"}}
_BLOCK_KEYS = {"noise", "shift", "background", "reading"}
_MODEL_KEYS = {
    "submatrix": _BLOCK_KEYS,
    "bicluster": _BLOCK_KEYS | {"balance"},
    "clique": set(),
    "sparse_pca": {"eta", "density", "sparsity"},
}


class EnsembleSettings(Settings):
    """`eta` is a name, or a list of equally likely values."""

    model: Literal["submatrix", "bicluster", "clique", "sparse_pca"] = "submatrix"
    noise: Literal["gaussian", "sign", "student", "laplace", "contaminated"] = "gaussian"
    eta: str | list[float] = "delta"
    density: float | None = None
    sparsity: Literal["subset", "independent"] = "subset"
    shift: PositiveFloat = 1.0
    balance: PositiveFloat = 1.0
    freedom: float = 3.0
    contamination: float = 0.05
    inflation: float = 5.0
    background: str | None = None
    reading: dict[str, Any] = Field(default_factory=dict)
    later = ("shift", "balance", "freedom", "contamination", "inflation", "background", "reading")

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        given = self.changed() - {"model"}
        if ignored := given - _MODEL_KEYS[self.model] - _NOISE_KEYS.get(self.noise, set()):
            noisy = "noise" in _MODEL_KEYS[self.model]
            owner = f"{self.model} model{f' with {self.noise} noise' if noisy else ''}"
            raise ValueError(f"the {owner} has no {min(ignored)}. Leave that out.")
        if self.background and "noise" in given:
            raise ValueError("background is the noise. Leave out noise, or set it to gaussian.")
        if self.reading and not self.background:
            raise ValueError("reading says how to read a background. Give one.")
        if not self.background:
            self.build()
        return self

    @property
    def title(self) -> str:
        """For a caption."""
        if self.model == "sparse_pca":
            return f"Sparse biased PCA with η = {self.eta}"
        noise = self.background or (self.noise != "gaussian" and f"{self.noise} noise")
        return f"Planted {self.model}{f' in {noise}' if noise else ''}"

    def build(self, noise: Any = None) -> Ensemble:
        """The ensemble itself, in a user's own `noise` if one is given."""
        if self.model == "sparse_pca":
            return SparseBiasedPCA(self.eta, self.density, self.sparsity)
        if self.model == "clique":
            return PlantedClique()
        noise = self._noise() if noise is None else noise
        if self.model == "bicluster":
            return Bicluster(noise, self.shift, self.balance)
        return PlantedSubmatrix(noise, self.shift)

    def fingerprint(self) -> int | None:
        """Enough of the background to notice that it has changed."""
        noise = self._noise() if self.background else None
        return zlib.crc32(noise.values.tobytes()) if isinstance(noise, Resampled) else None

    def _noise(self) -> Noise:
        if not self.background:
            options = {key: getattr(self, key) for key in _NOISE_KEYS.get(self.noise, ())}
            return as_noise({"name": self.noise} | options)
        path = Path(self.background).expanduser()
        changed = path.stat().st_mtime_ns if path.exists() else 0
        return _background(str(path), str(path.resolve()), changed, tuple(self.reading.items()))


@lru_cache(maxsize=1)
def _background(path: str, resolved: str, changed: int, reading: tuple[Any, ...]) -> Noise:
    from nlap_torch.inference.request import noise_entries

    try:
        values = noise_entries(path, dict(reading))
    except TypeError as error:
        raise NlapError(
            f"ensemble.reading takes the reading flags of nlap find: {error}"
        ) from error
    except NlapError as error:
        hint = " Here a flag such as --select A is +ensemble.reading.select=A." * (
            "--" in str(error)
        )
        raise NlapError(f"ensemble.background: {error}{hint}") from error
    if len(np.unique(values)) < 3:
        raise NlapError(f"{path} has two values or fewer, like a graph. Use ensemble=clique.")
    return Resampled(values)
