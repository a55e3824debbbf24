"""What a run has learned: σ or a network's operator, a transform, and weights."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch

from nlap_torch.data.sources import Source
from nlap_torch.ensembles.laws import Law
from nlap_torch.ensembles.models import Ensemble, generator
from nlap_torch.ensembles.noises import Noise
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE, styled
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.theory.gain import best_gain, densities, gain, has_best_gain, likelihood_ratio
from nlap_torch.theory.optimum import optimal_table
from nlap_torch.training.classifier import Classifier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
_PANEL_WIDTH = 5
_NARROW_PANEL_WIDTH = 3.6
_PANEL_HEIGHT = 3.2
_LEFT_MARGIN = 0.8
_RIGHT_MARGIN = 0.1
_BOTTOM_MARGIN = 0.5
_TITLE_LINE = 0.16
_CHARACTERS_PER_INCH = 14
_GAP_BETWEEN_PANELS = 0.32  # In widths of a panel.
# In standard deviations, of the degrees or of the entries.
_POINTS = np.linspace(-4, 5, 451)
# A constant transform is drawn as zero, and not as NaN.
_LEAST_SPREAD = 1e-12
_MOST_FEATURES_DRAWN = 16
_LONGEST_NAME = 16
_MATRICES_DRAWN = 64
_MOST_ROWS_DRAWN = 3000

_optimum = lru_cache(maxsize=4)(optimal_table)


class RowSample(NamedTuple):
    """What a network has made of some rows. Each has shape (rows,).

    Attributes:
        degree: The row's sum, in the units of the data.
        shift: Its entry on the diagonal, in the theory's units.
        scale: Its entry in S.
        label: That of its matrix.
    """

    degree: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    label: np.ndarray


@torch.no_grad()
def sample_rows(classifier: Classifier, source: Source) -> RowSample | None:
    """Of some training matrices. None unless the model has a network."""
    if not classifier.sigma.has_network:
        return None
    columns = []
    for batch in source.batches_to_fit(_MATRICES_DRAWN):
        assert batch.label is not None
        parts = zip(
            batch.parts, classifier.laplacians(batch), batch.by_part(batch.label), strict=True
        )
        for (matrix, degrees, _), built, labels in parts:
            sides = matrix.sides
            sums = matrix(torch.ones_like(degrees))
            if batch.units is not None:
                centre, scale = batch.units.at(sides)
                sums = scale * sums + centre * sums.new_tensor(
                    np.repeat(sides[::-1], sides).tolist()
                )
            assert built.scale is not None
            of_rows = (sums, built.laplacian.diagonal, built.scale, labels[:, None].expand_as(sums))
            columns.append(array(torch.stack(of_rows).flatten(1)))
    rows = np.hstack(columns)
    # In a random order, so that neither label is drawn over the other.
    return RowSample(*rows[:, generator(0).permutation(rows.shape[1])[:_MOST_ROWS_DRAWN]])


@contextmanager
def picture_of_run(
    learned: Nonlinearity,
    saved: Nonlinearity,
    ensemble: Ensemble,
    rows: RowSample | None,
    title: str,
) -> Iterator["Figure"]:
    """All that a run has learned. An automatic layout would double the time of drawing it."""
    model = as_model(saved)
    width = _panel_count(model) * (_NARROW_PANEL_WIDTH if model.has_network else _PANEL_WIDTH)
    title = textwrap.fill(title, int(width * _CHARACTERS_PER_INCH))
    above = _TITLE_LINE * (title.count("\n") + 2)
    height = _PANEL_HEIGHT + above
    with styled(width, height, layout=None) as figure:
        figure.subplots_adjust(
            left=_LEFT_MARGIN / width,
            right=1 - _RIGHT_MARGIN / width,
            bottom=_BOTTOM_MARGIN / height,
            top=1 - above / height,
            wspace=_GAP_BETWEEN_PANELS,
        )
        _draw_panels(figure, learned, saved, ensemble, rows)
        figure.suptitle(title, fontsize="medium")
        yield figure


def _panel_count(model: SigmaModel) -> int:
    has_features = isinstance(model.field, FeatureField)
    extras = [model.has_network, model.transform is not None, has_features, _shows_readout(model)]
    return 1 + sum(extras)


def _shows_readout(model: SigmaModel) -> bool:
    readout = model.fitted.readout
    return readout is not None and (readout.count > 1 or model.has_network)


def _draw_panels(
    figure: "Figure",
    learned: Nonlinearity,
    saved: Nonlinearity,
    ensemble: Ensemble,
    rows: RowSample | None,
) -> None:
    """A network's `rows` take the place of σ's curve."""
    model = as_model(saved)
    panels = iter(figure.subplots(1, _panel_count(model), squeeze=False)[0])
    if rows is None:
        draw_sigma(next(panels), learned, saved, ensemble.law)
    else:
        draw_operator(next(panels), next(panels), rows)
    if model.transform is not None:
        draw_transform(next(panels), model.transform, ensemble.noise_law, model.assumed.shift)
    if isinstance(model.field, FeatureField):
        draw_weights(next(panels), model.field)
    if _shows_readout(model):
        assert model.fitted.readout is not None
        draw_readout(next(panels), np.atleast_1d(model.fitted.readout.slope))


def draw_operator(of_shifts: "Axes", of_scales: "Axes", rows: RowSample) -> None:
    """Rows of one degree differ by their neighbours and their features."""
    colours = np.where(rows.label == 1, ORANGE, BLUE)
    for axes, values, name in ((of_shifts, rows.shift, "shift"), (of_scales, rows.scale, "scale")):
        axes.scatter(rows.degree, values, s=5, c=colours, alpha=0.4, linewidths=0)
        axes.locator_params("x", integer=True)
        axes.set(xlabel="degree", ylabel=f"{name} of the row")
    for label, colour in enumerate((BLUE, ORANGE)):
        of_shifts.scatter([], [], s=12, color=colour, label=f"label {label}")
    of_shifts.legend(loc="best")


def draw_readout(axes: "Axes", slopes: np.ndarray) -> None:
    """α, by the eigenvalues' order."""
    places = np.arange(1, len(slopes) + 1)
    axes.bar(places, slopes, color=GREEN)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set(xlabel="eigenvalue, from the top", ylabel="weight in the logit")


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
    # With round limits, the pictures of similar runs can be compared, and share their frame.
    low, high = axes.dataLim.intervaly
    axes.set_ylim(np.floor(2 * low - 0.1) / 2, np.ceil(2 * high + 0.1) / 2)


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
