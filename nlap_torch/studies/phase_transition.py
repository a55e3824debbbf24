"""λ₁ and the squared overlap against β, simulated and predicted."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import BLUE, GREY
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import Comparison, Context, Report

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


def run(context: Context, options: Options, figure: Figure) -> Report:
    sigmas = {"direct": Zero(), "sigma": context.sigma}
    ensemble, rows = context.ensemble, []
    realised = [ensemble.realised_beta(options.n, beta) for beta in options.betas]
    context.expect(len(options.betas) * options.trials)
    for beta, planted in zip(options.betas, realised, strict=True):

        def measure(sample: Sample, planted: float = planted) -> list[Tensor]:
            pairs = [
                context.top(sample.matrix, s, planted, options.compress) for s in sigmas.values()
            ]
            return [
                x
                for pair in pairs
                for x in (pair.value, overlap_squared(pair.vector, sample.signal))
            ]

        values = context.simulate(measure, options.n, beta, options.trials).reshape(-1, 2, 2)
        for (name, sigma), measured in zip(sigmas.items(), values.transpose(1, 2, 0), strict=True):
            theory, row = context.predict(sigma, planted), {"beta": beta, "algorithm": name}
            for quantity, sample in zip(_QUANTITIES, measured, strict=True):
                row |= {f"{quantity}_mean": sample.mean(), f"{quantity}_sd": sample.std(ddof=1)}
                row[f"{quantity}_theory"] = getattr(theory, quantity)
            rows.append(row | {"beta_realised": planted})
    table = pd.DataFrame(rows)
    _draw(figure, table, sigmas, context, options)
    comparisons = [
        Comparison(
            f"{label} at β = {row['beta_realised']:.3f}, {row['algorithm']}",
            f"{row[f'{name}_theory']:.3f} ({context.basis(sigmas[str(row['algorithm'])])})",
            f"{row[f'{name}_mean']:.3f} ± {row[f'{name}_sd']:.3f}",
        )
        for row in rows[-2:]
        for name, label in _QUANTITIES.items()
    ]
    return Report(
        table,
        table.drop(columns=["eigenvalue_sd", "overlap_squared_sd", "beta_realised"]),
        comparisons=comparisons,
    )


def _draw(
    figure: Figure,
    table: pd.DataFrame,
    sigmas: dict[str, Nonlinearity],
    context: Context,
    options: Options,
) -> None:
    panels = figure.subplots(1, 2)
    betas = np.linspace(table.beta_realised.min(), table.beta.max(), 200)
    for (name, sigma), colour, label in zip(
        sigmas.items(), (GREY, BLUE), ("plain PCA", "σ-Laplacian"), strict=True
    ):
        rows, theory, threshold = (
            table[table.algorithm == name],
            context.predict(sigma, betas),
            context.threshold(sigma),
        )
        for axes, (quantity, title) in zip(panels, _QUANTITIES.items(), strict=True):
            axes.plot(betas, getattr(theory, quantity), color=colour, linewidth=1)
            axes.errorbar(
                rows.beta_realised,
                rows[f"{quantity}_mean"],
                rows[f"{quantity}_sd"],
                fmt="o",
                color=colour,
                elinewidth=0.8,
                label=f"{label}, β* = {threshold:.3f}".replace("inf", "∞"),
            )
            axes.axvline(threshold, color=colour, linestyle=":", linewidth=0.8)
            axes.set(xlabel="signal strength β", ylabel=title)
    panels[0].legend(loc="upper left", frameon=True, framealpha=1, edgecolor="white")
    kind = f"{context.title}{', compressed' if options.compress else ''}"
    figure.suptitle(
        f"{kind}, n = {options.n}: mean ± one sd of {options.trials} trials; lines are the theory",
        fontsize=10,
    )
