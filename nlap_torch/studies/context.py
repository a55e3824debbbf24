"""What a study is given and what it gives back, and simulation that survives a kill."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm import tqdm

from nlap_torch.ensembles.catalog import EnsembleSettings
from nlap_torch.ensembles.models import Ensemble, Sample
from nlap_torch.errors import NlapError
from nlap_torch.files import read_json, write_json
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.spectral.diagonal import field as sigma_input
from nlap_torch.spectral.eigenpair import Eigenpair, solve
from nlap_torch.spectral.operator import Laplacian, multiply
from nlap_torch.training.memory import require_memory

_FORMAT = 1
_BATCH_BYTES = 64_000_000
_SAVE_EVERY_SECONDS = 2.0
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


class Journal:
    """A study's settings and the simulations that it has finished, in `<study>.json`."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        self.path, self.settings = path, settings
        self.values: dict[str, list[list[float]]] = {}
        self._saved = time.monotonic()
        if path.exists():
            earlier = read_json(path, _FORMAT)
            if earlier.get("settings") != settings:
                raise NlapError(f"{path} is from a study with other settings. Use a new folder.")
            self.values = earlier.get("values", {})

    def save(self, now: bool = True) -> None:
        """Write the file, or with `now=False` only if it has been a while."""
        if now or time.monotonic() - self._saved > _SAVE_EVERY_SECONDS:
            write_json(
                self.path, {"format": _FORMAT, "settings": self.settings, "values": self.values}
            )
            self._saved = time.monotonic()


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


def overlap_squared(vector: Tensor, signal: Tensor) -> Tensor:
    """⟨v, x⟩²."""
    return (vector * signal).sum(-1).square()


def share_found(scores: Tensor, signal: Tensor) -> Tensor:
    """How much of a block of k rows is among the k highest scores. 0 if there is no block."""
    block = signal != 0
    size = block.sum(-1, keepdim=True)
    ranks = scores.argsort(dim=-1, descending=True).argsort(-1)
    return (block & (ranks < size)).sum(-1) / size[..., 0].clamp_min(1)


def standard_error(values: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis."""
    return values.std(0, ddof=1) / np.sqrt(len(values))


def degree_statistic(matrix: Tensor, beta: float) -> Tensor:
    """log Σ exp(β·degree): to first order, the likelihood ratio given the degrees alone."""
    return (beta * matrix.sum(-1)).logsumexp(-1)
