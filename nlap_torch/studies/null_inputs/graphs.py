"""Graphs with no block, of one mode or two."""

from functools import partial

import numpy as np
from scipy import sparse

from nlap_torch.studies.null_inputs.parts import (
    NARROW,
    TWO_MODE_SHAPES,
    WIDE,
    Case,
    Draw,
    Rng,
    presence,
    present,
    symmetric,
    vertex_offsets,
    with_gaps,
    with_zero_rows,
)

_GRAPH_SIZES = {0.01: 300, 0.1: 100, 0.7: 60}
# The standard deviation of the vertices' log-odds.
_UNEVENNESS = {"even": 0.0, "very uneven": 2.0}
_WEIGHTED = {"weighted": True}


def _graph(n: int, density: float, unevenness: float, rng: Rng) -> np.ndarray:
    return symmetric(present(vertex_offsets(n, unevenness, rng), density, rng))


def _graph_with_tied_weights(rng: Rng) -> np.ndarray:
    return _graph(100, 0.1, 1.0, rng) * symmetric(rng.geometric(0.6, (100, 100)))


def _graph_with_heavy_vertices(rng: Rng) -> np.ndarray:
    weights = rng.lognormal(vertex_offsets(150, 1, rng), 0.5)
    return _graph(150, 0.1, 1.0, rng) * symmetric(weights)


def _graph_of_counts(rng: Rng) -> np.ndarray:
    return symmetric(rng.poisson(0.1 * np.exp(vertex_offsets(150, 1, rng)))).astype(float)


def _signed_graph(rng: Rng) -> sparse.sparray:
    weights = rng.normal(vertex_offsets(150, 1, rng))
    return sparse.csr_array(_graph(150, 0.1, 1.0, rng) * symmetric(weights))


def graph_cases() -> list[Case]:
    cases = [
        Case("graph", f"{degrees} degrees, density {density}", partial(_graph, n, density, spread))
        for degrees, spread in _UNEVENNESS.items()
        for density, n in _GRAPH_SIZES.items()
    ]
    return [
        *cases,
        Case("graph", "slightly uneven degrees", partial(_graph, 100, 0.1, 0.2)),
        Case("graph", "tied weights", _graph_with_tied_weights, _WEIGHTED),
        Case("graph", "heavy vertices", _graph_with_heavy_vertices, _WEIGHTED),
        Case("graph", "weights that were counted", _graph_of_counts, _WEIGHTED),
        Case("graph", "signed weights with levels", _signed_graph),
    ]


def presence_cases() -> list[Case]:
    draws: dict[str, Draw] = {
        f"{degrees} degrees, density {density}": partial(presence, shape, density, spread)
        for degrees, spread in _UNEVENNESS.items()
        for density, shape in TWO_MODE_SHAPES.items()
    }
    usual = partial(presence, (80, 40), 0.3, 1.5)
    draws |= {
        "narrow": partial(presence, NARROW, 0.3, 1.5),
        "wide": partial(presence, WIDE, 0.3, 1.5),
        "zero rows": partial(with_zero_rows, usual),
        "missing cells": partial(with_gaps, usual),
    }
    return [Case("presence", name, draw) for name, draw in draws.items()]
