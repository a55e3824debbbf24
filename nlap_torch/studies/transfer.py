"""Each η's best σ under each η."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import PositiveInt

from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Table, Tanh, Zero
from nlap_torch.sigma.model import as_model
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.studies.shapes import through_origin
from nlap_torch.theory.optimum import beta_star_floor, optimal_table
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.tuning import tune

SIZE = (10, 3.6)
_LAWS = ("delta", "half_normal")
_PAPERS_THRESHOLDS = {
    "tanh for delta": {"delta": "0.755", "half_normal": "0.673"},
    "tanh for half_normal": {"delta": "0.767", "half_normal": "0.662"},
}


class Options(Settings):
    restarts: PositiveInt


class Row(NamedTuple):
    sigma: str
    eta: str
    beta_star: float
    beta_star_floor: float


class _Candidate(NamedTuple):
    """A σ, and the style of its curve if it is drawn."""

    name: str
    sigma: Nonlinearity
    line: str | None


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    candidates = _candidates(context, options)
    floors = {eta: beta_star_floor(eta) for eta in _LAWS}
    rows = [
        Row(candidate.name, eta, beta_star(candidate.sigma, eta), floors[eta])
        for candidate in candidates
        for eta in _LAWS
    ]
    table = pd.DataFrame(rows)
    curves, cells = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_curves(curves, candidates)
    _draw_thresholds(cells, table, floors)
    return Report(table, table, comparisons=_compare(rows))


def _candidates(context: StudyContext, options: Options) -> list[_Candidate]:
    context.expect(len(_LAWS))
    candidates = [_Candidate("zero", Zero(), line=None)]
    for eta in _LAWS:
        parameters, _ = tune("tanh", eta=eta, restarts=options.restarts, seed=context.seed)
        candidates.append(_Candidate(f"tanh for {eta}", Tanh(**parameters), line="-"))
        candidates.append(_Candidate(f"optimum for {eta}", Table(*optimal_table(eta)), line="--"))
        context.bar.update()
    # A transform's gain is known for one η only, so σ is compared without it.
    own = as_model(context.sigma).without_transform()
    return [*candidates, _Candidate("this σ", own, line=":")]


def _draw_curves(axes: Axes, candidates: list[_Candidate]) -> None:
    x = np.linspace(-5, 5, 501)
    for candidate in candidates:
        if candidate.line is not None:
            axes.plot(x, through_origin(candidate.sigma, x), candidate.line, label=candidate.name)
    axes.set(xlabel="degree x", ylabel="σ(x) − σ(0)")
    axes.legend()


def _draw_thresholds(axes: Axes, table: pd.DataFrame, floors: dict[str, float]) -> None:
    names = table.sigma.unique()
    thresholds = table.beta_star.to_numpy().reshape(len(names), len(_LAWS))
    axes.imshow(thresholds, cmap="Blues_r", vmin=0.3, vmax=1, aspect="auto")
    for (row, column), threshold in np.ndenumerate(thresholds):
        axes.text(column, row, f"{threshold:.4f}", ha="center", va="center")
    axes.set_xticks(range(len(_LAWS)), [f"η = {eta}\nfloor {floors[eta]:.4f}" for eta in _LAWS])
    axes.set_yticks(range(len(names)), names)
    axes.set_title("β*")


def _compare(rows: list[Row]) -> list[Comparison]:
    return [
        Comparison(
            quantity=f"β* of the best {row.sigma}, under {row.eta}",
            paper=_PAPERS_THRESHOLDS[row.sigma][row.eta],
            ours=f"{row.beta_star:.4f}",
        )
        for row in rows
        if row.sigma in _PAPERS_THRESHOLDS
    ]
