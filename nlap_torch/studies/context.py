"""What a study is given and what it gives back."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm import tqdm

from nlap_torch.ensembles.catalog import EnsembleSettings
from nlap_torch.ensembles.models import Ensemble, Sample
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.spectral.diagonal import field as sigma_input
from nlap_torch.spectral.eigenpair import Eigenpair, solve
from nlap_torch.spectral.operator import Laplacian, multiply
from nlap_torch.studies.journal import Journal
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


@dataclass(frozen=True)
class Context:
    """The σ under study and the setting. `trained_at` is its run's (n, β), if it has one."""

    source: str
    sigma: Nonlinearity
    ensemble_settings: EnsembleSettings
    trained_at: tuple[int, float] | None
    seed: int
    solver: str
    device: torch.device
    folder: Path
    journal: Journal
    bar: tqdm

    @property
    def ensemble(self) -> Ensemble:
        return self.ensemble_settings.build()

    def expect(self, total: int) -> None:
        """Say how many matrices, or other steps, the progress bar should count to."""
        self.bar.reset(total)

    def simulate(
        self,
        measure: Callable[[Sample], list[Tensor]],
        n: int,
        beta: float,
        trials: int,
        ensemble: Ensemble | None = None,
        label: str = "",
    ) -> np.ndarray:
        """Rows (trials, quantities) of `measure` on fresh matrices, in bounded memory.

        (label, n, β) names the random stream, so a point does not change when others are added.
        """
        ensemble = ensemble or self.ensemble
        require_memory(16 * n * n, self.device, f"One matrix of size {n:,}", "Lower the study's n.")
        name = f"{label} n {n} beta {beta!r}".strip()
        rows, size = self.journal.values.setdefault(name, []), max(1, _BATCH_BYTES // (4 * n * n))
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

    def diagonal(self, matrix: Tensor, sigma: Nonlinearity, beta: float) -> Tensor:
        """σ(Ŷ1), or for a deep σ its layers' output when they expect strength β."""
        sigma = tuned_to(sigma, beta)
        return sigma(sigma_input(sigma, lambda x: multiply(matrix, x), matrix.sum(-1)))

    def top(
        self, matrix: Tensor, sigma: Nonlinearity, beta: float, compress: bool = False
    ) -> Eigenpair:
        """The top eigenpair of the σ-Laplacian."""
        return solve(Laplacian(matrix, self.diagonal(matrix, sigma, beta), compress), self.solver)
