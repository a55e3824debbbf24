"""The σ that each way of tuning finds, side by side with its β*."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, PositiveInt

from nlap_torch.figures import BLUE, GREY
from nlap_torch.runs.run import train
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.documents import FAMILIES
from nlap_torch.sigma.families import Table, Zero
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.studies.measures import through_origin
from nlap_torch.theory.optimum import beta_star_floor, optimal_table
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.tuning import tune

SIZE = (10, 4.8)
_TUNED = {"Z shape": "zshape", "tanh": "tanh", "16 steps": "step"}
_PAPER = {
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


def run(context: Context, options: Options, figure: Figure) -> Report:
    law = context.ensemble.law
    sigmas: dict[str, Nonlinearity] = {"zero": Zero()}
    context.expect(len(_TUNED) + 1)
    for name, family in _TUNED.items():
        parameters, _ = tune(family, eta=law, restarts=options.restarts, seed=context.seed)
        sigmas[name] = FAMILIES[family](**parameters)
        context.bar.update()
    folder = context.folder / "methods_mlp"
    train(
        folder,
        seed=context.seed,
        progress=False,
        ensemble=context.ensemble_argument,
        data={"samples": options.samples},
        trainer={"max_epochs": options.epochs},
    )
    context.bar.update()
    sigmas |= {
        "MLP from data": load_sigma(folder),
        "optimum": Table(*optimal_table(law)),
        "this σ": context.sigma,
    }
    floor = beta_star_floor(law)
    table = pd.DataFrame(
        {"method": name, "beta_star": beta_star(sigma, law), "beta_star_floor": floor}
        for name, sigma in sigmas.items()
    )
    x, panels = np.linspace(-5, 5, 1001), figure.subplots(2, 4, sharey=True).ravel()
    curves = {name: through_origin(sigma, x) for name, sigma in sigmas.items()}
    for axes, row in zip(panels, table.itertuples(), strict=False):
        axes.plot(x, curves["optimum"], "--", color=GREY, linewidth=0.8, label="optimum, clipped")
        axes.plot(x, curves[row.method], color=BLUE, label="σ(x) − σ(0)")
        axes.set(title=f"{row.method}: β* = {row.beta_star:.4f}", xlabel="degree x")
    panels[-1].axis("off")
    panels[-1].legend(
        *panels[0].get_legend_handles_labels(),
        loc="center",
        title=f"No σ of depth 1\ngoes below {floor:.4f}",
    )
    comparable = law.atoms.tolist() == [1.0]
    comparisons = [
        Comparison(f"β*, {row.method}", _PAPER[row.method], f"{row.beta_star:.4f}")
        for row in table.itertuples()
        if comparable and row.method in _PAPER
    ]
    return Report(table, table, comparisons=comparisons)
