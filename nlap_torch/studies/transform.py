"""The phase transition with and without a transform of the entries, against the predictions."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from nlap_torch.ensembles.models import PlantedSubmatrix, Sample
from nlap_torch.figures import BLUE, GREY, ORANGE
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Zero
from nlap_torch.sigma.model import as_model
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.training.assembly import adapt, assemble
from nlap_torch.training.picture import draw_transform

SIZE = (12, 6)
_STYLES = {"direct": ("plain PCA", GREY), "sigma": ("σ", ORANGE), "transform": ("f and σ", BLUE)}
_QUANTITIES = {"eigenvalue": "top eigenvalue λ₁", "overlap_squared": "squared overlap"}


class Options(Settings):
    n: int = Field(ge=10)
    trials: int = Field(ge=2)
    betas: list[NonNegativeFloat] = Field(min_length=1)
    noises: list[Literal["gaussian", "student", "laplace", "contaminated"]] = Field(min_length=1)


def run(context: Context, options: Options, figure: Figure) -> Report:
    own = as_model(context.sigma).transform is not None
    ensembles: list[Any] = [context.ensemble] if own else [*map(PlantedSubmatrix, options.noises)]
    context.expect(len(ensembles) * len(options.betas) * options.trials)
    figure.set_figheight(3.3 * len(ensembles))
    rows, comparisons = [], []
    for ensemble, panels in zip(
        ensembles, figure.subplots(len(ensembles), 3, squeeze=False), strict=True
    ):
        here, noise, whole = replace(context, ensemble=ensemble), ensemble.noise_law, context.sigma
        if not own:
            whole = assemble(copy.deepcopy(context.sigma), "likelihood")
            adapt(whole, ensemble, options.n, likelihood=True)
        sigmas = {
            "direct": Zero(),
            "sigma": as_model(whole).without_transform(),
            "transform": whole,
        }
        table = pd.DataFrame(_simulate(here, sigmas, options))
        _draw(panels, table, here, sigmas)
        draw_transform(panels[0], as_model(whole).transform, noise, ensemble.shift)
        panels[0].set_title(f"{noise.name} noise")
        rows.append(table)
        paper = "no gain expected" if noise.name == "gaussian" else "not studied"
        ours = f"{here.threshold(whole):.4f} (predicted)"
        comparisons.append(Comparison(f"β* with a transform, {noise.name} noise", paper, ours))
    figure.suptitle(
        f"n = {options.n}: mean ± one sd of {options.trials} trials; lines are predictions",
        fontsize=10,
    )
    table = pd.concat(rows, ignore_index=True)
    digest = table[table.algorithm == "transform"].filter(regex="^(?!.*_sd$)")
    return Report(table, digest, [f"{c.quantity}: {c.ours}" for c in comparisons], comparisons)


def _simulate(context: Context, sigmas: dict[str, Nonlinearity], options: Options) -> list[Any]:
    rows, noise = [], context.ensemble.noise_law.name
    for asked in options.betas:
        beta = context.ensemble.realised_beta(options.n, asked)
        measure = partial(_measure, context, list(sigmas.values()), beta)
        values = context.simulate(measure, options.n, asked, options.trials, label=noise)
        for (name, sigma), measured in zip(sigmas.items(), values.T.reshape(3, 2, -1), strict=True):
            row, theory = (
                {"noise": noise, "beta": beta, "algorithm": name},
                context.predict(sigma, beta),
            )
            for quantity, sample in zip(_QUANTITIES, measured, strict=True):
                row |= {f"{quantity}_mean": sample.mean(), f"{quantity}_sd": sample.std(ddof=1)}
                row[f"{quantity}_predicted"] = getattr(theory, quantity)
            rows.append(row)
    return rows


def _measure(
    context: Context, sigmas: list[Nonlinearity], beta: float, sample: Sample
) -> list[Tensor]:
    pairs = [context.top(sample.matrix, sigma, beta) for sigma in sigmas]
    return [x for p in pairs for x in (p.value, overlap_squared(p.vector, sample.signal))]


def _draw(panels: Any, table: pd.DataFrame, context: Context, sigmas: dict[str, Any]) -> None:
    betas = np.linspace(0, table.beta.max(), 120)
    for name, (label, colour) in _STYLES.items():
        part, threshold = table[table.algorithm == name], context.threshold(sigmas[name])
        theory = context.predict(sigmas[name], betas)
        label += f", β* = {threshold:.3f}" if threshold < np.inf else ", no threshold"
        for axes, (quantity, title) in zip(panels[1:], _QUANTITIES.items(), strict=True):
            axes.plot(betas, getattr(theory, quantity), color=colour, linewidth=1)
            # Under heavy tails λ₁ of the raw matrix is so wild that it would hide the rest.
            if threshold < np.inf or quantity != "eigenvalue":
                mean, spread = part[f"{quantity}_mean"], part[f"{quantity}_sd"]
                axes.errorbar(
                    part.beta, mean, spread, fmt="o", color=colour, elinewidth=0.8, label=label
                )
            axes.set(xlabel="signal strength β", ylabel=title)
    panels[2].legend(loc="upper left")
