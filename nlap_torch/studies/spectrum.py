"""Eigenvalue histograms of Ŷ and of the σ-Laplacian, with the predicted density."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import GREY, RED, SKY
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Zero
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.theory.density import density
from nlap_torch.theory.outlier import bulk_edge

SIZE = (9.5, 4.8)
_TITLES = {"direct": "Ŷ", "sigma": "σ-Laplacian"}


class Options(Settings):
    n: int = Field(ge=10)
    betas: list[NonNegativeFloat] = Field(min_length=1)
    bins: int = Field(ge=2)


@dataclass(frozen=True)
class _Spectra:
    """Measures all eigenvalues of one matrix under each σ, in ascending order."""

    context: StudyContext
    sigmas: dict[str, Nonlinearity]
    beta: float

    def take(self, sample: Sample) -> list[Tensor]:
        spectra = []
        for sigma in self.sigmas.values():
            laplacian = self.context.laplacian(sample.matrix, sigma, self.beta)
            spectra.append(torch.linalg.eigvalsh(laplacian.dense()))
        return spectra

    def read(self, columns: np.ndarray) -> dict[str, np.ndarray]:
        spectra = columns.reshape(len(self.sigmas), -1)
        return dict(zip(self.sigmas, spectra, strict=True))


@dataclass(frozen=True, kw_only=True)
class _Histogram:
    """The spectrum of one matrix."""

    beta: float
    algorithm: str
    sigma: Nonlinearity
    heights: np.ndarray
    edges: np.ndarray
    top_eigenvalue: float


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    sigmas = {"direct": Zero(), "sigma": context.sigma}
    histograms = _measure(context, options, sigmas)
    tables = [_table(context, options, histogram) for histogram in histograms]
    table = pd.concat(tables, ignore_index=True)
    _draw(figure, options, histograms)
    digest = table.drop(columns=["x", "density", "density_theory"]).drop_duplicates()
    comparisons = [
        Comparison(
            quantity=f"λ₁ at β = {row.beta:g}, {row.algorithm}",
            paper=f"{row.top_eigenvalue_theory:.3f} ({context.basis(sigmas[row.algorithm])})",
            ours=f"{row.top_eigenvalue:.3f}",
        )
        for row in digest.itertuples()
    ]
    return Report(table, digest, comparisons=comparisons)


def _measure(
    context: StudyContext, options: Options, sigmas: dict[str, Nonlinearity]
) -> list[_Histogram]:
    context.expect(len(options.betas))
    histograms = []
    for beta in options.betas:
        spectra = context.simulate(_Spectra(context, sigmas, beta), options.n, beta, trials=1)
        for name, eigenvalues in spectra.items():
            heights, edges = np.histogram(eigenvalues, options.bins, density=True)
            histogram = _Histogram(
                beta=beta,
                algorithm=name,
                sigma=sigmas[name],
                heights=heights,
                edges=edges,
                top_eigenvalue=eigenvalues[-1],
            )
            histograms.append(histogram)
    return histograms


def _table(context: StudyContext, options: Options, histogram: _Histogram) -> pd.DataFrame:
    """A row for each bin."""
    centres = (histogram.edges[1:] + histogram.edges[:-1]) / 2
    realised = context.ensemble.realised_beta(options.n, histogram.beta)
    return pd.DataFrame(
        {
            "beta": histogram.beta,
            "algorithm": histogram.algorithm,
            "x": centres,
            "density": histogram.heights,
            "density_theory": density(histogram.sigma, centres),
            "top_eigenvalue": histogram.top_eigenvalue,
            "top_eigenvalue_theory": context.predict(histogram.sigma, realised).eigenvalue,
            "bulk_edge": bulk_edge(histogram.sigma),
        }
    )


def _draw(figure: Figure, options: Options, histograms: Sequence[_Histogram]) -> None:
    grid = figure.subplots(2, len(options.betas), sharex="row", sharey="row", squeeze=False)
    # Each β has a column.
    for axes, histogram in zip(grid.T.flat, histograms, strict=True):
        _draw_histogram(axes, histogram, options.n)
    figure.supxlabel("eigenvalue", fontsize=9)
    figure.supylabel("density", fontsize=9)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _draw_histogram(axes: Axes, histogram: _Histogram, n: int) -> None:
    edges = histogram.edges
    axes.stairs(histogram.heights, edges, fill=True, color=SKY, label=f"eigenvalues, n = {n:,}")
    x = np.linspace(edges[0] - 0.1, edges[-1] + 0.1, 400)
    axes.plot(x, density(histogram.sigma, x), color=RED, linewidth=1.2, label="predicted density")
    top = histogram.top_eigenvalue
    axes.annotate(
        f"λ₁\n{top:.3f}",
        xy=(top, 0),
        xytext=(top, 0.55 * histogram.heights.max()),
        arrowprops={"arrowstyle": "->", "color": GREY},
        ha="center",
    )
    axes.set_title(f"{_TITLES[histogram.algorithm]}, β = {histogram.beta:g}")
    axes.margins(x=0.08)
