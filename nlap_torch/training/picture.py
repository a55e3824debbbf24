"""σ's curve beside the optimum."""

from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes

from nlap_torch.ensembles.laws import Law
from nlap_torch.figures import BLUE, GREY, ORANGE
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.theory.optimum import optimal_table

_optimum = lru_cache(maxsize=4)(optimal_table)


def draw_sigma(axes: Axes, learned: Nonlinearity, monotone: Nonlinearity, law: Law) -> None:
    """Adding a constant to σ changes nothing, so all curves are drawn through the origin."""
    x, zero = np.linspace(-4, 5, 451), np.zeros(1)
    best, origin = _optimum(law), monotone.numpy(zero)
    axes.plot(
        x, np.interp(x, *best) - np.interp(0, *best), "--", color=GREY, label="optimum, clipped"
    )
    axes.plot(x, monotone.numpy(x) - origin, color=BLUE, linewidth=2, label="monotone σ, as saved")
    if learned is not monotone:
        axes.plot(x, learned.numpy(x) - origin, color=ORANGE, linewidth=1, label="σ as learned")
    axes.set(xlabel="degree x", ylabel="σ(x) − σ(0)")
    axes.legend(loc="lower right")
