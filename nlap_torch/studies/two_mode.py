"""The simulated phase diagram of a rectangular matrix, under the predicted threshold curves."""

import math
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field
from torch import Tensor

from nlap_torch.ensembles.models import Bicluster, Sample
from nlap_torch.figures import BLUE, GREY, RED
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.schema import Settings
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.sigma.families import Zero
from nlap_torch.spectral.builder import laplacian_of
from nlap_torch.spectral.eigenpair import solve
from nlap_torch.spectral.operators.stored import TwoMode
from nlap_torch.studies.context import Context, Report
from nlap_torch.theory.two_mode import threshold_curve

SIZE = (10, 4.6)
_LOW, _HIGH = 0.3, 2.2


class Options(Settings):
    rows: int = Field(ge=10)
    columns: int = Field(ge=10)
    points: int = Field(ge=2)
    trials: int = Field(ge=1)


def run(context: Context, options: Options, figure: Figure) -> Report:
    shape, shifts = (options.rows, options.columns), np.geomspace(_LOW, _HIGH, options.points)
    noise, shift, rows = context.ensemble.noise_law, context.ensemble.shift, []
    context.expect(options.points**2 * options.trials)
    for b, a in product(shifts.tolist(), repeat=2):
        ensemble, beta = Bicluster(noise, shift, b / a), math.sqrt(a * b)
        measure = partial(_measure, context, ensemble, beta)
        svd, ours = context.simulate(
            measure, shape, beta, options.trials, ensemble, f"a {a!r}"
        ).mean(0)
        size = dict(
            zip(("block_rows", "block_columns"), ensemble.block_size(shape, beta), strict=True)
        )
        rows.append({"a": a, "b": b} | size | {"overlap_svd": svd, "overlap_sigma": ours})
    table, a = pd.DataFrame(rows), np.geomspace(0.8 * _LOW, 1.2 * _HIGH, 40)
    curves = {"message passing, on raw entries": (threshold_curve("amp", a), RED)}
    for name, sigma, colour in (("SVD", Zero(), GREY), ("this σ", context.sigma, BLUE)):
        if context.threshold(sigma) < math.inf:
            curves[name] = threshold_curve(sigma, a, noise=noise), colour
    panels = figure.subplots(1, 2, sharey=True)
    step = math.sqrt(shifts[1] / shifts[0])
    edges = np.append(shifts / step, shifts[-1] * step)
    for axes, column, title in zip(panels, ("svd", "sigma"), ("SVD", "σ-Laplacian"), strict=True):
        values = table[f"overlap_{column}"].to_numpy().reshape(options.points, -1)
        image = axes.pcolormesh(edges, edges, values, vmin=0, vmax=1, cmap="YlGn")
        for name, (b, colour) in curves.items():
            axes.plot(a, b, color=colour, label=name)
        axes.set(xscale="log", yscale="log", xlim=edges[[0, -1]], ylim=edges[[0, -1]], title=title)
        axes.set_xlabel("shift a of the row sums")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([0.3, 0.5, 1, 2], ["0.3", "0.5", "1", "2"])
        axes.minorticks_off()
    panels[0].set_ylabel("shift b of the column sums")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.colorbar(image, ax=panels, label="squared overlap, mean of the two sides")
    figure.suptitle(
        f"{shape[0]} × {shape[1]}, {options.trials} trials a cell; curves are predicted thresholds",
        fontsize=10,
    )
    return Report(table, table[np.isclose(table.a, table.b)])


def _measure(context: Context, ensemble: Bicluster, beta: float, sample: Sample) -> list[Tensor]:
    matrix, overlaps = TwoMode(sample.matrix), []
    for sigma in (Zero(), tuned_to(context.sigma, beta / ensemble.shift, balance=ensemble.balance)):
        vector = solve(laplacian_of(matrix, sigma), context.solver).vector
        overlaps.append(overlap_squared(vector, sample.signal, matrix.sides))
    return overlaps
