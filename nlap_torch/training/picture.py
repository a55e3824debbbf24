"""σ's curve beside the optimum, and a transform beside the likelihood ratio."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.ensembles.laws import Law
from nlap_torch.ensembles.models import Ensemble
from nlap_torch.ensembles.noises import Noise
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.model import as_model
from nlap_torch.theory.gain import best_gain, densities, gain, likelihood_ratio
from nlap_torch.theory.optimum import optimal_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_optimum = lru_cache(maxsize=4)(optimal_table)


def picture_size(sigma: Nonlinearity) -> tuple[float, float]:
    """In inches."""
    return 5 if as_model(sigma).transform is None else 10, 3.4


def draw_run(
    figure: "Figure", learned: Nonlinearity, monotone: Nonlinearity, ensemble: Ensemble
) -> "Axes":
    """All that a run has learned. Gives the axes of σ."""
    model = as_model(monotone)
    panels = figure.subplots(1, 1 if model.transform is None else 2, squeeze=False)[0]
    draw_sigma(panels[0], learned, monotone, ensemble.law)
    if model.transform is not None:
        draw_transform(panels[1], model.transform, ensemble.noise_law, model.assumed.shift)
    return panels[0]


def draw_sigma(axes: "Axes", learned: Nonlinearity, monotone: Nonlinearity, law: Law) -> None:
    """Adding a constant to σ changes nothing, so all curves are drawn through the origin."""
    x, best = np.linspace(-4, 5, 451), _optimum(law)
    axes.plot(
        x, np.interp(x, *best) - np.interp(0, *best), "--", color=GREY, label="optimum, clipped"
    )
    sides = as_model(monotone).functions
    names = ["monotone σ, as saved"] if len(sides) == 1 else ["σ of the rows", "σ of the columns"]
    for before, after, name, colour in zip(
        as_model(learned).functions, sides, names, (BLUE, GREEN), strict=False
    ):
        origin = after.numpy(np.zeros(1))
        axes.plot(x, after.numpy(x) - origin, color=colour, linewidth=2, label=name)
        if before is not after:
            label = "σ as learned" if name == names[-1] else None
            axes.plot(x, before.numpy(x) - origin, color=ORANGE, linewidth=1, label=label)
    axes.set(xlabel="degree x", ylabel="σ(x) − σ(0)")
    axes.legend(loc="lower right")


def draw_transform(axes: "Axes", transform: Nonlinearity, noise: Noise, shift: float) -> None:
    """Both curves are centred and scaled under the noise, as the entries are."""
    y = np.linspace(-4, 5, 451)
    weights = densities(noise, y, shift)[0]
    ours, best = (
        (values - (mean := np.average(values, weights=weights)))
        / max(np.sqrt(np.average((values - mean) ** 2, weights=weights)), 1e-12)
        for values in (transform.numpy(y), likelihood_ratio(noise, y, shift))
    )
    axes.plot(
        y, best, "--", color=GREY, label=f"likelihood ratio: gain {best_gain(noise, shift):.3f}"
    )
    axes.plot(
        y, ours, color=BLUE, linewidth=2, label=f"f: gain {gain(transform, noise, shift):.3f}"
    )
    top = max(ours.max(), min(best.max(), 2 * ours.max()))
    axes.set(xlabel="entry y, in standard deviations", ylabel="f(y), standardised")
    axes.set_ylim(min(ours.min(), best.min()) - 0.3, top + 0.5)
    axes.legend(loc="upper left")
