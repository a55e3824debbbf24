"""Ensembles by name, as a config gives them."""

from typing import Literal, Self

from pydantic import model_validator

from nlap_torch.ensembles.models import Ensemble, PlantedClique, PlantedSubmatrix, SparseBiasedPCA
from nlap_torch.schema import Settings


class EnsembleSettings(Settings):
    """`eta` is a name, or a list of equally likely values."""

    model: Literal["submatrix", "clique", "sparse_pca"] = "submatrix"
    noise: Literal["gaussian", "sign", "student"] = "gaussian"
    eta: str | list[float] = "delta"
    density: float | None = None
    sparsity: Literal["subset", "independent"] = "subset"

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        used = {
            "submatrix": {"noise"},
            "clique": set(),
            "sparse_pca": {"eta", "density", "sparsity"},
        }
        ignored = set(self.model_dump(exclude_defaults=True)) - used[self.model] - {"model"}
        if ignored:
            raise ValueError(f"the {self.model} model has no {min(ignored)}. Leave that out.")
        self.build()
        return self

    @property
    def title(self) -> str:
        """For a caption."""
        if self.model == "sparse_pca":
            return f"Sparse biased PCA with η = {self.eta}"
        return f"Planted {self.model}"

    def build(self) -> Ensemble:
        """The ensemble itself."""
        if self.model == "sparse_pca":
            return SparseBiasedPCA(self.eta, self.density, self.sparsity)
        return PlantedClique() if self.model == "clique" else PlantedSubmatrix(self.noise)
