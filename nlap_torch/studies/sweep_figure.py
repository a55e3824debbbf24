"""A sweep's figure: its settings in order, their β* beside the floor, and the runs' σ overlaid."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nlap_torch.errors import NlapError
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.studies.ranking import Ranking

# The figure shows this many settings, and this many characters of each.
_MOST_DRAWN = 25
_LONGEST_LABEL = 70
# The first settings have a colour each, in every panel. The others share one.
_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
_OTHER_COLOUR = "#BBBBBB"
_DEGREES = np.linspace(-4, 5, 181)


def draw_sweep(figure: Figure, ranking: Ranking, root: Path) -> None:
    """A panel for the metric, one for β* if that is another, and one for σ."""
    shown = list(ranking.settings.setting[ranking.settings.runs > 0].head(_MOST_DRAWN))
    runs = [ranking.finished[ranking.finished.setting == setting] for setting in shown]
    metrics = [ranking.metric]
    with_threshold = ranking.finished.dropna(subset="beta_star")
    if ranking.metric != "beta_star" and len(with_threshold):
        metrics.append("beta_star")
    *panels, curves = figure.subplots(1, len(metrics) + 1)
    for axes, metric in zip(panels, metrics, strict=True):
        _draw_metric(axes, runs, metric)
    _draw_floors(panels[-1], runs)
    labels = [setting[:_LONGEST_LABEL] or "all runs" for setting in shown]
    panels[0].set_yticks(range(len(shown)), labels)
    panels[0].set_title(f"{len(shown)} of {len(ranking.settings)} settings")
    _draw_curves(curves, runs, root)

    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    problems = with_threshold.beta_star_for.dropna().unique()
    if len(problems):
        words = problems[0] if len(problems) == 1 else "each run's own signal and noise"
        figure.suptitle(f"β* is for {words}", fontsize="medium")


def _colour(place: int) -> str:
    return _COLOURS[place] if place < len(_COLOURS) else _OTHER_COLOUR


def _draw_metric(axes: Axes, runs: list[pd.DataFrame], metric: str) -> None:
    for place, of_setting in enumerate(runs):
        values = of_setting[metric].astype(float).dropna()
        is_first = place == 0
        axes.plot(
            values,
            [place] * len(values),
            "|",
            ms=9,
            color=GREY,
            label="a run" if is_first else None,
        )
        axes.errorbar(
            values.mean(),
            place,
            xerr=values.std() if len(values) > 1 else 0,
            fmt="o",
            ms=5,
            color=_colour(place),
            label="mean ± sd over repeats" if is_first else None,
        )
    axes.set(xlabel="β*" if metric == "beta_star" else metric, ylim=(len(runs) - 0.5, -0.5))
    axes.set_yticks([])
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", useOffset=False)


def _draw_floors(axes: Axes, runs: list[pd.DataFrame]) -> None:
    """Settings may differ in their floor, as by depth, so each has its own stretch of the line."""
    floors = np.array([of_setting.beta_star_floor.astype(float).max() for of_setting in runs])
    (places,) = np.nonzero(np.isfinite(floors))
    if len(places):
        label = "floor: no σ has a lower β*"
        axes.vlines(floors[places], places - 0.5, places + 0.5, "black", "dashed", label=label)


def _draw_curves(axes: Axes, runs: list[pd.DataFrame], root: Path) -> None:
    """Adding a constant to σ changes nothing, so all are drawn through the origin."""
    for place, of_setting in reversed(list(enumerate(runs))):  # The best lie on top.
        for run in of_setting.run:
            try:
                sigma = as_model(load_sigma(root / run)).rows
            except NlapError:  # Its file has gone, and its figures still stand.
                continue
            values = sigma.numpy(_DEGREES) - sigma.numpy(np.zeros(1))
            axes.plot(_DEGREES, values, color=_colour(place), lw=1.2)
    axes.set(xlabel="degree x", ylabel="σ(x) − σ(0)", title="σ of each run, by setting")
