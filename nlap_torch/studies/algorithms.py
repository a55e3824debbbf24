"""The spectral algorithms that a study sets side by side, and their top eigenpairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import GREY
from nlap_torch.metrics import overlap_squared
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import StudyContext


@dataclass(frozen=True)
class Algorithm:
    """A σ-Laplacian, with its `name` in a table and its `label` and `colour` in a figure."""

    name: str
    sigma: Nonlinearity
    label: str
    colour: str
    compress: bool = False


def plain_pca(label: str = "plain PCA", compress: bool = False) -> Algorithm:
    """σ = 0, which the tables call `direct`."""
    return Algorithm("direct", Zero(), label, GREY, compress)


class EigenpairTrials(NamedTuple):
    """λ₁ and its eigenvector's squared overlap with the signal, each of shape (trials,)."""

    eigenvalue: np.ndarray
    overlap_squared: np.ndarray


@dataclass(frozen=True)
class TopEigenpairs:
    """Measures each algorithm's top eigenpair. Any layers expect the strength `beta`."""

    context: StudyContext
    algorithms: Sequence[Algorithm]
    beta: float

    def take(self, sample: Sample) -> list[Tensor]:
        columns = []
        for algorithm in self.algorithms:
            pair = self.context.top(sample.matrix, algorithm.sigma, self.beta, algorithm.compress)
            columns += [pair.value, overlap_squared(pair.vector, sample.signal)]
        return columns

    def read(self, columns: np.ndarray) -> dict[str, EigenpairTrials]:
        pieces = np.split(columns, len(self.algorithms))
        return {
            algorithm.name: EigenpairTrials(*piece)
            for algorithm, piece in zip(self.algorithms, pieces, strict=True)
        }


def predicted_curves(
    context: StudyContext, algorithm: Algorithm, betas: np.ndarray
) -> pd.DataFrame:
    """The theory's `eigenvalue` and `overlap_squared` at each `beta`."""
    theory = context.predict(algorithm.sigma, betas)
    return pd.DataFrame(
        {"beta": betas, "eigenvalue": theory.eigenvalue, "overlap_squared": theory.overlap_squared}
    )
