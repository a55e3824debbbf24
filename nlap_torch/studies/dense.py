"""Simulation against the paper's unproved heuristic for a dense half-normal signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample, SparseBiasedPCA
from nlap_torch.figures import BLUE, GREY, ORANGE, RED
from nlap_torch.metrics import overlap_squared
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.model import as_model
from nlap_torch.studies.algorithms import Algorithm, EigenpairTrials, plain_pca
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.theory.unproved import dense_beta_star, dense_eigenvalue

SIZE = (9, 3.6)
# E[y]² / E[y²] for half-normal y: the squared overlap of the all-ones vector with the signal.
_ALL_ONES_OVERLAP = 2 / np.pi


class Options(Settings):
    n: int = Field(ge=2)
    trials: int = Field(ge=2)
    betas: list[NonNegativeFloat] = Field(min_length=1)


class Row(NamedTuple):
    beta: float
    algorithm: str
    eigenvalue_mean: float
    eigenvalue_sd: float
    eigenvalue_heuristic: float
    overlap_squared_mean: float
    overlap_squared_sd: float


@dataclass(frozen=True)
class _Eigenpairs:
    """As `TopEigenpairs`, but this study's journals hold all eigenvalues before the overlaps."""

    context: StudyContext
    algorithms: Sequence[Algorithm]

    def take(self, sample: Sample) -> list[Tensor]:
        values = []
        overlaps = []
        for algorithm in self.algorithms:
            pair = self.context.top(
                sample.matrix, algorithm.sigma, beta=0, compress=algorithm.compress
            )
            values.append(pair.value)
            overlaps.append(overlap_squared(pair.vector, sample.signal))
        return values + overlaps

    def read(self, columns: np.ndarray) -> dict[str, EigenpairTrials]:
        values, overlaps = np.split(columns, 2)
        return {
            algorithm.name: EigenpairTrials(values[place], overlaps[place])
            for place, algorithm in enumerate(self.algorithms)
        }


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    # Layers and transforms look for a sparse block, so σ is taken without them.
    sigma = as_model(context.sigma).rows
    algorithms = [
        Algorithm("sigma", sigma, "σ-Laplacian", BLUE),
        Algorithm("compressed", sigma, "compressed σ-Laplacian", ORANGE, compress=True),
        plain_pca(),
    ]
    table = pd.DataFrame(_measure(context, options, algorithms))
    _draw(figure, options, sigma, algorithms, table)
    digest = table[table.algorithm == "sigma"]
    last = digest.iloc[-1]
    comparison = Comparison(
        quantity=f"λ₁ at β = {last.beta:g}",
        paper=f"{last.eigenvalue_heuristic:.3f} (heuristic)",
        ours=f"{last.eigenvalue_mean:.3f} ± {last.eigenvalue_sd:.3f}",
    )
    return Report(table, digest, comparisons=[comparison])


def _measure(context: StudyContext, options: Options, algorithms: list[Algorithm]) -> list[Row]:
    ensemble = SparseBiasedPCA("half_normal", density=1)
    measure = _Eigenpairs(context, algorithms)
    context.expect(len(options.betas) * options.trials)
    rows = []
    for beta in options.betas:
        measured = context.simulate(measure, options.n, beta, options.trials, ensemble)
        for algorithm in algorithms:
            trials = measured[algorithm.name]
            row = Row(
                beta=beta,
                algorithm=algorithm.name,
                eigenvalue_mean=trials.eigenvalue.mean(),
                eigenvalue_sd=trials.eigenvalue.std(ddof=1),
                eigenvalue_heuristic=float(dense_eigenvalue(algorithm.sigma, beta)),
                overlap_squared_mean=trials.overlap_squared.mean(),
                overlap_squared_sd=trials.overlap_squared.std(ddof=1),
            )
            rows.append(row)
    return rows


def _draw(
    figure: Figure,
    options: Options,
    sigma: Nonlinearity,
    algorithms: list[Algorithm],
    table: pd.DataFrame,
) -> None:
    values, overlaps = figure.subplots(1, 2)
    betas = np.linspace(min(options.betas), max(options.betas), 60)
    values.plot(
        betas,
        dense_eigenvalue(sigma, betas),
        color=RED,
        linewidth=1,
        label=f"heuristic (unproved), β* = {dense_beta_star(sigma):.3f}",
    )
    for algorithm in algorithms:
        rows = table[table.algorithm == algorithm.name]
        style = {"fmt": "o", "color": algorithm.colour}
        values.errorbar(
            rows.beta, rows.eigenvalue_mean, rows.eigenvalue_sd, label=algorithm.label, **style
        )
        overlaps.errorbar(rows.beta, rows.overlap_squared_mean, rows.overlap_squared_sd, **style)
    overlaps.axhline(_ALL_ONES_OVERLAP, color=GREY, linestyle=":", label="the all-ones vector")

    values.set(xlabel="signal strength β", ylabel="top eigenvalue λ₁")
    overlaps.set(xlabel="signal strength β", ylabel="squared overlap with the signal")
    values.legend(loc="upper left")
    overlaps.legend(loc="upper left")
    figure.suptitle(
        f"Dense half-normal signal, n = {options.n}: mean ± one sd of {options.trials} trials",
        fontsize=10,
    )
