"""Each η's best σ under each η."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import PositiveInt

from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Table, Tanh, Zero
from nlap_torch.sigma.model import as_model
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.studies.measures import through_origin
from nlap_torch.theory.optimum import beta_star_floor, optimal_table
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.tuning import tune

SIZE = (10, 3.6)
_LAWS = ("delta", "half_normal")
_PAPER = {"tanh for delta": ("0.755", "0.673"), "tanh for half_normal": ("0.767", "0.662")}


class Options(Settings):
    restarts: PositiveInt


def run(context: Context, options: Options, figure: Figure) -> Report:
    sigmas: dict[str, Nonlinearity] = {"zero": Zero()}
    context.expect(len(_LAWS))
    for eta in _LAWS:
        sigmas[f"tanh for {eta}"] = Tanh(
            **tune("tanh", eta=eta, restarts=options.restarts, seed=context.seed)[0]
        )
        sigmas[f"optimum for {eta}"] = Table(*optimal_table(eta))
        context.bar.update()
    # A transform's gain is known for one η only, so σ is compared without it.
    sigmas["this σ"] = as_model(context.sigma).without_transform().simplest()
    table = pd.DataFrame(
        {
            "sigma": name,
            "eta": eta,
            "beta_star": beta_star(sigma, eta),
            "beta_star_floor": beta_star_floor(eta),
        }
        for name, sigma in sigmas.items()
        for eta in _LAWS
    )
    values = table.beta_star.to_numpy().reshape(-1, len(_LAWS))
    curves, cells = figure.subplots(1, 2, width_ratios=(3, 2))
    x = np.linspace(-5, 5, 501)
    for name, sigma in list(sigmas.items())[1:]:
        curves.plot(
            x,
            through_origin(sigma, x),
            "--" if "optimum" in name else ":" if name == "this σ" else "-",
            label=name,
        )
    curves.set(xlabel="degree x", ylabel="σ(x) − σ(0)")
    curves.legend()
    cells.imshow(values, cmap="Blues_r", vmin=0.3, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        cells.text(column, row, f"{value:.4f}", ha="center", va="center")
    cells.set_xticks(range(2), [f"η = {eta}\nfloor {beta_star_floor(eta):.4f}" for eta in _LAWS])
    cells.set_yticks(range(len(sigmas)), list(sigmas))
    cells.set_title("β*")
    comparisons = [
        Comparison(
            f"β* of the best {row.sigma}, under {row.eta}",
            _PAPER[row.sigma][_LAWS.index(row.eta)],
            f"{row.beta_star:.4f}",
        )
        for row in table.itertuples()
        if row.sigma in _PAPER
    ]
    return Report(table, table, comparisons=comparisons)
