"""What a study is given: the σ, the ensemble, and the means to simulate and to predict."""

import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from nlap_torch.ensembles.models import Ensemble, Sample, Size
from nlap_torch.memory import require_memory
from nlap_torch.runs.ensemble import EnsembleSettings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.spectral.builder import LaplacianBuilder
from nlap_torch.spectral.eigenpair import Eigenpair, solve
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.studies.journal import Journal
from nlap_torch.theory.outlier import Prediction, predict
from nlap_torch.theory.verdict import PROVED, standing, threshold_on

# A batch holds this many entries, 64 MB of float32. Each batch has its own seed, so another number
# would give other matrices.
_BATCH_ENTRIES = 16_000_000
# A matrix is refused unless there is room for four of it in float32.
_WORKING_BYTES_PER_ENTRY = 16
# Keeps the studies' random streams apart from those of training.
_STREAM = 201

Trials = TypeVar("Trials", covariant=True)


class Measure(Protocol[Trials]):
    """What a study measures on each matrix.

    The journal stores the numbers by their place alone. A study that an earlier release began
    can be resumed only while their order stays the same.
    """

    def take(self, sample: Sample) -> list[Tensor]:
        """The measurements on a batch, each of shape (batch,) or (batch, k)."""

    def read(self, columns: np.ndarray) -> Trials:
        """The same numbers under their names, from an array (numbers, trials)."""


class TrainedAt(NamedTuple):
    """The matrices on which a σ was trained."""

    size: Size
    beta: float


def has_two_modes(ensemble: Ensemble) -> bool:
    """Whether its rows and columns are different things."""
    return ensemble.two_mode_balance is not None


@dataclass(frozen=True, kw_only=True)
class StudyContext:
    """The σ under study, and its setting.

    Attributes:
        source: The name or the path that σ was loaded from.
        sigma: The σ, monotone and bounded.
        ensemble: Where matrices come from, unless a study has its own.
        ensemble_argument: What `nl.train` takes for this ensemble.
        title: What a caption calls it.
        words: What a sentence calls its signal and its noise.
        trained_at: The size and the strength of σ's run, if it is from one.
        folder: Where the study's files go.
    """

    source: str
    sigma: Nonlinearity
    ensemble: Ensemble
    ensemble_argument: Ensemble | EnsembleSettings
    title: str
    words: str
    trained_at: TrainedAt | None
    seed: int
    solver: str
    device: torch.device
    folder: Path
    journal: Journal
    bar: tqdm

    def expect(self, total: int) -> None:
        """Say how many matrices, or other steps, the progress bar should count to."""
        self.bar.reset(total)

    def simulate(
        self,
        measure: Measure[Trials],
        n: Size,
        beta: float,
        trials: int,
        ensemble: Ensemble | None = None,
        label: str = "",
    ) -> Trials:
        """Take the measure on fresh matrices, in bounded memory, going on from the journal.

        The label, n and β name the random stream, so a point does not change when others are added.
        """
        ensemble = ensemble or self.ensemble
        sides = ensemble.sides(n)
        entries = sides[0] * sides[-1]
        needed = _WORKING_BYTES_PER_ENTRY * entries
        require_memory(needed, self.device, f"One matrix of size {n}", "Lower the study's n.")
        batch_size = max(1, _BATCH_ENTRIES // entries)

        simulation = f"{label} n {n} beta {beta!r}".strip()
        finished = len(self.journal.rows(simulation))
        self.bar.update(finished)
        for first in range(finished, trials, batch_size):
            count = min(batch_size, trials - first)
            seed = (_STREAM, self.seed, zlib.crc32(simulation.encode()), first)
            sample = self._on_device(ensemble.sample(n, beta, count, seed=seed))
            with torch.no_grad():
                columns = [column.double() for column in measure.take(sample)]
                self.journal.add(simulation, torch.column_stack(columns).tolist())
            self.bar.update(count)
        return measure.read(np.array(self.journal.rows(simulation)).T)

    def _on_device(self, sample: Sample) -> Sample:
        """A GPU would draw other numbers, so every device gets the CPU's."""
        features = None if sample.features is None else sample.features.to(self.device)
        matrix, signal, beta = (tensor.to(self.device) for tensor in sample)
        return Sample(matrix, signal, beta, features)

    def laplacian(
        self,
        matrix: Tensor,
        sigma: Nonlinearity,
        beta: float,
        compress: bool = False,
        features: Tensor | None = None,
    ) -> Laplacian:
        """The whole σ-Laplacian, with any layers expecting the block that strength β plants."""
        operator = TwoMode(matrix) if has_two_modes(self.ensemble) else Dense(matrix)
        builder = LaplacianBuilder.of(tuned_to(sigma, beta / self.ensemble.shift))
        return builder.build(operator, features=features, compress=compress).laplacian

    def top(
        self,
        matrix: Tensor,
        sigma: Nonlinearity,
        beta: float,
        compress: bool = False,
        features: Tensor | None = None,
    ) -> Eigenpair:
        """The top eigenpair of that σ-Laplacian."""
        return solve(self.laplacian(matrix, sigma, beta, compress, features), self.solver).first

    def threshold(self, sigma: Nonlinearity) -> float:
        """β* under this ensemble's own noise. Infinite if there is none."""
        return threshold_on(sigma, self.ensemble)

    def basis(self, sigma: Nonlinearity) -> str:
        """What the theory's figures for this σ rest on."""
        return "theorem" if standing(sigma, self.ensemble) == PROVED else "predicted"

    def predict(self, sigma: Nonlinearity, beta: float | np.ndarray) -> Prediction:
        """The theory for this ensemble, or NaN where it says nothing."""
        if self.threshold(sigma) == math.inf:
            unknown = beta * math.nan
            return Prediction(theta=unknown, eigenvalue=unknown, overlap_squared=unknown)
        return predict(sigma, beta, self.ensemble.law, noise=self.ensemble.noise_law)
