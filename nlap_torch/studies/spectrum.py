"""Eigenvalue histograms of Ŷ and of the σ-Laplacian, with the predicted density."""

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import GREY, RED, SKY
from nlap_torch.schema import Settings
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.theory.density import density
from nlap_torch.theory.outlier import bulk_edge

SIZE = (9.5, 4.8)


class Options(Settings):
    n: int = Field(ge=10)
    betas: list[NonNegativeFloat] = Field(min_length=1)
    bins: int = Field(ge=2)


def run(context: Context, options: Options, figure: Figure) -> Report:
    sigmas = {"direct": Zero(), "sigma": context.sigma}
    n, ensemble, parts = options.n, context.ensemble, []
    grid = figure.subplots(2, len(options.betas), sharex="row", sharey="row", squeeze=False)
    context.expect(len(options.betas))
    for column, beta in enumerate(options.betas):

        def measure(sample: Sample, beta: float = beta) -> list[Tensor]:
            operators = (context.laplacian(sample.matrix, s, beta) for s in sigmas.values())
            spectra = [torch.linalg.eigvalsh(operator.dense()) for operator in operators]
            return list(torch.cat(spectra, -1).T)

        spectra = context.simulate(measure, n, beta, 1).reshape(2, n)
        for axes, (name, sigma), values in zip(
            grid[:, column], sigmas.items(), spectra, strict=True
        ):
            heights, edges = np.histogram(values, options.bins, density=True)
            centres, x = (
                (edges[1:] + edges[:-1]) / 2,
                np.linspace(edges[0] - 0.1, edges[-1] + 0.1, 400),
            )
            expected = context.predict(sigma, ensemble.realised_beta(n, beta)).eigenvalue
            axes.stairs(heights, edges, fill=True, color=SKY, label=f"eigenvalues, n = {n:,}")
            axes.plot(x, density(sigma, x), color=RED, linewidth=1.2, label="predicted density")
            arrow = {"arrowstyle": "->", "color": GREY}
            axes.annotate(
                f"λ₁\n{values[-1]:.3f}",
                (values[-1], 0),
                (values[-1], 0.55 * heights.max()),
                arrowprops=arrow,
                ha="center",
            )
            axes.set_title(f"{'Ŷ' if name == 'direct' else 'σ-Laplacian'}, β = {beta:g}")
            axes.margins(x=0.08)
            columns = {"beta": beta, "algorithm": name, "x": centres, "density": heights}
            columns |= {"density_theory": density(sigma, centres), "top_eigenvalue": values[-1]}
            parts.append(
                pd.DataFrame(
                    columns | {"top_eigenvalue_theory": expected, "bulk_edge": bulk_edge(sigma)}
                )
            )
    figure.supxlabel("eigenvalue", fontsize=9)
    figure.supylabel("density", fontsize=9)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    table = pd.concat(parts, ignore_index=True)
    digest = table.drop(columns=["x", "density", "density_theory"]).drop_duplicates()
    comparisons = [
        Comparison(
            f"λ₁ at β = {row.beta:g}, {row.algorithm}",
            f"{row.top_eigenvalue_theory:.3f} ({context.basis(sigmas[row.algorithm])})",
            f"{row.top_eigenvalue:.3f}",
        )
        for row in digest.itertuples()
    ]
    return Report(table, digest, comparisons=comparisons)
