"""Graphs with no block, of one mode or two."""

from functools import partial

import numpy as np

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
    with_gaps,
    with_zero_rows,
)

_GRAPH_SIZES = {0.01: 300, 0.1: 100, 0.7: 60}
# The standard deviation of the vertices' log-odds.
_UNEVENNESS = {"even": 0.0, "very uneven": 2.0}


def _graph(n: int, density: float, unevenness: float, rng: Rng) -> np.ndarray:
    levels = rng.normal(0, unevenness, n)
    return symmetric(present(np.add.outer(levels, levels), density, rng))


def _graph_with_tied_weights(rng: Rng) -> np.ndarray:
    return _graph(100, 0.1, 1.0, rng) * symmetric(rng.geometric(0.6, (100, 100)))


def graph_cases() -> list[Case]:
    cases = [
        Case("graph", f"{degrees} degrees, density {density}", partial(_graph, n, density, spread))
        for degrees, spread in _UNEVENNESS.items()
        for density, n in _GRAPH_SIZES.items()
    ]
    return [
        *cases,
        Case("graph", "slightly uneven degrees", partial(_graph, 100, 0.1, 0.2)),
        Case("graph", "tied weights", _graph_with_tied_weights, {"weighted": True}),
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
