"""β*, and how well λ₁ detects on fresh data, at the training size and a larger one."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import BLUE, GREY
from nlap_torch.inference.metrics import auc, best_cut
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.theory.verdict import floor_on, standing
from nlap_torch.training.picture import draw_sigma

SIZE = (9, 3.4)


class Options(Settings):
    n: int | None = Field(ge=2)
    beta: PositiveFloat | None
    large_n: int = Field(ge=2)
    weak_beta: PositiveFloat
    trials: int = Field(ge=4)
    large_trials: int = Field(ge=4)


def run(context: Context, options: Options, figure: Figure) -> Report:
    trained_n, trained_beta = context.trained_at or (100, 1.3)
    rows_trained, *columns = np.atleast_1d(trained_n).tolist()
    n, beta = options.n or rows_trained, options.beta or trained_beta
    large_n = options.large_n if options.large_n > n else 2 * n
    # As many trials as the larger size gets, if the training size is large itself.
    trials = min(options.trials, max(options.large_trials, options.trials * 200**2 // n**2))
    cases = [
        (n, beta, trials),
        *((large_n, b, options.large_trials) for b in (beta, options.weak_beta)),
    ]
    cases = list(dict.fromkeys(cases))
    context.expect(2 * sum(count for *_, count in cases))
    sigmas = {"direct": Zero(), "sigma": context.sigma}
    thresholds = {name: context.threshold(sigma) for name, sigma in sigmas.items()}
    floor, rows = floor_on(context.sigma, context.ensemble), []
    for size, strength, count in cases:
        shape = (size, round(size * columns[0] / rows_trained)) if columns else size
        measure = partial(_top_values, context, list(sigmas.values()), strength)
        null, planted = (
            context.simulate(measure, shape, b, count, label=f"for {strength}")
            for b in (0.0, strength)
        )
        for column, name in enumerate(sigmas):
            area, error = auc(null[:, column], planted[:, column])
            rows.append(
                {"n": size, "beta": strength, "algorithm": name, "beta_star": thresholds[name]}
                | {
                    "beta_star_floor": floor,
                    "accuracy": _accuracy(null[:, column], planted[:, column]),
                }
                | {"auc": area, "auc_se": error, "trials": count}
            )
    table = pd.DataFrame(rows)
    _draw(figure, table, context)
    bound = f"the floor is {floor:.4f}" if floor else "no floor is known at this depth for this η"
    basis = standing(context.sigma, context.ensemble)
    plain = "1" if thresholds["direct"] < np.inf else "no threshold"
    remark = f"β* = {thresholds['sigma']:.4f} ({basis}). Plain PCA has {plain}, and {bound}."
    comparisons = [Comparison("β* of σ = 0", "1", f"{thresholds['direct']:.4f}")]
    return Report(
        table, table[["n", "beta", "algorithm", "accuracy", "auc", "auc_se"]], [remark], comparisons
    )


def _top_values(
    context: Context, sigmas: list[Nonlinearity], beta: float, sample: Sample
) -> list[Tensor]:
    return [context.top(sample.matrix, sigma, beta).value for sigma in sigmas]


def _accuracy(null: np.ndarray, planted: np.ndarray) -> float:
    """Each half of the matrices is judged by a cut that was chosen on the other."""
    scores = []
    for half in (0, 1):
        cut = best_cut(null[half::2], planted[half::2])
        scores += [(null[1 - half :: 2] <= cut).mean(), (planted[1 - half :: 2] > cut).mean()]
    return float(np.mean(scores))


def _draw(figure: Figure, table: pd.DataFrame, context: Context) -> None:
    curve, bars = figure.subplots(1, 2)
    draw_sigma(curve, context.sigma, context.sigma, context.ensemble.law)
    curve.set_title(f"β* = {table.beta_star.iloc[1]:.4f}")
    for shift, name, label, colour in (
        (-0.2, "direct", "σ = 0", GREY),
        (0.2, "sigma", "this σ", BLUE),
    ):
        rows = table[table.algorithm == name]
        places = np.arange(len(rows))
        bars.bar(
            places + shift,
            rows.auc - 0.5,
            0.38,
            bottom=0.5,
            yerr=rows.auc_se,
            color=colour,
            label=label,
        )
    bars.set_xticks(
        places, [f"n = {n}\nβ = {beta:g}" for n, beta in zip(rows.n, rows.beta, strict=True)]
    )
    bars.set(ylabel="AUC of λ₁ (0.5 is chance)", title="Detection on fresh data", ylim=(None, 1.08))
    bars.legend(ncols=2, loc="upper right")
