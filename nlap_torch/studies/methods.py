"""The σ that each way of tuning finds, side by side with its β*."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from pydantic import Field, PositiveInt

from nlap_torch.figures import BLUE, GREY
from nlap_torch.runs.results import RESULT_FILE, read_result
from nlap_torch.runs.run import train
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Table, Zero
from nlap_torch.sigma.serialization import FAMILIES
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.studies.shapes import is_papers_law, through_origin
from nlap_torch.theory.optimum import beta_star_floor, optimal_table
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.tuning import tune

SIZE = (10, 4.8)
_TUNED_FAMILIES = {"Z shape": "zshape", "tanh": "tanh", "16 steps": "step"}
_PAPERS_THRESHOLDS = {
    "zero": "1",
    "Z shape": "0.765",
    "tanh": "0.755",
    "16 steps": "0.755",
    "MLP from data": "0.759 (best of ten)",
    "optimum": "left open",
}


class Options(Settings):
    restarts: PositiveInt
    samples: int = Field(ge=10)
    epochs: PositiveInt


class Row(NamedTuple):
    method: str
    beta_star: float
    beta_star_floor: float


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    law = context.ensemble.law
    sigmas = _find_sigmas(context, options)
    floor = beta_star_floor(law)
    rows = [Row(method, beta_star(sigma, law), floor) for method, sigma in sigmas.items()]
    _draw(figure, sigmas, rows, floor)
    table = pd.DataFrame(rows)
    return Report(table, table, comparisons=_compare(rows) if is_papers_law(law) else [])


def _find_sigmas(context: StudyContext, options: Options) -> dict[str, Nonlinearity]:
    law = context.ensemble.law
    context.expect(len(_TUNED_FAMILIES) + 1)
    sigmas: dict[str, Nonlinearity] = {"zero": Zero()}
    for method, family in _TUNED_FAMILIES.items():
        parameters, _ = tune(family, eta=law, restarts=options.restarts, seed=context.seed)
        sigmas[method] = FAMILIES[family](**parameters)
        context.bar.update()
    sigmas["MLP from data"] = _train_mlp(context, options)
    context.bar.update()
    sigmas["optimum"] = Table(*optimal_table(law))
    sigmas["this σ"] = context.sigma
    return sigmas


def _train_mlp(context: StudyContext, options: Options) -> Nonlinearity:
    folder = context.folder / "methods_mlp"
    trainer: dict[str, object] = {"max_epochs": options.epochs, "accelerator": "cpu"}
    if context.device.type == "cuda":
        index = (
            torch.cuda.current_device() if context.device.index is None else context.device.index
        )
        trainer |= {"accelerator": "cuda", "devices": [index]}
    if (folder / RESULT_FILE).exists():  # A run goes on only with the settings that it began with.
        trainer = read_result(folder)["settings"]["trainer"]
    train(
        folder,
        seed=context.seed,
        progress=False,
        ensemble=context.ensemble_argument,
        data={"samples": options.samples},
        trainer=trainer,
    )
    return load_sigma(folder)


def _draw(figure: Figure, sigmas: dict[str, Nonlinearity], rows: list[Row], floor: float) -> None:
    *panels, key = figure.subplots(2, 4, sharey=True).flat
    x = np.linspace(-5, 5, 1001)
    optimum = through_origin(sigmas["optimum"], x)
    for axes, row in zip(panels, rows, strict=True):
        axes.plot(x, optimum, "--", color=GREY, linewidth=0.8, label="optimum, clipped")
        axes.plot(x, through_origin(sigmas[row.method], x), color=BLUE, label="σ(x) − σ(0)")
        axes.set(title=f"{row.method}: β* = {row.beta_star:.4f}", xlabel="degree x")
    key.axis("off")
    key.legend(
        *panels[0].get_legend_handles_labels(),
        loc="center",
        title=f"No σ of depth 1\ngoes below {floor:.4f}",
    )


def _compare(rows: list[Row]) -> list[Comparison]:
    return [
        Comparison(
            quantity=f"β*, {row.method}",
            paper=_PAPERS_THRESHOLDS[row.method],
            ours=f"{row.beta_star:.4f}",
        )
        for row in rows
        if row.method in _PAPERS_THRESHOLDS
    ]
