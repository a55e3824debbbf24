"""What a study is given and what it gives back."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm import tqdm

from nlap_torch.ensembles.models import Ensemble, Sample
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.spectral.builder import laplacian_of
from nlap_torch.spectral.eigenpair import Eigenpair, solve
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.studies.journal import Journal
from nlap_torch.theory.outlier import Prediction, predict
from nlap_torch.theory.verdict import standing, threshold_on
from nlap_torch.training.memory import require_memory

_BATCH_BYTES = 64_000_000
# Keeps the studies' random streams apart from those of training.
_STREAM = 201


class Comparison(NamedTuple):
    """One of the paper's figures beside ours."""

    quantity: str
    paper: str
    ours: str


@dataclass(frozen=True)
class Report:
    """The table, what to show of it in a terminal, and how it compares with the paper."""

    table: pd.DataFrame
    digest: pd.DataFrame
    remarks: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)


def csv_rows(table: pd.DataFrame) -> tuple[list[str], list[list[Any]]]:
    """A table's header and cells, with nothing where a value is missing."""
    return list(table.columns), table.astype(object).where(pd.notna(table), "").to_numpy().tolist()


@dataclass(frozen=True)
class Context:
    """The σ under study and the setting. `trained_at` is its run's (n, β), if it has one."""

    source: str
    sigma: Nonlinearity
    ensemble: Ensemble
    # What `nl.train` takes for this ensemble, and what a caption calls it.
    ensemble_argument: Any
    title: str
    trained_at: tuple[Any, float] | None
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
        measure: Callable[[Sample], list[Tensor]],
        n: Any,
        beta: float,
        trials: int,
        ensemble: Ensemble | None = None,
        label: str = "",
    ) -> np.ndarray:
        """Rows (trials, quantities) of `measure` on fresh matrices, in bounded memory.

        (label, n, β) names the random stream, so a point does not change when others are added.
        """
        ensemble = ensemble or self.ensemble
        cells = ensemble.sides(n)[0] * ensemble.sides(n)[-1]
        require_memory(16 * cells, self.device, f"One matrix of size {n}", "Lower the study's n.")
        name = f"{label} n {n} beta {beta!r}".strip()
        rows, size = self.journal.values.setdefault(name, []), max(1, _BATCH_BYTES // (4 * cells))
        self.bar.update(len(rows))
        while len(rows) < trials:
            seed = (_STREAM, self.seed, zlib.crc32(name.encode()), len(rows))
            sample = ensemble.sample(
                n, beta, min(size, trials - len(rows)), seed=seed, device=self.device
            )
            with torch.no_grad():
                rows += torch.stack([column.double() for column in measure(sample)], -1).tolist()
            self.bar.update(len(sample.matrix))
            self.journal.save(now=False)
        return np.array(rows)

    def laplacian(
        self, matrix: Tensor, sigma: Nonlinearity, beta: float, two_mode: bool = False
    ) -> Laplacian:
        """The whole σ-Laplacian, with any layers expecting the block that strength β plants."""
        sigma = tuned_to(sigma, beta / self.ensemble.shift)
        return laplacian_of((TwoMode if two_mode else Dense)(matrix), sigma)

    def top(
        self, matrix: Tensor, sigma: Nonlinearity, beta: float, compress: bool = False
    ) -> Eigenpair:
        """Its top eigenpair."""
        two_mode = hasattr(self.ensemble, "balance")
        operator = self.laplacian(matrix, sigma, beta, two_mode)
        return solve(replace(operator, compress=compress), self.solver)

    def threshold(self, sigma: Nonlinearity) -> float:
        """β* under this ensemble's own noise. Infinite if there is none."""
        return threshold_on(sigma, self.ensemble)

    def basis(self, sigma: Nonlinearity) -> str:
        """What the theory's figures for this σ rest on."""
        return "theorem" if standing(sigma, self.ensemble) == "proved" else "predicted"

    def predict(self, sigma: Nonlinearity, beta: Any) -> Prediction:
        """The theory for this ensemble, or NaN where it says nothing."""
        if self.threshold(sigma) == np.inf:
            return Prediction(*[np.asarray(beta) * np.nan] * 3)
        return predict(sigma, beta, self.ensemble.law, noise=self.ensemble.noise_law)
