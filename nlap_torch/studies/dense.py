"""Simulation against the paper's unproved heuristic for a dense half-normal signal."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample, SparseBiasedPCA
from nlap_torch.figures import BLUE, GREY, ORANGE, RED
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.schema import Settings
from nlap_torch.sigma.families import Zero
from nlap_torch.sigma.model import as_model
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.theory.unproved import dense_beta_star, dense_eigenvalue

SIZE = (9, 3.6)
_COLOURS = {"sigma": BLUE, "compressed": ORANGE, "direct": GREY}
_LABELS = {"sigma": "σ-Laplacian", "compressed": "compressed σ-Laplacian", "direct": "plain PCA"}


class Options(Settings):
    n: int = Field(ge=2)
    trials: int = Field(ge=2)
    betas: list[NonNegativeFloat] = Field(min_length=1)


def run(context: Context, options: Options, figure: Figure) -> Report:
    # Layers and transforms look for a sparse block, so such a σ is represented by its last
    # function.
    sigma = as_model(context.sigma).rows
    variants = {"sigma": (sigma, False), "compressed": (sigma, True), "direct": (Zero(), False)}
    ensemble, rows = SparseBiasedPCA("half_normal", density=1), []

    def measure(sample: Sample) -> list[Tensor]:
        pairs = [context.top(sample.matrix, s, 0, compress) for s, compress in variants.values()]
        return [pair.value for pair in pairs] + [
            overlap_squared(p.vector, sample.signal) for p in pairs
        ]

    context.expect(len(options.betas) * options.trials)
    for beta in options.betas:
        values, overlaps = np.split(
            context.simulate(measure, options.n, beta, options.trials, ensemble).T, 2
        )
        for (name, (s, _)), value, overlap in zip(variants.items(), values, overlaps, strict=True):
            rows.append(
                {
                    "beta": beta,
                    "algorithm": name,
                    "eigenvalue_mean": value.mean(),
                    "eigenvalue_sd": value.std(ddof=1),
                    "eigenvalue_heuristic": dense_eigenvalue(s, beta),
                    "overlap_squared_mean": overlap.mean(),
                    "overlap_squared_sd": overlap.std(ddof=1),
                }
            )
    table, threshold = pd.DataFrame(rows), dense_beta_star(sigma)
    left, right = figure.subplots(1, 2)
    betas = np.linspace(min(options.betas), max(options.betas), 60)
    left.plot(
        betas,
        dense_eigenvalue(sigma, betas),
        color=RED,
        linewidth=1,
        label=f"heuristic (unproved), β* = {threshold:.3f}",
    )
    for name, colour in _COLOURS.items():
        part = table[table.algorithm == name]
        left.errorbar(
            part.beta,
            part.eigenvalue_mean,
            part.eigenvalue_sd,
            fmt="o",
            color=colour,
            label=_LABELS[name],
        )
        right.errorbar(
            part.beta, part.overlap_squared_mean, part.overlap_squared_sd, fmt="o", color=colour
        )
    right.axhline(2 / np.pi, color=GREY, linestyle=":", label="the all-ones vector")
    for axes, quantity in ((left, "top eigenvalue λ₁"), (right, "squared overlap with the signal")):
        axes.set(xlabel="signal strength β", ylabel=quantity)
        axes.legend(loc="upper left")
    figure.suptitle(
        f"Dense half-normal signal, n = {options.n}: mean ± one sd of {options.trials} trials",
        fontsize=10,
    )
    last = rows[-3]
    comparison = Comparison(
        f"λ₁ at β = {last['beta']:g}",
        f"{last['eigenvalue_heuristic']:.3f} (heuristic)",
        f"{last['eigenvalue_mean']:.3f} ± {last['eigenvalue_sd']:.3f}",
    )
    return Report(table, table[table.algorithm == "sigma"], comparisons=[comparison])
