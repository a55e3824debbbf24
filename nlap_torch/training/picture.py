"""σ's curve beside the optimum, a transform beside the likelihood ratio, and features' weights."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.ensembles.laws import Law
from nlap_torch.ensembles.models import Ensemble
from nlap_torch.ensembles.noises import Noise
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.model import as_model
from nlap_torch.theory.gain import best_gain, densities, gain, has_best_gain, likelihood_ratio
from nlap_torch.theory.optimum import optimal_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
_PANEL_WIDTH = 5
_PANEL_HEIGHT = 3.4
# In standard deviations, of the degrees or of the entries.
_POINTS = np.linspace(-4, 5, 451)
# A constant transform is drawn as zero, and not as NaN.
_LEAST_SPREAD = 1e-12
_MOST_FEATURES_DRAWN = 16
_LONGEST_NAME = 16

_optimum = lru_cache(maxsize=4)(optimal_table)


def picture_size(sigma: Nonlinearity) -> tuple[float, float]:
    """The width and the height that `draw_run` needs, in inches."""
    return _PANEL_WIDTH * _panel_count(sigma), _PANEL_HEIGHT


def _panel_count(sigma: Nonlinearity) -> int:
    model = as_model(sigma)
    return 1 + (model.transform is not None) + isinstance(model.field, FeatureField)


def draw_run(
    figure: "Figure", learned: Nonlinearity, monotone: Nonlinearity, ensemble: Ensemble
) -> "Axes":
    """All that a run has learned. Gives the axes of σ."""
    model = as_model(monotone)
    panels = figure.subplots(1, _panel_count(model), squeeze=False)[0]
    draw_sigma(panels[0], learned, monotone, ensemble.law)
    if model.transform is not None:
        draw_transform(panels[1], model.transform, ensemble.noise_law, model.assumed.shift)
    if isinstance(model.field, FeatureField):
        draw_weights(panels[-1], model.field)
    return panels[0]


def draw_sigma(axes: "Axes", learned: Nonlinearity, monotone: Nonlinearity, law: Law) -> None:
    """Adding a constant to σ changes nothing, so all curves are drawn through the origin."""
    has_plain_field = not as_model(monotone).field.takes_features
    if has_plain_field:
        knots, heights = _optimum(law)
        optimum = np.interp(_POINTS, knots, heights) - np.interp(0, knots, heights)
        axes.plot(_POINTS, optimum, "--", color=GREY, label="optimum, clipped")
    colours = {"σ as saved": BLUE}
    if as_model(monotone).two_sided:
        colours = {"σ of the rows": BLUE, "σ of the columns": GREEN}
    last_name = list(colours)[-1]
    sides = zip(colours, as_model(learned).functions, as_model(monotone).functions, strict=True)
    for name, before, after in sides:
        origin = after.numpy(np.zeros(1))
        axes.plot(_POINTS, after.numpy(_POINTS) - origin, color=colours[name], lw=2, label=name)
        if before is not after:
            label = "σ as learned" if name == last_name else None
            axes.plot(_POINTS, before.numpy(_POINTS) - origin, color=ORANGE, lw=1, label=label)
    axes.set(xlabel="degree x" if has_plain_field else "field x", ylabel="σ(x) − σ(0)")
    axes.legend(loc="lower right")


def draw_transform(axes: "Axes", transform: Nonlinearity, noise: Noise, shift: float) -> None:
    """Both curves are centred and scaled under the noise, as the entries are."""
    weights, _ = densities(noise, _POINTS, shift)
    ours = _standardised(transform.numpy(_POINTS), weights)
    best = _standardised(likelihood_ratio(noise, _POINTS, shift), weights)
    best_label = "likelihood ratio, estimated"
    if has_best_gain(noise):
        best_label = f"likelihood ratio: gain {best_gain(noise, shift):.3f}"
    axes.plot(_POINTS, best, "--", color=GREY, label=best_label)
    axes.plot(_POINTS, ours, color=BLUE, lw=2, label=f"f: gain {gain(transform, noise, shift):.3f}")
    axes.set(xlabel="entry y, in standard deviations", ylabel="f(y), standardised")
    # The ratio may rise without bound, and would then flatten the transform's curve.
    top = max(ours.max(), min(best.max(), 2 * ours.max()))
    bottom = min(ours.min(), best.min())
    axes.set_ylim(bottom - 0.3, top + 0.5)
    axes.legend(loc="upper left")


def draw_weights(axes: "Axes", field: FeatureField) -> None:
    """The features that weigh most, in their own order."""
    weights = field.weights()
    shown = sorted(weights.ranking()[:_MOST_FEATURES_DRAWN])
    places = np.arange(len(shown))
    axes.barh(places - 0.2, weights.membership[shown], 0.4, color=BLUE, label="being in the block")
    axes.barh(places + 0.2, weights.sign[shown], 0.4, color=ORANGE, label="its sign there")
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set_yticks(places, [field.names[index][:_LONGEST_NAME] for index in shown])
    axes.invert_yaxis()
    axes.set_xlabel("weight of one standard deviation")
    axes.legend(loc="best")


def _standardised(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = values - np.average(values, weights=weights)
    spread = np.sqrt(np.average(centred**2, weights=weights))
    return centred / max(spread, _LEAST_SPREAD)
