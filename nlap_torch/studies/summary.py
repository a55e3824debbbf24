"""β*, and how well λ₁ detects on fresh data, at the training size and a larger one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample, Size
from nlap_torch.figures import BLUE
from nlap_torch.metrics import auc, best_cut
from nlap_torch.schema import Settings
from nlap_torch.studies.algorithms import Algorithm, plain_pca
from nlap_torch.studies.context import StudyContext, TrainedAt
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.theory.verdict import floor_on, standing
from nlap_torch.training.picture import draw_sigma

SIZE = (9, 3.4)
# For a σ that is from no run.
_PAPERS_TRAINING = TrainedAt(size=100, beta=1.3)
# Beyond this size the trials are cut, so that together they hold no more entries than here.
_LARGEST_N_WITH_ALL_TRIALS = 200
_CHANCE_AUC = 0.5


class Options(Settings):
    n: int | None = Field(ge=2)
    beta: PositiveFloat | None
    large_n: int = Field(ge=2)
    weak_beta: PositiveFloat
    trials: int = Field(ge=4)
    large_trials: int = Field(ge=4)


class Row(NamedTuple):
    n: int
    beta: float
    algorithm: str
    beta_star: float
    beta_star_floor: float | None
    accuracy: float
    auc: float
    auc_se: float
    trials: int


class _Case(NamedTuple):
    n: int
    beta: float
    trials: int


class _Theory(NamedTuple):
    """Each algorithm's β*, and the least that a σ built like this one could have."""

    thresholds: dict[str, float]
    floor: float | None


@dataclass(frozen=True)
class _TopEigenvalues:
    """Measures each algorithm's λ₁. Any layers expect the strength `beta`."""

    context: StudyContext
    algorithms: Sequence[Algorithm]
    beta: float

    def take(self, sample: Sample) -> list[Tensor]:
        return [
            self.context.top(
                sample.matrix, algorithm.sigma, self.beta, features=sample.features
            ).value
            for algorithm in self.algorithms
        ]

    def read(self, columns: np.ndarray) -> dict[str, np.ndarray]:
        names = [algorithm.name for algorithm in self.algorithms]
        return dict(zip(names, columns, strict=True))


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    algorithms = [plain_pca("σ = 0"), Algorithm("sigma", context.sigma, "this σ", BLUE)]
    theory = _Theory(
        thresholds={algorithm.name: context.threshold(algorithm.sigma) for algorithm in algorithms},
        floor=floor_on(context.sigma, context.ensemble),
    )
    table = pd.DataFrame(_measure(context, options, algorithms, theory))

    curve, bars = figure.subplots(1, 2)
    draw_sigma(curve, context.sigma, context.sigma, context.ensemble.law)
    threshold = theory.thresholds["sigma"]
    curve.set_title("β* is not known" if math.isnan(threshold) else f"β* = {threshold:.4f}")
    figure.suptitle(f"For {context.words}", fontsize="medium")
    _draw_bars(bars, algorithms, table)

    plain = Comparison("β* of σ = 0", paper="1", ours=f"{theory.thresholds['direct']:.4f}")
    return Report(
        table,
        digest=table[["n", "beta", "algorithm", "accuracy", "auc", "auc_se"]],
        remarks=["These matrices are simulated.", _remark(context, theory)],
        comparisons=[plain],
    )


def _cases(options: Options, trained_at: TrainedAt) -> list[_Case]:
    """The training size, and a larger one at the training strength and at a weak one."""
    trained_rows = int(np.atleast_1d(trained_at.size)[0])
    n = options.n or trained_rows
    beta = options.beta or trained_at.beta
    large_n = options.large_n if options.large_n > n else 2 * n
    affordable = options.trials * _LARGEST_N_WITH_ALL_TRIALS**2 // n**2
    trials = min(options.trials, max(options.large_trials, affordable))
    cases = [_Case(n, beta, trials), _Case(large_n, beta, options.large_trials)]
    if options.weak_beta != beta:
        cases.append(_Case(large_n, options.weak_beta, options.large_trials))
    return cases


def _in_proportion(n: int, trained_size: Size) -> Size:
    """A size with n rows. If σ was trained on rectangular matrices, it has their shape."""
    if np.ndim(trained_size) == 0:
        return n
    rows, columns = np.asarray(trained_size).tolist()
    return n, round(n * columns / rows)


def _measure(
    context: StudyContext, options: Options, algorithms: list[Algorithm], theory: _Theory
) -> list[Row]:
    trained_at = context.trained_at or _PAPERS_TRAINING
    cases = _cases(options, trained_at)
    context.expect(2 * sum(case.trials for case in cases))
    rows = []
    for case in cases:
        size = _in_proportion(case.n, trained_at.size)
        measure = _TopEigenvalues(context, algorithms, case.beta)
        # Layers look for this β in the null matrices too, so each β needs its own.
        label = f"for {case.beta}"
        null = context.simulate(measure, size, 0.0, case.trials, label=label)
        planted = context.simulate(measure, size, case.beta, case.trials, label=label)
        for name, threshold in theory.thresholds.items():
            area, area_error = auc(null[name], planted[name])
            row = Row(
                n=case.n,
                beta=case.beta,
                algorithm=name,
                beta_star=threshold,
                beta_star_floor=theory.floor,
                accuracy=_accuracy(null[name], planted[name]),
                auc=area,
                auc_se=area_error,
                trials=case.trials,
            )
            rows.append(row)
    return rows


def _accuracy(null: np.ndarray, planted: np.ndarray) -> float:
    """Each half of the matrices is judged by a cut that was chosen on the other."""
    even = slice(0, None, 2)
    odd = slice(1, None, 2)
    rates = []
    for chosen_on, judged in ((even, odd), (odd, even)):
        cut = best_cut(null[chosen_on], planted[chosen_on])
        rates.append((null[judged] <= cut).mean())
        rates.append((planted[judged] > cut).mean())
    return float(np.mean(rates))


def _draw_bars(axes: Axes, algorithms: list[Algorithm], table: pd.DataFrame) -> None:
    cases = table.drop_duplicates(["n", "beta"])
    places = np.arange(len(cases))
    for algorithm, offset in zip(algorithms, (-0.2, 0.2), strict=True):
        rows = table[table.algorithm == algorithm.name]
        axes.bar(
            places + offset,
            height=rows.auc - _CHANCE_AUC,
            width=0.38,
            bottom=_CHANCE_AUC,
            yerr=rows.auc_se,
            color=algorithm.colour,
            label=algorithm.label,
        )
    axes.set_xticks(places, [f"n = {case.n}\nβ = {case.beta:g}" for case in cases.itertuples()])
    axes.set(ylabel="AUC of λ₁ (0.5 is chance)", title="Detection on fresh data", ylim=(None, 1.08))
    axes.legend(ncols=2, loc="upper right")


def _remark(context: StudyContext, theory: _Theory) -> str:
    basis = standing(context.sigma, context.ensemble)
    if math.isnan(theory.thresholds["sigma"]):
        return f"β* is {basis}"
    plain = "1" if theory.thresholds["direct"] < math.inf else "no threshold"
    if theory.floor:
        floor = f"the floor is {theory.floor:.4f}"
    else:
        floor = "no floor is known for this σ in this noise and signal"
    return (
        f"β* = {theory.thresholds['sigma']:.4f} ({basis}), for {context.words}. "
        f"Plain PCA has {plain}, and {floor}."
    )
