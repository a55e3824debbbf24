"""ROC curves and power against n, beside eigenvalues alone and degrees alone."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import BLUE, GREY, ORANGE
from nlap_torch.metrics import auc
from nlap_torch.schema import Settings
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.measures import degree_statistic
from nlap_torch.studies.results import Comparison, Report

SIZE = (9, 3.7)
_BOOTSTRAP_SAMPLES = 200


class Options(Settings):
    sizes: list[Annotated[int, Field(ge=4)]] = Field(min_length=1)
    beta: PositiveFloat
    trials: int = Field(ge=4)
    level: float = Field(gt=0, lt=1)


class Row(NamedTuple):
    n: int
    beta: float
    algorithm: str
    auc: float
    auc_se: float
    power: float
    power_se: float


class _Test(NamedTuple):
    """A test statistic, and what the `paper` says of its power as n grows."""

    name: str
    label: str
    colour: str
    paper: str


_TESTS = (
    _Test("sigma", "λ₁ of the σ-Laplacian", BLUE, paper="tends to 1 if β > β*"),
    _Test("direct", "eigenvalues alone: λ₁ of Ŷ", GREY, paper="stays below 1 if β < 1"),
    _Test("degrees", "degrees alone", ORANGE, paper="stays below 1"),
)


@dataclass(frozen=True)
class _Statistics:
    """Measures the statistic of each test against the strength `beta`."""

    context: StudyContext
    beta: float

    def take(self, sample: Sample) -> list[Tensor]:
        sigma = self.context.top(sample.matrix, self.context.sigma, self.beta).value
        direct = self.context.top(sample.matrix, Zero(), self.beta).value
        degrees = degree_statistic(sample.matrix, self.beta)
        return [sigma, direct, degrees]

    def read(self, columns: np.ndarray) -> dict[str, np.ndarray]:
        sigma, direct, degrees = columns
        return {"sigma": sigma, "direct": direct, "degrees": degrees}


class _Trials(NamedTuple):
    """Each test's statistics at one size, on matrices without and with a block."""

    n: int
    null: dict[str, np.ndarray]
    planted: dict[str, np.ndarray]


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    sizes = sorted(options.sizes)
    context.expect(2 * len(sizes) * options.trials)
    measured = [_measure(context, options, n) for n in sizes]
    table = pd.DataFrame(
        _row(context, options, trials, test) for trials in measured for test in _TESTS
    )
    curves, powers = figure.subplots(1, 2)
    _draw_roc_curves(curves, options, measured[-1])
    _draw_powers(powers, options, table)
    return Report(table, table, comparisons=[_compare(options, table, test) for test in _TESTS])


def _measure(context: StudyContext, options: Options, n: int) -> _Trials:
    measure = _Statistics(context, options.beta)
    null = context.simulate(measure, n, 0.0, options.trials)
    planted = context.simulate(measure, n, options.beta, options.trials)
    return _Trials(n, null, planted)


def _row(context: StudyContext, options: Options, trials: _Trials, test: _Test) -> Row:
    null = trials.null[test.name]
    planted = trials.planted[test.name]
    area, area_error = auc(null, planted)
    return Row(
        n=trials.n,
        beta=context.ensemble.realised_beta(trials.n, options.beta),
        algorithm=test.name,
        auc=area,
        auc_se=area_error,
        power=float(_power(null, planted, options.level)),
        power_se=_power_error(null, planted, options.level),
    )


def _power(null: np.ndarray, planted: np.ndarray, level: float) -> np.ndarray:
    """The share of planted trials above the null's critical value, along the last axis."""
    critical = np.quantile(null, 1 - level, axis=-1, method="higher", keepdims=True)
    return (planted > critical).mean(-1)


def _power_error(null: np.ndarray, planted: np.ndarray, level: float) -> float:
    """By the bootstrap, because the critical value is estimated too."""
    rng = np.random.default_rng(0)
    null_resampled = rng.choice(null, (_BOOTSTRAP_SAMPLES, len(null)))
    planted_resampled = rng.choice(planted, (_BOOTSTRAP_SAMPLES, len(planted)))
    return float(_power(null_resampled, planted_resampled, level).std())


def _draw_roc_curves(axes: Axes, options: Options, trials: _Trials) -> None:
    for test in _TESTS:
        null = trials.null[test.name]
        planted = trials.planted[test.name]
        descending = np.sort(np.append(null, planted))[::-1]
        cuts = np.append(descending, -np.inf)[:, None]
        false_positives = (null > cuts).mean(1)
        true_positives = (planted > cuts).mean(1)
        area, _ = auc(null, planted)
        label = f"{test.label} (AUC {area:.2f})"
        axes.plot(false_positives, true_positives, color=test.colour, label=label)
    axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=0.8)
    axes.set(
        xlabel="false positive rate",
        ylabel="true positive rate",
        title=f"n = {trials.n}, β = {options.beta:g}",
    )
    axes.legend(loc="lower right")


def _draw_powers(axes: Axes, options: Options, table: pd.DataFrame) -> None:
    for test in _TESTS:
        rows = table[table.algorithm == test.name]
        axes.errorbar(rows.n, rows.power, rows.power_se, marker="o", color=test.colour)
    axes.set(
        xscale="log",
        xlabel="n",
        ylabel=f"power at level {options.level:g}",
        ylim=(0, 1),
        title=f"{options.trials} trials a class, ± one standard error",
    )
    sizes = sorted(options.sizes)
    axes.set_xticks(sizes, [str(n) for n in sizes])
    axes.minorticks_off()


def _compare(options: Options, table: pd.DataFrame, test: _Test) -> Comparison:
    rows = table[table.algorithm == test.name]
    return Comparison(
        quantity=f"Power at β = {options.beta:g}, {test.label}",
        paper=test.paper,
        ours=", ".join(f"{row.power:.2f} at n = {row.n}" for row in rows.itertuples()),
    )
