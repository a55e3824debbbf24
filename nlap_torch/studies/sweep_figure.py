"""A sweep's figure: its metric against each swept number, its settings in order, and their σ."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from nlap_torch.errors import NlapError
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.studies.ranking import Ranking, describe, in_natural_order

# The figure shows this many settings, and this many characters of each.
_MOST_DRAWN = 25
_LONGEST_LABEL = 70
# The first settings have a colour each, in every panel. The others share one.
_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
_OTHER_COLOUR = "#BBBBBB"
_DEGREES = np.linspace(-4, 5, 181)
# The panels of the metric against a number: how many, how high in inches, and their lines.
_MOST_TRENDS = 3
_TREND_HEIGHT = 3.5
_LINE_STYLES = ("-", "--", ":")
# An axis is logarithmic if its values span this factor, and marks each of so few.
_LOGARITHMIC_FROM = 8
_MOST_TICKS = 8


def draw_sweep(figure: Figure, ranking: Ranking, root: Path) -> None:
    """Any swept numbers get a row of panels, above the ranking."""
    numbers = [
        key for key in ranking.setting_keys if _is_a_number(_values_of(key, ranking.finished))
    ]
    if not numbers:
        _draw_ranking(figure, ranking, root)
        return
    figure.set_figheight(figure.get_figheight() + _TREND_HEIGHT)
    heights = [_TREND_HEIGHT, figure.get_figheight() - _TREND_HEIGHT]
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    numbers = numbers[:_MOST_TRENDS]
    for axes, key in zip(above.subplots(1, len(numbers), squeeze=False)[0], numbers, strict=True):
        _draw_trend(axes, ranking, key)
    _draw_ranking(below, ranking, root)


def _shortened(setting: str) -> str:
    """A long one loses the names of its keys' groups first, and then its end."""
    if len(setting) > _LONGEST_LABEL:
        setting = re.sub(r"[\w.]+\.(?=\w+=)", "", setting)
    return setting[:_LONGEST_LABEL]


def _values_of(key: str, table: pd.DataFrame, suffix: str = "") -> pd.Series:
    """A null stands at the value that the run chose for it, if that was recorded."""
    chosen = table.get(f"resolved.{key}{suffix}")
    return table[key] if chosen is None else table[key].where(table[key].notna(), chosen)


def _is_a_number(values: pd.Series) -> bool:
    given = values.dropna()
    return (
        all(isinstance(value, int | float) and not isinstance(value, bool) for value in given)
        and given.nunique() > 1
    )


def _draw_trend(axes: Axes, ranking: Ranking, key: str) -> None:
    """The metric's mean ± sd against one key, with a line for each setting of the other keys."""
    metric = ranking.metric
    settings = ranking.settings.assign(**{key: _values_of(key, ranking.settings, "_mean")})
    settings = settings.dropna(subset=[key, f"{metric}_mean"])
    others = [other for other in ranking.setting_keys if other != key]
    labels = np.array(describe(settings, others))
    lines = sorted(settings.groupby(labels), key=lambda line: in_natural_order(str(line[0])))
    is_scattered = len(lines) == len(settings)  # As in a search, no two runs share their others.
    for place, (label, line) in enumerate([("", settings)] if is_scattered else lines):
        line = line.astype({key: float}).sort_values(key)
        style = "" if is_scattered else _LINE_STYLES[place // len(_COLOURS) % len(_LINE_STYLES)]
        axes.errorbar(
            line[key],
            line[f"{metric}_mean"],
            yerr=line[f"{metric}_sd"].fillna(0),
            fmt=f"o{style}",
            color=_COLOURS[place % len(_COLOURS)],
            label=_shortened(str(label)),
        )
    values = settings[key].astype(float)
    if values.min() > 0 and values.max() >= _LOGARITHMIC_FROM * values.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    if values.nunique() <= _MOST_TICKS and not is_scattered:
        axes.set_xticks(values.unique(), [f"{value:g}" for value in values.unique()])
    name = "β*" if metric == "beta_star" else metric
    has_repeats = settings[f"{metric}_count"].max() > 1
    axes.set(xlabel=key, ylabel=f"{name}, mean ± sd" if has_repeats else name)
    if others and not is_scattered and len(lines) <= len(_COLOURS) * len(_LINE_STYLES):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_ranking(figure: Figure | SubFigure, ranking: Ranking, root: Path) -> None:
    """A panel for the metric, one for β* if that is another, and one for σ."""
    has_metric = ranking.settings[f"{ranking.metric}_count"] > 0
    shown = list(ranking.settings.setting[has_metric].head(_MOST_DRAWN))
    runs = [ranking.finished[ranking.finished.setting == setting] for setting in shown]
    metrics = [ranking.metric]
    with_threshold = ranking.finished.dropna(subset="beta_star")
    if ranking.metric != "beta_star" and len(with_threshold):
        metrics.append("beta_star")
    *panels, curves = figure.subplots(1, len(metrics) + 1)
    for axes, metric in zip(panels, metrics, strict=True):
        _draw_metric(axes, runs, metric)
    _draw_floors(panels[-1], runs)
    labels = [_shortened(setting) or "all runs" for setting in shown]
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
