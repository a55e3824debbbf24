"""λ₁ and the squared overlap against β, simulated and predicted."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat

from nlap_torch.figures import BLUE
from nlap_torch.schema import Settings
from nlap_torch.studies.algorithms import Algorithm, TopEigenpairs, plain_pca, predicted_curves
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report

SIZE = (9, 3.6)
_QUANTITIES = {
    "eigenvalue": "top eigenvalue λ₁",
    "overlap_squared": "squared overlap with the signal",
}


class Options(Settings):
    n: int = Field(ge=2)
    trials: int = Field(ge=2)
    betas: list[NonNegativeFloat] = Field(min_length=1)
    compress: bool


class Row(NamedTuple):
    """A block has a whole number of rows, so the strength planted is `beta_realised`."""

    beta: float
    algorithm: str
    eigenvalue_mean: float
    eigenvalue_sd: float
    eigenvalue_theory: float
    overlap_squared_mean: float
    overlap_squared_sd: float
    overlap_squared_theory: float
    beta_realised: float


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    algorithms = [
        plain_pca(compress=options.compress),
        Algorithm("sigma", context.sigma, "σ-Laplacian", BLUE, compress=options.compress),
    ]
    table = pd.DataFrame(_measure(context, options, algorithms))
    _draw(figure, context, options, algorithms, table)
    digest = table.drop(columns=["eigenvalue_sd", "overlap_squared_sd", "beta_realised"])
    return Report(table, digest, comparisons=_compare(context, algorithms, table))


def _measure(context: StudyContext, options: Options, algorithms: list[Algorithm]) -> list[Row]:
    # A β that is too large for n is refused here, before any work is done.
    realised_betas = [context.ensemble.realised_beta(options.n, beta) for beta in options.betas]
    context.expect(len(options.betas) * options.trials)
    rows = []
    for beta, realised in zip(options.betas, realised_betas, strict=True):
        measure = TopEigenpairs(context, algorithms, realised)
        measured = context.simulate(measure, options.n, beta, options.trials)
        for algorithm in algorithms:
            trials = measured[algorithm.name]
            theory = context.predict(algorithm.sigma, realised)
            row = Row(
                beta=beta,
                algorithm=algorithm.name,
                eigenvalue_mean=trials.eigenvalue.mean(),
                eigenvalue_sd=trials.eigenvalue.std(ddof=1),
                eigenvalue_theory=float(theory.eigenvalue),
                overlap_squared_mean=trials.overlap_squared.mean(),
                overlap_squared_sd=trials.overlap_squared.std(ddof=1),
                overlap_squared_theory=float(theory.overlap_squared),
                beta_realised=realised,
            )
            rows.append(row)
    return rows


def _draw(
    figure: Figure,
    context: StudyContext,
    options: Options,
    algorithms: list[Algorithm],
    table: pd.DataFrame,
) -> None:
    panels = dict(zip(_QUANTITIES, figure.subplots(1, 2), strict=True))
    for algorithm in algorithms:
        _draw_algorithm(panels, context, algorithm, table[table.algorithm == algorithm.name])
    for quantity, axes in panels.items():
        axes.set(xlabel="signal strength β", ylabel=_QUANTITIES[quantity])
    panels["eigenvalue"].legend(loc="upper left", frameon=True, framealpha=1, edgecolor="white")
    title = f"{context.title}, compressed" if options.compress else context.title
    figure.suptitle(
        f"{title}, n = {options.n}: mean ± one sd of {options.trials} trials; lines are the theory",
        fontsize=10,
    )


def _draw_algorithm(
    panels: dict[str, Axes], context: StudyContext, algorithm: Algorithm, rows: pd.DataFrame
) -> None:
    betas = np.linspace(rows.beta_realised.min(), rows.beta.max(), 200)
    theory = predicted_curves(context, algorithm, betas)
    threshold = context.threshold(algorithm.sigma)
    threshold_text = "∞" if threshold == math.inf else f"{threshold:.3f}"
    for quantity, axes in panels.items():
        axes.plot(theory.beta, theory[quantity], color=algorithm.colour, linewidth=1)
        axes.errorbar(
            rows.beta_realised,
            rows[f"{quantity}_mean"],
            rows[f"{quantity}_sd"],
            fmt="o",
            color=algorithm.colour,
            elinewidth=0.8,
            label=f"{algorithm.label}, β* = {threshold_text}",
        )
        axes.axvline(threshold, color=algorithm.colour, linestyle=":", linewidth=0.8)


def _compare(
    context: StudyContext, algorithms: list[Algorithm], table: pd.DataFrame
) -> list[Comparison]:
    """Theory and simulation at the last β."""
    comparisons = []
    for algorithm in algorithms:
        last = table[table.algorithm == algorithm.name].iloc[-1]
        basis = context.basis(algorithm.sigma)
        for quantity, label in _QUANTITIES.items():
            comparison = Comparison(
                quantity=f"{label} at β = {last.beta_realised:.3f}, {algorithm.name}",
                paper=f"{last[f'{quantity}_theory']:.3f} ({basis})",
                ours=f"{last[f'{quantity}_mean']:.3f} ± {last[f'{quantity}_sd']:.3f}",
            )
            comparisons.append(comparison)
    return comparisons
