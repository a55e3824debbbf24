"""Predicted threshold, detection and recovery against depth, under right and wrong models."""

import math
from functools import partial
from typing import Any, Literal

import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from nlap_torch.ensembles.models import PlantedSubmatrix, Sample
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from nlap_torch.inference.metrics import auc
from nlap_torch.schema import Settings
from nlap_torch.sigma import messages
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import deepen
from nlap_torch.sigma.families import Zero
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.spectral.operators.stored import multiply
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.studies.measures import degree_statistic, share_found, standard_error
from nlap_torch.theory.optimum import beta_star_floor
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.theory.threshold import beta_star

SIZE = (12, 5.4)
_AMP_STEPS = 20
_CORRUPTED_ROWS, _CORRUPTION = 3, 0.25
_TITLES = {
    "matched": "right model",
    "wrong_k": "k taken as twice its size",
    "heavy_tails": "Student t₃ noise",
    "corrupted_rows": f"{_CORRUPTED_ROWS} rows raised by {_CORRUPTION} sd",
}
_BASELINES = {
    "direct": ("plain PCA", GREY),
    "degrees": ("degrees alone", ORANGE),
    "paper_tanh": ("the paper's tanh", GREEN),
    "amp": (f"AMP, {_AMP_STEPS} steps", RED),
}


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


def run(context: Context, options: Options, figure: Figure) -> Report:
    n, beta = options.n, PlantedSubmatrix().realised_beta(options.n, options.beta)
    spectral = [("direct", 0, Zero()), ("paper_tanh", 1, load_sigma("paper_tanh"))]
    spectral += [
        ("deep", depth, deepen(context.sigma, depth, options.beta))
        for depth in sorted(options.depths)
    ]
    if options.robust:
        spectral += [
            ("robust", depth, deepen(context.sigma, depth, options.beta, robust=True))
            for depth in sorted(options.depths)
        ]
    if as_model(context.sigma).layers is not None:
        spectral.append(("source", as_model(context.sigma).depth, context.sigma))
    facts: list[dict[str, Any]] = [
        {
            "algorithm": name,
            "depth": depth,
            "beta_star_predicted": beta_star(sigma),
            "beta_star_ideal": beta_star_floor(
                depth=depth, transform=as_model(sigma).transform is not None
            ),
        }
        for name, depth, sigma in spectral
    ] + [{"algorithm": "degrees"}, {"algorithm": "amp", "beta_star_ideal": math.exp(-0.5)}]
    sigmas, rows = [sigma for *_, sigma in spectral], []
    context.expect(2 * len(options.scenarios) * options.trials)
    for scenario in options.scenarios:
        ensemble = PlantedSubmatrix("student" if scenario == "heavy_tails" else "gaussian")
        measure = partial(_measure, context, sigmas, scenario, max(beta, n**-0.5))
        null, planted = (
            context.simulate(measure, n, b, options.trials, ensemble, scenario).reshape(
                options.trials, -1, 2
            )
            for b in (0.0, options.beta)
        )
        for i, fact in enumerate(facts):
            area, error = auc(null[:, i, 0], planted[:, i, 0])
            row = {
                "auc": area,
                "auc_se": error,
                "share_found": planted[:, i, 1].mean(),
                "share_found_se": standard_error(planted[:, i, 1]),
            }
            if i < len(sigmas):
                row["null_above_edge"] = null[:, i, 0].mean() - bulk_edge(sigmas[i])
            rows.append({"scenario": scenario} | fact | row)
    table = pd.DataFrame(rows).astype({"depth": "Int64"})
    _draw(figure, table, options)
    figure.suptitle(
        f"Planted submatrix, n = {n}, β = {beta:.3f}: {options.trials} trials a class, ± one "
        "standard error",
        fontsize=10,
    )
    deepest = facts[1 + len(options.depths)]
    comparison = Comparison(
        f"β* at depth {deepest['depth']}",
        "left open: between 0.755 and 0.607",
        f"{deepest['beta_star_predicted']:.4f} (predicted)",
    )
    digest = table.drop(columns=["beta_star_ideal", "auc_se", "share_found_se"])
    # pandas prints a missing integer as <NA>, whatever `na_rep` says.
    digest["depth"] = digest["depth"].astype("string").fillna("")
    return Report(table, digest, comparisons=[comparison])


def _measure(
    context: Context, sigmas: list[Nonlinearity], scenario: str, beta: float, sample: Sample
) -> list[Tensor]:
    """For each algorithm, its test statistic and the share of the block that it finds."""
    matrix, believed = sample.matrix, 2 * beta if scenario == "wrong_k" else beta
    if scenario == "corrupted_rows":
        matrix[:, :_CORRUPTED_ROWS] += _CORRUPTION / math.sqrt(matrix.shape[-1])
        matrix[:, :, :_CORRUPTED_ROWS] += _CORRUPTION / math.sqrt(matrix.shape[-1])
    pairs = [context.top(matrix, sigma, believed) for sigma in sigmas]
    product, degrees = partial(multiply, matrix), matrix.sum(-1)
    block = messages.Expected(degrees.shape[-1:], [believed])
    state = messages.run(product, messages.cold_start(degrees, block), block, _AMP_STEPS)
    outputs = [(pair.value, pair.vector) for pair in pairs]
    outputs += [
        (degree_statistic(matrix, believed), degrees),
        ((state.source * product(state.source)).mean(-1), state.field),
    ]
    return [
        x for statistic, scores in outputs for x in (statistic, share_found(scores, sample.signal))
    ]


def _draw(figure: Figure, table: pd.DataFrame, options: Options) -> None:
    grid = figure.add_gridspec(2, 1 + len(options.scenarios))
    axes, first = figure.add_subplot(grid[0, 0]), table[table.scenario == options.scenarios[0]]
    ladder = first[first.algorithm.isin(["direct", "paper_tanh", "deep"])].astype({"depth": int})
    axes.plot(ladder.depth, ladder.beta_star_predicted, "o-", color=BLUE)
    axes.plot(ladder.depth, ladder.beta_star_ideal, "k--", linewidth=0.8, label="best last layer")
    axes.axhline(math.exp(-0.5), color=RED, linewidth=1, label="1/√e")
    axes.set(xlabel="depth", ylabel="β*", title="predicted, n → ∞", xticks=ladder.depth)
    axes.legend()
    for column, scenario in enumerate(options.scenarios, 1):
        part = table[table.scenario == scenario]
        for row, (quantity, label, limits) in enumerate(
            (("auc", "detection AUC", (0.4, 1)), ("share_found", "share of block in top k", (0, 1)))
        ):
            axes = figure.add_subplot(grid[row, column], ylim=limits, xticks=options.depths)
            for name, (text, colour) in _BASELINES.items():
                value, error = part[part.algorithm == name][[quantity, f"{quantity}_se"]].iloc[0]
                axes.axhline(value, color=colour, linewidth=1, label=text)
                axes.axhspan(value - error, value + error, color=colour, alpha=0.15, linewidth=0)
            for name, text, colour in (
                ("deep", "analytic layers", BLUE),
                ("robust", "robust layers", SKY),
                ("source", "this σ's own layers", PURPLE),
            ):
                if len(points := part[part.algorithm == name]):
                    axes.errorbar(
                        points.depth.astype(int),
                        points[quantity],
                        points[f"{quantity}_se"],
                        marker="o",
                        color=colour,
                        label=text,
                    )
            axes.set(
                ylabel=label if column == 1 else "",
                xlabel="depth" if row else "",
                title="" if row else _TITLES[scenario],
            )
    key = figure.add_subplot(grid[1, 0])
    key.axis("off")
    key.legend(*axes.get_legend_handles_labels(), loc="center")
