"""The phase transition with and without a transform of the entries, against the predictions."""

import copy
import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat

from nlap_torch.ensembles.models import PlantedSubmatrix
from nlap_torch.figures import BLUE, ORANGE
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.model import as_model
from nlap_torch.studies.algorithms import Algorithm, TopEigenpairs, plain_pca, predicted_curves
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.training.assembly import adapt, assemble
from nlap_torch.training.picture import draw_transform

SIZE = (12, 6)
_INCHES_PER_NOISE = 3.3
_QUANTITIES = {"eigenvalue": "top eigenvalue λ₁", "overlap_squared": "squared overlap"}


class Options(Settings):
    n: int = Field(ge=10)
    trials: int = Field(ge=2)
    betas: list[NonNegativeFloat] = Field(min_length=1)
    noises: list[Literal["gaussian", "student", "laplace", "contaminated"]] = Field(min_length=1)


class Row(NamedTuple):
    noise: str
    beta: float
    algorithm: str
    eigenvalue_mean: float
    eigenvalue_sd: float
    eigenvalue_predicted: float
    overlap_squared_mean: float
    overlap_squared_sd: float
    overlap_squared_predicted: float


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    cases = _cases(context, options)
    context.expect(len(cases) * len(options.betas) * options.trials)
    tables = [pd.DataFrame(_measure(case, options)) for case in cases]
    _draw(figure, options, cases, tables)

    table = pd.concat(tables, ignore_index=True)
    transformed = table[table.algorithm == "transform"]
    comparisons = [_compare(case) for case in cases]
    return Report(
        table,
        digest=transformed.drop(columns=["eigenvalue_sd", "overlap_squared_sd"]),
        remarks=[f"{comparison.quantity}: {comparison.ours}" for comparison in comparisons],
        comparisons=comparisons,
    )


def _cases(context: StudyContext, options: Options) -> list[StudyContext]:
    """A context for each noise, whose σ has a transform: its own, or else the likelihood's."""
    if as_model(context.sigma).transform is not None:
        return [context]
    cases = []
    for noise in options.noises:
        ensemble = PlantedSubmatrix(noise)
        sigma = assemble(copy.deepcopy(context.sigma), "likelihood")
        adapt(sigma, ensemble, options.n, likelihood=True)
        cases.append(replace(context, ensemble=ensemble, sigma=sigma))
    return cases


def _algorithms(sigma: Nonlinearity) -> list[Algorithm]:
    return [
        plain_pca(),
        Algorithm("sigma", as_model(sigma).without_transform(), "σ", ORANGE),
        Algorithm("transform", sigma, "f and σ", BLUE),
    ]


def _measure(case: StudyContext, options: Options) -> list[Row]:
    algorithms = _algorithms(case.sigma)
    noise = case.ensemble.noise_law.name
    rows = []
    for beta in options.betas:
        realised = case.ensemble.realised_beta(options.n, beta)
        measure = TopEigenpairs(case, algorithms, realised)
        measured = case.simulate(measure, options.n, beta, options.trials, label=noise)
        for algorithm in algorithms:
            trials = measured[algorithm.name]
            theory = case.predict(algorithm.sigma, realised)
            row = Row(
                noise=noise,
                beta=realised,
                algorithm=algorithm.name,
                eigenvalue_mean=trials.eigenvalue.mean(),
                eigenvalue_sd=trials.eigenvalue.std(ddof=1),
                eigenvalue_predicted=float(theory.eigenvalue),
                overlap_squared_mean=trials.overlap_squared.mean(),
                overlap_squared_sd=trials.overlap_squared.std(ddof=1),
                overlap_squared_predicted=float(theory.overlap_squared),
            )
            rows.append(row)
    return rows


def _draw(
    figure: Figure, options: Options, cases: list[StudyContext], tables: list[pd.DataFrame]
) -> None:
    figure.set_figheight(_INCHES_PER_NOISE * len(cases))
    grid = figure.subplots(len(cases), 3, squeeze=False)
    for (shape, values, overlaps), case, table in zip(grid, cases, tables, strict=True):
        _draw_shape(shape, case)
        panels = {"eigenvalue": values, "overlap_squared": overlaps}
        for algorithm in _algorithms(case.sigma):
            _draw_algorithm(panels, case, algorithm, table[table.algorithm == algorithm.name])
        for quantity, axes in panels.items():
            axes.set(xlabel="signal strength β", ylabel=_QUANTITIES[quantity])
        overlaps.legend(loc="upper left")
    figure.suptitle(
        f"n = {options.n}: mean ± one sd of {options.trials} trials; lines are predictions",
        fontsize=10,
    )


def _draw_shape(axes: Axes, case: StudyContext) -> None:
    noise = case.ensemble.noise_law
    transform = as_model(case.sigma).transform
    assert transform is not None, "Every case has one."
    draw_transform(axes, transform, noise, case.ensemble.shift)
    axes.set_title(f"{noise.name} noise")


def _draw_algorithm(
    panels: dict[str, Axes], case: StudyContext, algorithm: Algorithm, rows: pd.DataFrame
) -> None:
    theory = predicted_curves(case, algorithm, np.linspace(0, rows.beta.max(), 120))
    threshold = case.threshold(algorithm.sigma)
    has_threshold = threshold < math.inf
    threshold_text = f"β* = {threshold:.3f}" if has_threshold else "no threshold"
    for quantity, axes in panels.items():
        axes.plot(theory.beta, theory[quantity], color=algorithm.colour, linewidth=1)
        # Under heavy tails λ₁ of the raw matrix is so wild that it would hide the rest.
        if quantity == "eigenvalue" and not has_threshold:
            continue
        axes.errorbar(
            rows.beta,
            rows[f"{quantity}_mean"],
            rows[f"{quantity}_sd"],
            fmt="o",
            color=algorithm.colour,
            elinewidth=0.8,
            label=f"{algorithm.label}, {threshold_text}",
        )


def _compare(case: StudyContext) -> Comparison:
    noise = case.ensemble.noise_law.name
    return Comparison(
        quantity=f"β* with a transform, {noise} noise",
        paper="no gain expected" if noise == "gaussian" else "not studied",
        ours=f"{case.threshold(case.sigma):.4f} (predicted)",
    )
