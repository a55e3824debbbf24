"""The simulated phase diagram of a rectangular matrix, under the predicted threshold curves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from pydantic import Field
from torch import Tensor

from nlap_torch.ensembles.models import Bicluster, Sample
from nlap_torch.figures import BLUE, GREY, RED
from nlap_torch.metrics import overlap_squared
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.sigma.families import Zero
from nlap_torch.spectral.builder import laplacian_of
from nlap_torch.spectral.eigenpair import solve
from nlap_torch.spectral.operators.stored import TwoMode
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Report
from nlap_torch.theory.two_mode import threshold_curve

SIZE = (10, 4.6)
# The range of the diagram, along each axis.
_LEAST_SHIFT = 0.3
_GREATEST_SHIFT = 2.2
_TICKS = (0.3, 0.5, 1, 2)


class Options(Settings):
    rows: int = Field(ge=10)
    columns: int = Field(ge=10)
    points: int = Field(ge=2)
    trials: int = Field(ge=1)


class Row(NamedTuple):
    """The block shifts the row sums by `a` and the column sums by `b`."""

    a: float
    b: float
    block_rows: int
    block_columns: int
    overlap_svd: float
    overlap_sigma: float


class _Trials(NamedTuple):
    svd: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True)
class _Overlaps:
    """Measures the squared overlap with the signal, of the SVD and of the σ-Laplacian."""

    sigma: Nonlinearity
    solver: str

    def take(self, sample: Sample) -> list[Tensor]:
        return [self._overlap(sample, Zero()), self._overlap(sample, self.sigma)]

    def read(self, columns: np.ndarray) -> _Trials:
        return _Trials(*columns)

    def _overlap(self, sample: Sample, sigma: Nonlinearity) -> Tensor:
        matrix = TwoMode(sample.matrix)
        vector = solve(laplacian_of(matrix, sigma), self.solver).first.vector
        return overlap_squared(vector, sample.signal, matrix.sides)


class _Threshold(NamedTuple):
    """The predicted b above which an algorithm sees the block, at each a."""

    label: str
    colour: str
    a: np.ndarray
    b: ArrayLike


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    shifts = np.geomspace(_LEAST_SHIFT, _GREATEST_SHIFT, options.points)
    context.expect(options.points**2 * options.trials)
    # The journal's names hold these numbers as text, so they must be Python's floats.
    grid = shifts.tolist()
    table = pd.DataFrame(_measure(context, options, a, b) for b in grid for a in grid)
    _draw(figure, options, shifts, table, _thresholds(context))
    return Report(table, digest=table[np.isclose(table.a, table.b)])


def _measure(context: StudyContext, options: Options, a: float, b: float) -> Row:
    shape = (options.rows, options.columns)
    beta = math.sqrt(a * b)
    ensemble = Bicluster(context.ensemble.noise_law, context.ensemble.shift, balance=b / a)
    sigma = tuned_to(context.sigma, beta / ensemble.shift, balance=ensemble.two_mode_balance)
    measure = _Overlaps(sigma, context.solver)
    trials = context.simulate(measure, shape, beta, options.trials, ensemble, label=f"a {a!r}")
    block_rows, block_columns = ensemble.block_size(shape, beta)
    return Row(
        a=a,
        b=b,
        block_rows=block_rows,
        block_columns=block_columns,
        overlap_svd=trials.svd.mean(),
        overlap_sigma=trials.sigma.mean(),
    )


def _thresholds(context: StudyContext) -> list[_Threshold]:
    a = np.geomspace(0.8 * _LEAST_SHIFT, 1.2 * _GREATEST_SHIFT, 40)
    noise = context.ensemble.noise_law
    curves = [_Threshold("message passing, on raw entries", RED, a, threshold_curve("amp", a))]
    if context.threshold(Zero()) < math.inf:
        curves.append(_Threshold("SVD", GREY, a, threshold_curve(Zero(), a, noise=noise)))
    if context.threshold(context.sigma) < math.inf:
        curves.append(_Threshold("this σ", BLUE, a, threshold_curve(context.sigma, a, noise=noise)))
    return curves


def _draw(
    figure: Figure,
    options: Options,
    shifts: np.ndarray,
    table: pd.DataFrame,
    thresholds: list[_Threshold],
) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    _draw_diagram(left, shifts, table.overlap_svd, thresholds)
    image = _draw_diagram(right, shifts, table.overlap_sigma, thresholds)
    left.set(title="SVD", ylabel="shift b of the column sums")
    right.set(title="σ-Laplacian")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.colorbar(image, ax=[left, right], label="squared overlap, mean of the two sides")
    figure.suptitle(
        f"{options.rows} × {options.columns}, {options.trials} trials a cell; "
        "curves are predicted thresholds",
        fontsize=10,
    )


def _draw_diagram(
    axes: Axes, shifts: np.ndarray, overlaps: pd.Series, thresholds: list[_Threshold]
) -> QuadMesh:
    # On logarithmic axes a cell reaches half a step to each side of its shift.
    half_step = math.sqrt(shifts[1] / shifts[0])
    edges = np.append(shifts / half_step, shifts[-1] * half_step)
    cells = overlaps.to_numpy().reshape(len(shifts), len(shifts))
    image = axes.pcolormesh(edges, edges, cells, vmin=0, vmax=1, cmap="YlGn")
    for threshold in thresholds:
        axes.plot(threshold.a, threshold.b, color=threshold.colour, label=threshold.label)
    limits = (edges[0], edges[-1])
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set_xlabel("shift a of the row sums")
    labels = [f"{tick:g}" for tick in _TICKS]
    axes.set_xticks(_TICKS, labels)
    axes.set_yticks(_TICKS, labels)
    axes.minorticks_off()
    return image
