"""β* over each pair of the Z shape's parameters, with the third at its best value."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from nlap_torch.schema import Settings
from nlap_torch.sigma.curve import zshape_curve
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.tuning import tune

SIZE = (10, 3.4)
_START = -5.2
_NAMES = {"a": "width a", "b": "height b", "c": "start c"}


class Options(Settings):
    points: int = Field(ge=2)


def run(context: Context, options: Options, figure: Figure) -> Report:
    law, points, rows = context.ensemble.law, options.points, []
    best, lowest = tune("zshape", eta=law, seed=context.seed)
    # No degree falls far enough left to tell where the ramp starts, so that is fixed here.
    kept = 1 - (_START - best["c"]) / best["a"]
    best = {"a": kept * best["a"], "b": kept * best["b"], "c": _START}
    spans = {
        "a": (0.4 * best["a"], 1.4 * best["a"]),
        "b": (0.2 * best["b"], 1.6 * best["b"]),
        "c": (best["c"] - 2.5, best["c"] + 3.5),
    }
    ticks = {name: np.linspace(low, high, points) for name, (low, high) in spans.items()}
    context.expect(3 * points**2)
    for axes, (across, up) in zip(figure.subplots(1, 3), combinations("abc", 2), strict=True):
        for y, x in product(ticks[up], ticks[across]):
            parameters = best | {across: x, up: y}
            rows.append(
                {
                    "pair": across + up,
                    **parameters,
                    "beta_star": beta_star(zshape_curve(**parameters), law),
                }
            )
            context.bar.update()
        values = np.reshape([row["beta_star"] for row in rows[-(points**2) :]], (points, points))
        image = axes.pcolormesh(
            ticks[across], ticks[up], values, vmin=lowest, vmax=max(1, 1.1 * lowest), cmap="viridis"
        )
        axes.plot(best[across], best[up], "w*", markersize=9)
        (fixed,) = set("abc") - {across, up}
        axes.set(
            xlabel=_NAMES[across], ylabel=_NAMES[up], title=f"{_NAMES[fixed]} = {best[fixed]:.2f}"
        )
    figure.colorbar(image, ax=figure.axes, label=f"β* (★ {lowest:.4f})", extend="max")
    comparisons = [
        Comparison(f"Best height b, for a ramp from {_START}", "about 4.4", f"{best['b']:.2f}")
    ]
    return Report(
        pd.DataFrame(rows),
        pd.DataFrame([best | {"beta_star": lowest}]),
        comparisons=comparisons if law.atoms.tolist() == [1.0] else [],
    )
