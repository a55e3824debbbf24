"""β* over each pair of the Z shape's parameters, with the third at its best value."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from nlap_torch.schema import Settings
from nlap_torch.sigma.curve import zshape_curve
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.results import Comparison, Report
from nlap_torch.studies.shapes import is_papers_law
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.tuning import tune

SIZE = (10, 3.4)
# No degree falls far enough left to tell where the ramp starts, so that is fixed here.
_RAMP_START = -5.2
_LABELS = {"a": "width a", "b": "height b", "c": "start c"}


class Options(Settings):
    points: int = Field(ge=2)


class _Optimum(NamedTuple):
    parameters: dict[str, float]
    beta_star: float


class _Plane(NamedTuple):
    """The parameters along a panel's two axes, and the one that it holds at its best value."""

    across: str
    up: str
    fixed: str


_PLANES = (_Plane("a", "b", fixed="c"), _Plane("a", "c", fixed="b"), _Plane("b", "c", fixed="a"))


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    optimum = _optimum(context)
    ticks = _ticks_around(optimum.parameters, options.points)
    context.expect(len(_PLANES) * options.points**2)
    tables = {plane: _measure(context, plane, optimum, ticks) for plane in _PLANES}
    _draw(figure, optimum, ticks, tables)

    comparisons = []
    if is_papers_law(context.ensemble.law):
        height = Comparison(
            quantity=f"Best height b, for a ramp from {_RAMP_START}",
            paper="about 4.4",
            ours=f"{optimum.parameters['b']:.2f}",
        )
        comparisons.append(height)
    return Report(
        table=pd.concat(tables.values(), ignore_index=True),
        digest=pd.DataFrame([{**optimum.parameters, "beta_star": optimum.beta_star}]),
        comparisons=comparisons,
    )


def _optimum(context: StudyContext) -> _Optimum:
    """The best Z shape, with its ramp cut or extended to begin at the fixed start."""
    tuned, lowest = tune("zshape", eta=context.ensemble.law, seed=context.seed)
    scale = 1 - (_RAMP_START - tuned["c"]) / tuned["a"]
    parameters = {"a": scale * tuned["a"], "b": scale * tuned["b"], "c": _RAMP_START}
    return _Optimum(parameters, lowest)


def _ticks_around(best: dict[str, float], points: int) -> dict[str, np.ndarray]:
    return {
        "a": np.linspace(0.4 * best["a"], 1.4 * best["a"], points),
        "b": np.linspace(0.2 * best["b"], 1.6 * best["b"], points),
        "c": np.linspace(best["c"] - 2.5, best["c"] + 3.5, points),
    }


def _measure(
    context: StudyContext, plane: _Plane, optimum: _Optimum, ticks: dict[str, np.ndarray]
) -> pd.DataFrame:
    rows = []
    for y in ticks[plane.up]:
        for x in ticks[plane.across]:
            parameters = optimum.parameters | {plane.across: x, plane.up: y}
            threshold = beta_star(zshape_curve(**parameters), context.ensemble.law)
            rows.append({"pair": plane.across + plane.up, **parameters, "beta_star": threshold})
            context.bar.update()
    return pd.DataFrame(rows)


def _draw(
    figure: Figure,
    optimum: _Optimum,
    ticks: dict[str, np.ndarray],
    tables: dict[_Plane, pd.DataFrame],
) -> None:
    best = optimum.parameters
    # The colours end at plain PCA's threshold, unless that leaves them too narrow a range.
    highest = max(1, 1.1 * optimum.beta_star)
    panels = figure.subplots(1, len(_PLANES))
    for axes, plane in zip(panels, _PLANES, strict=True):
        x = ticks[plane.across]
        y = ticks[plane.up]
        cells = tables[plane].beta_star.to_numpy().reshape(len(y), len(x))
        image = axes.pcolormesh(x, y, cells, vmin=optimum.beta_star, vmax=highest, cmap="viridis")
        axes.plot(best[plane.across], best[plane.up], "w*", markersize=9)
        axes.set(
            xlabel=_LABELS[plane.across],
            ylabel=_LABELS[plane.up],
            title=f"{_LABELS[plane.fixed]} = {best[plane.fixed]:.2f}",
        )
    figure.colorbar(image, ax=panels, label=f"β* (★ {optimum.beta_star:.4f})", extend="max")
