"""The arguments that `find` and `detect` share, checked, and the input made ready for them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.inference import correlations, lens
from nlap_torch.inference.surprise import GivenDegrees
from nlap_torch.inference.tables import Normaliser, filled, prepare_table
from nlap_torch.inference.weights import Size, Weights
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.prior import read_prior
from nlap_torch.readers.read import read
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.sides import by_side, joined
from nlap_torch.sigma.storage import SigmaSource, load_sigma
from nlap_torch.spectral.laplacian import unit_prior


@dataclass(frozen=True)
class Treatment:
    """How the input's values are to be taken. Each field is a flag and a keyword."""

    transform: str = "auto"
    normalize: str = "auto"
    direction: str = "auto"
    correlate: bool = False
    samples: int | None = None
    remove_factor: bool = False

    def __post_init__(self) -> None:
        require_choice("transform", self.transform, ("auto", "none"))
        require_choice("normalize", self.normalize, ("auto", "none"))
        require_choice("direction", self.direction, ("auto", "high", "low", "both"))
        require_count("samples", self.samples, 5)
        if self.correlate and self.samples:
            raise NlapError("--correlate counts the samples itself. Leave out --samples.")


@dataclass
class Request:
    """The matrix as `given`, and its `values` as they are searched.

    There is a lens for each sign: 1 for blocks that are high, and −1 for low ones. `cells` is a
    table before its gaps were filled. `scores` are the samples behind a matrix of correlations,
    and `whole` is that matrix before any factor was removed.
    """

    given: Network
    values: Weights
    size: Size | None
    sigma: Nonlinearity
    lenses: dict[int, lens.Lens]
    notes: list[str]
    treatment: Treatment
    prior: Tensor | None = None
    normaliser: Normaliser = Normaliser()  # noqa: RUF009
    cells: np.ndarray | None = None
    scores: np.ndarray | None = None
    whole: Any = None

    @property
    def samples(self) -> int | None:
        """How many samples a matrix of correlations is from, if that is known."""
        return self.treatment.samples if self.scores is None else len(self.scores)

    @cached_property
    def degrees(self) -> GivenDegrees:
        """A graph's scores. Two modes stay apart here, whatever the form of k."""
        return GivenDegrees(Weights(self.given.matrix, self.given.split))

    @cached_property
    def mean_weight(self) -> float:
        """Of an edge, or of an entry, in the user's units."""
        if self.values.is_sparse:
            return float(self.given.matrix.data.mean(dtype=float))
        return float(np.nanmean(Weights(self.given.matrix, self.given.split).entries()))

    def seen(self, values: Weights, sign: int, part: str) -> Weights:
        """Values through the `rank` or the `goal` of that sign's lens."""
        function = getattr(self.lenses[sign], part)
        return values.mapped(lambda x: function(x if sign > 0 else -x))


def prepare(
    data: Any, k: Any, sigma: SigmaSource, prior: Any, options: dict[str, Any], bare: bool = False
) -> Request:
    """Read and treat. σ loads first, so that a mistyped name fails at once."""
    own = {field.name for field in fields(Treatment)}
    for name in options.keys() - own - {field.name for field in fields(ReadOptions) if field.repr}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    treatment, size = Treatment(**{key: options[key] for key in own & options.keys()}), _as_size(k)
    reading, loaded = (
        ReadOptions(**{key: options[key] for key in options.keys() - own}),
        load_sigma(sigma),
    )
    if treatment.correlate:
        if reading.two_mode is False:
            raise NlapError("--correlate reads samples by variables, which are two modes.")
        reading = replace(reading, two_mode=True, raw=True, weighted=not reading.unweighted)
    elif size and len(size) == 2 and reading.two_mode is None:
        reading = replace(reading, two_mode=True)
    given = read(data, reading)
    request = _treated(given, size, loaded, treatment)
    given, values = request.given, request.values
    _require_structure(request)
    if size and (len(size) != len(values.sides) or any(map(int.__gt__, size, values.sides))):
        raise NlapError(_misfit(size, given))
    if len(as_model(loaded).functions) > len(values.sides):
        raise NlapError("This σ is for two modes. Give two-mode data, and any -k as ROWSxCOLUMNS.")
    _choose_lenses(request, bare)
    if prior is not None:
        weights = torch.from_numpy(read_prior(prior, given.labels, reading))[None]
        sides = [x if x.any() else x + 1 for x in by_side(weights, values.sides)]
        request.prior = joined([unit_prior(side) for side in sides])
    return request


def _as_size(k: Any) -> Size | None:
    if isinstance(k, tuple | list):
        if len(k) != 2:
            raise NlapError(f"k is one number, or the rows and the columns; got {k!r}.")
        for side in k:
            require_count("each side of k", side, 1)
        return int(k[0]), int(k[1])
    require_count("k", k, 2)
    return None if k is None else (int(k),)


def _misfit(size: Size, given: Network) -> str:
    if len(size) == 1 and given.kind == "table":
        return "The input is a rectangular table. Give both sides of the block, as in -k 36x18."
    if len(size) == 2 and not given.sides:
        return "k has two sides, and the input one mode. Give one number, or leave out --one-mode."
    if len(size) == 1:
        return f"k = {size[0]} is more than the {given.n} vertices. Choose a smaller k."
    return "k = {} × {} does not fit in {} × {}. Choose a smaller k.".format(*size, *given.shape)


def _treated(
    given: Network, size: Size | None, sigma: Nonlinearity, treatment: Treatment
) -> Request:
    notes, scores, extra = list(given.notes), None, dict[str, Any]()
    matrix, split = given.matrix, given.split
    if treatment.correlate:
        samples, labels = correlations.variables_of(given, notes)
        scores = correlations.normal_scores(samples)
        notes.append(
            f"correlations of {len(labels):,} variables in {len(samples):,} samples, searched by "
            "rank"
        )
        given = Network(correlations.pearson(samples), labels, "real matrix", correlation=True)
        matrix, split = correlations.pearson(scores), 0
    elif treatment.samples:
        if given.sides or abs(given.matrix).max() > 1 + 1e-6:
            raise NlapError(
                "--samples is for a correlation matrix. For the samples, use --correlate."
            )
        matrix = matrix if given.edges is None else matrix.toarray().astype(float)
        given = Network(matrix, given.labels, "real matrix", correlation=True)
    elif given.kind == "table":
        if np.isnan(matrix).all():
            raise NlapError("Every cell is missing. Check the export that made it.")
        cells, normaliser = prepare_table(matrix, treatment.normalize == "auto", notes)
        matrix, extra = filled(cells), {"cells": cells, "normaliser": normaliser}
    elif size and len(size) == 1:  # One k counts the vertices of both modes together.
        split = 0
    extra["whole"] = matrix
    if treatment.remove_factor:
        if not given.correlation:
            raise NlapError("--remove-factor is for correlations. Add --correlate or --samples N.")
        matrix, given = (
            correlations.without_factor(matrix),
            replace(given, matrix=correlations.without_factor(given.matrix)),
        )
        notes.append("the first principal component is removed, and densities are of what is left")
    if treatment.normalize == "none" and given.kind != "table":
        notes.append("--normalize has no effect here: only a table is ever normalised")
    return Request(
        given, Weights(matrix, split), size, sigma, {}, notes, treatment, scores=scores, **extra
    )


def _require_structure(request: Request) -> None:
    """Refuse the inputs that have no answer."""
    if request.values.is_flat():
        edges = request.given.edges
        cause = {None: "All entries are equal", 0: "The graph has no edges"}.get(
            edges, "Every pair of vertices is joined"
        )
        remedy = "If the edges have weights, pass --weighted." if edges else "Check the input."
        raise NlapError(f"{cause}, so no block is denser than another. {remedy}")


def _choose_lenses(request: Request, bare: bool) -> None:
    treatment, values, notes = request.treatment, request.values, request.notes
    model, direction = as_model(request.sigma), treatment.direction
    transformed = None if model.transform is None else model
    if transformed and treatment.transform == "none":
        raise NlapError("This σ was trained with its transform. Leave out --transform none.")
    request.sigma = model.without_transform()
    if direction in ("low", "both") and (values.is_sparse or request.given.correlation):
        raise NlapError(
            "Low blocks are for real values, not graphs or correlations. Leave out --direction."
        )
    if values.is_sparse or request.given.correlation:
        request.lenses = {1: lens.Lens(lens.unchanged, lens.unchanged)}
        kind = "correlations" if request.given.correlation else "a graph"
        notes += [f"σ's transform is not applied, since it cannot help on {kind}"] * bool(
            transformed
        )
        return
    both = direction == "both" or (direction == "auto" and values.is_table and not transformed)
    entries = values.entries() if request.cells is None else request.cells[~np.isnan(request.cells)]
    wanted = treatment.transform == "auto" and (transformed or not bare)
    obstacle = lens.why_no_transform(entries) if wanted else None
    for sign in (1, -1) if both else (-1,) if direction == "low" else (1,):
        if wanted and not obstacle:
            chosen = lens.fitted(sign * entries, values.scale)
        else:
            chosen = lens.clipping(sign * entries, sum(request.size or ()))
        if transformed and not (obstacle or "").startswith("two"):
            chosen, obstacle = lens.trained(sign * entries, transformed, chosen), None
        request.lenses[sign] = chosen
    notes += [note for note in (obstacle, chosen.note) if note]


def noise_entries(data: Any, reading: dict[str, Any]) -> np.ndarray:
    """A real matrix's entries as `find` takes them, to be the noise of an ensemble."""
    given = read(data, ReadOptions(**reading))
    if given.edges is not None and 2 * given.edges < Weights(given.matrix, given.split).pairs:
        raise NlapError(f"{data} is a graph, and a background must be a real matrix or a table.")
    if given.kind != "table":
        return Weights(given.matrix, given.split).entries()
    cells = prepare_table(given.matrix, True, [])[0]
    return cells[~np.isnan(cells)]


def require_count(name: str, value: Any, least: int) -> None:
    """Refuse anything but None or a whole number from `least` up."""
    if value is not None and not (isinstance(value, Integral) and int(value) >= least):
        raise NlapError(f"{name} must be a whole number, {least} or more; got {value!r}.")
