"""Predicted threshold, detection and recovery against depth, under right and wrong models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from nlap_torch.ensembles.models import PlantedSubmatrix, Sample
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from nlap_torch.metrics import auc
from nlap_torch.schema import Settings
from nlap_torch.sigma import messages
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import deepen
from nlap_torch.sigma.families import Zero
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.spectral.operators.stored import Dense
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.measures import degree_statistic, share_found, standard_error
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.theory.optimum import beta_star_floor
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.theory.threshold import beta_star

SIZE = (12, 5.4)
_AMP_STEPS = 20
# The threshold of message passing with any number of steps, 1/√e.
_AMP_THRESHOLD = math.exp(-0.5)
_CORRUPTED_ROWS = 3
# How far those rows are raised, in standard deviations of the noise.
_CORRUPTION = 0.25


class Options(Settings):
    n: int = Field(ge=10)
    beta: PositiveFloat
    trials: int = Field(ge=2)
    robust: bool = False
    later = ("robust",)
    depths: list[PositiveInt] = Field(min_length=1)
    scenarios: list[Literal["matched", "wrong_k", "heavy_tails", "corrupted_rows"]] = Field(
        min_length=1
    )


class Row(NamedTuple):
    """`null_above_edge` is how far λ₁ of noise lies above the predicted edge of the bulk."""

    scenario: str
    algorithm: str
    depth: int | None
    beta_star_predicted: float
    beta_star_ideal: float
    auc: float
    auc_se: float
    share_found: float
    share_found_se: float
    null_above_edge: float


class _Scenario(NamedTuple):
    """How the data differ from what the algorithms take them for."""

    title: str
    noise: str = "gaussian"
    # The size of block that they are told of, over the true one.
    size_told: int = 1
    corrupted: bool = False


_SCENARIOS = {
    "matched": _Scenario("right model"),
    "wrong_k": _Scenario("k taken as twice its size", size_told=2),
    "heavy_tails": _Scenario("Student t₃ noise", noise="student"),
    "corrupted_rows": _Scenario(
        f"{_CORRUPTED_ROWS} rows raised by {_CORRUPTION} sd", corrupted=True
    ),
}


class _Answer(NamedTuple):
    """A statistic (batch,) that tests for a block, and scores (batch, n) that locate it."""

    statistic: Tensor
    scores: Tensor


class _Theory(NamedTuple):
    """What is predicted for an algorithm as n → ∞, where anything is."""

    depth: int | None = None
    beta_star: float = math.nan
    ideal_beta_star: float = math.nan
    bulk_edge: float = math.nan


class _Algorithm(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def theory(self) -> _Theory: ...

    def answer(self, matrix: Tensor, beta: float) -> _Answer:
        """Look for the block that strength β plants."""


@dataclass(frozen=True)
class _Spectral:
    context: StudyContext
    name: str
    sigma: Nonlinearity
    depth: int

    @cached_property
    def theory(self) -> _Theory:
        has_transform = as_model(self.sigma).transform is not None
        return _Theory(
            depth=self.depth,
            beta_star=beta_star(self.sigma),
            ideal_beta_star=beta_star_floor(depth=self.depth, transform=has_transform),
            bulk_edge=bulk_edge(self.sigma),
        )

    def answer(self, matrix: Tensor, beta: float) -> _Answer:
        pair = self.context.top(matrix, self.sigma, beta)
        return _Answer(statistic=pair.value, scores=pair.vector)


class _DegreesAlone:
    name = "degrees"
    theory = _Theory()

    def answer(self, matrix: Tensor, beta: float) -> _Answer:
        return _Answer(statistic=degree_statistic(matrix, beta), scores=matrix.sum(-1))


class _MessagePassing:
    name = "amp"
    theory = _Theory(ideal_beta_star=_AMP_THRESHOLD)

    def answer(self, matrix: Tensor, beta: float) -> _Answer:
        product = Dense(matrix)
        block = messages.ExpectedBlock(sides=matrix.shape[-1:], betas=[beta])
        start = messages.cold_start(matrix.sum(-1), block)
        end = messages.run(product, start, block, _AMP_STEPS)
        rayleigh_quotient = (end.source * product(end.source)).mean(-1)
        return _Answer(statistic=rayleigh_quotient, scores=end.field)


class _Trials(NamedTuple):
    statistic: np.ndarray
    share_found: np.ndarray


@dataclass(frozen=True)
class _Answers:
    """Measures each algorithm's statistic, and the share of the block that it finds."""

    algorithms: Sequence[_Algorithm]
    scenario: _Scenario
    beta: float

    def take(self, sample: Sample) -> list[Tensor]:
        if self.scenario.corrupted:
            _corrupt_in_place(sample.matrix)
        columns = []
        for algorithm in self.algorithms:
            answer = algorithm.answer(sample.matrix, self.scenario.size_told * self.beta)
            columns += [answer.statistic, share_found(answer.scores, sample.signal)]
        return columns

    def read(self, columns: np.ndarray) -> list[_Trials]:
        return [_Trials(*piece) for piece in np.split(columns, len(self.algorithms))]


def _corrupt_in_place(matrix: Tensor) -> None:
    rise = _CORRUPTION / math.sqrt(matrix.shape[-1])
    matrix[:, :_CORRUPTED_ROWS, :] += rise
    matrix[:, :, :_CORRUPTED_ROWS] += rise


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    realised = PlantedSubmatrix().realised_beta(options.n, options.beta)
    algorithms = _algorithms(context, options)
    rows = _measure(context, options, algorithms, realised)
    table = pd.DataFrame(rows).astype({"depth": "Int64"})
    _draw(figure, options, realised, table)

    digest = table.drop(columns=["beta_star_ideal", "auc_se", "share_found_se"])
    # pandas prints a missing integer as <NA>, whatever `na_rep` says.
    digest["depth"] = digest["depth"].astype("string").fillna("")
    deepest = table[table.algorithm == "deep"].iloc[-1]
    comparison = Comparison(
        quantity=f"β* at depth {deepest.depth}",
        paper="left open: between 0.755 and 0.607",
        ours=f"{deepest.beta_star_predicted:.4f} (predicted)",
    )
    return Report(table, digest, comparisons=[comparison])


def _algorithms(context: StudyContext, options: Options) -> list[_Algorithm]:
    algorithms: list[_Algorithm] = [
        _Spectral(context, "direct", Zero(), depth=0),
        _Spectral(context, "paper_tanh", load_sigma("paper_tanh"), depth=1),
    ]
    for depth in sorted(options.depths):
        sigma = deepen(context.sigma, depth, options.beta)
        algorithms.append(_Spectral(context, "deep", sigma, depth))
    if options.robust:
        for depth in sorted(options.depths):
            sigma = deepen(context.sigma, depth, options.beta, robust=True)
            algorithms.append(_Spectral(context, "robust", sigma, depth))
    source = as_model(context.sigma)
    if source.layers is not None:
        algorithms.append(_Spectral(context, "source", source, source.depth))
    return [*algorithms, _DegreesAlone(), _MessagePassing()]


def _measure(
    context: StudyContext, options: Options, algorithms: list[_Algorithm], realised: float
) -> list[Row]:
    # The algorithms look for one row at least, also if β is too weak to plant any.
    sought = max(realised, options.n**-0.5)
    context.expect(2 * len(options.scenarios) * options.trials)
    rows = []
    for name in options.scenarios:
        scenario = _SCENARIOS[name]
        ensemble = PlantedSubmatrix(scenario.noise)
        measure = _Answers(algorithms, scenario, sought)
        null = context.simulate(measure, options.n, 0.0, options.trials, ensemble, name)
        planted = context.simulate(measure, options.n, options.beta, options.trials, ensemble, name)
        for place, algorithm in enumerate(algorithms):
            rows.append(_row(name, algorithm, null[place], planted[place]))
    return rows


def _row(scenario: str, algorithm: _Algorithm, null: _Trials, planted: _Trials) -> Row:
    area, area_error = auc(null.statistic, planted.statistic)
    theory = algorithm.theory
    return Row(
        scenario=scenario,
        algorithm=algorithm.name,
        depth=theory.depth,
        beta_star_predicted=theory.beta_star,
        beta_star_ideal=theory.ideal_beta_star,
        auc=area,
        auc_se=area_error,
        share_found=planted.share_found.mean(),
        share_found_se=float(standard_error(planted.share_found)),
        null_above_edge=null.statistic.mean() - theory.bulk_edge,
    )


class _Style(NamedTuple):
    label: str
    colour: str


# These are drawn as level lines, and those with layers as curves against the depth.
_BASELINES = {
    "direct": _Style("plain PCA", GREY),
    "degrees": _Style("degrees alone", ORANGE),
    "paper_tanh": _Style("the paper's tanh", GREEN),
    "amp": _Style(f"AMP, {_AMP_STEPS} steps", RED),
}
_WITH_LAYERS = {
    "deep": _Style("analytic layers", BLUE),
    "robust": _Style("robust layers", SKY),
    "source": _Style("this σ's own layers", PURPLE),
}


def _draw(figure: Figure, options: Options, realised: float, table: pd.DataFrame) -> None:
    """The theory and the legend on the left, and then a column for each scenario."""
    grid = figure.add_gridspec(2, 1 + len(options.scenarios))
    _draw_thresholds(figure.add_subplot(grid[0, 0]), table[table.scenario == options.scenarios[0]])
    for column, name in enumerate(options.scenarios, start=1):
        rows = table[table.scenario == name]
        detection = figure.add_subplot(grid[0, column], ylim=(0.4, 1), xticks=options.depths)
        _draw_quantity(detection, rows, "auc")
        detection.set_title(_SCENARIOS[name].title)
        recovery = figure.add_subplot(grid[1, column], ylim=(0, 1), xticks=options.depths)
        _draw_quantity(recovery, rows, "share_found")
        recovery.set_xlabel("depth")
        if column == 1:
            detection.set_ylabel("detection AUC")
            recovery.set_ylabel("share of block in top k")
    key = figure.add_subplot(grid[1, 0])
    key.axis("off")
    key.legend(*recovery.get_legend_handles_labels(), loc="center")
    figure.suptitle(
        f"Planted submatrix, n = {options.n}, β = {realised:.3f}: "
        f"{options.trials} trials a class, ± one standard error",
        fontsize=10,
    )


def _draw_thresholds(axes: Axes, rows: pd.DataFrame) -> None:
    by_depth = rows[rows.algorithm.isin(["direct", "paper_tanh", "deep"])]
    depths = by_depth.depth.astype(int)
    axes.plot(depths, by_depth.beta_star_predicted, "o-", color=BLUE)
    axes.plot(depths, by_depth.beta_star_ideal, "k--", linewidth=0.8, label="best last layer")
    axes.axhline(_AMP_THRESHOLD, color=RED, linewidth=1, label="1/√e")
    axes.set(xlabel="depth", ylabel="β*", title="predicted, n → ∞", xticks=depths)
    axes.legend()


def _draw_quantity(axes: Axes, rows: pd.DataFrame, quantity: str) -> None:
    for name, style in _BASELINES.items():
        row = rows[rows.algorithm == name].iloc[0]
        value = row[quantity]
        error = row[f"{quantity}_se"]
        axes.axhline(value, color=style.colour, linewidth=1, label=style.label)
        axes.axhspan(value - error, value + error, color=style.colour, alpha=0.15, linewidth=0)
    for name, style in _WITH_LAYERS.items():
        points = rows[rows.algorithm == name]
        if points.empty:
            continue
        axes.errorbar(
            points.depth.astype(int),
            points[quantity],
            points[f"{quantity}_se"],
            marker="o",
            color=style.colour,
            label=style.label,
        )
