"""ROC curves and power against n, beside eigenvalues alone and degrees alone."""

from typing import Annotated

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import BLUE, GREY, ORANGE
from nlap_torch.inference.metrics import auc
from nlap_torch.schema import Settings
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.studies.measures import degree_statistic

SIZE = (9, 3.7)
_STATISTICS = {
    "sigma": ("λ₁ of the σ-Laplacian", BLUE),
    "direct": ("eigenvalues alone: λ₁ of Ŷ", GREY),
    "degrees": ("degrees alone", ORANGE),
}
_PAPER = {
    "sigma": "tends to 1 if β > β*",
    "direct": "stays below 1 if β < 1",
    "degrees": "stays below 1",
}


class Options(Settings):
    sizes: list[Annotated[int, Field(ge=4)]] = Field(min_length=1)
    beta: PositiveFloat
    trials: int = Field(ge=4)
    level: float = Field(gt=0, lt=1)


def run(context: Context, options: Options, figure: Figure) -> Report:
    beta, sizes, rows = options.beta, sorted(options.sizes), []

    def measure(sample: Sample) -> list[Tensor]:
        values = [
            context.top(sample.matrix, sigma, beta).value for sigma in (context.sigma, Zero())
        ]
        return [*values, degree_statistic(sample.matrix, beta)]

    context.expect(2 * len(sizes) * options.trials)
    curves, powers = figure.subplots(1, 2)
    for n in sizes:
        nulls, planted = (context.simulate(measure, n, b, options.trials).T for b in (0.0, beta))
        for (name, (label, colour)), null, signal in zip(
            _STATISTICS.items(), nulls, planted, strict=True
        ):
            area, error = auc(null, signal)
            power = (signal > np.quantile(null, 1 - options.level, method="higher")).mean()
            rows.append(
                {
                    "n": n,
                    "beta": context.ensemble.realised_beta(n, beta),
                    "algorithm": name,
                    "auc": area,
                    "auc_se": error,
                    "power": power,
                    "power_se": _power_error(null, signal, options.level),
                }
            )
            if n == sizes[-1]:
                cuts = np.append(np.sort(np.append(null, signal))[::-1], -np.inf)[:, None]
                curves.plot(
                    (null > cuts).mean(1),
                    (signal > cuts).mean(1),
                    color=colour,
                    label=f"{label} (AUC {area:.2f})",
                )
    table = pd.DataFrame(rows)
    for name, (_, colour) in _STATISTICS.items():
        part = table[table.algorithm == name]
        powers.errorbar(part.n, part.power, part.power_se, marker="o", color=colour)
    curves.plot([0, 1], [0, 1], ":", color=GREY, linewidth=0.8)
    curves.set(
        xlabel="false positive rate",
        ylabel="true positive rate",
        title=f"n = {sizes[-1]}, β = {beta:g}",
    )
    curves.legend(loc="lower right")
    powers.set(
        xscale="log",
        xlabel="n",
        ylabel=f"power at level {options.level:g}",
        ylim=(0, 1),
        title=f"{options.trials} trials a class, ± one standard error",
    )
    powers.set_xticks(sizes, map(str, sizes))
    powers.minorticks_off()
    comparisons = [
        Comparison(
            f"Power at β = {beta:g}, {label}",
            _PAPER[name],
            ", ".join(
                f"{row.power:.2f} at n = {row.n}"
                for row in table[table.algorithm == name].itertuples()
            ),
        )
        for name, (label, _) in _STATISTICS.items()
    ]
    return Report(table, table, comparisons=comparisons)


def _power_error(null: np.ndarray, planted: np.ndarray, level: float) -> float:
    """By the bootstrap, because the cut is estimated too."""
    rng = np.random.default_rng(0)
    cuts = np.quantile(rng.choice(null, (200, len(null))), 1 - level, axis=1, method="higher")
    return float((rng.choice(planted, (200, len(planted))) > cuts[:, None]).mean(1).std())
