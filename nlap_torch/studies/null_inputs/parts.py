"""A case of the grid, and the random parts that several kinds of input are made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit

Rng = np.random.Generator
Shape = tuple[int, int]
Draw = Callable[[Rng], np.ndarray]
TALL = (120, 24)
NARROW = (500, 6)
WIDE = (6, 500)
# A slight misfit makes a false block only in a table of about this size.
LARGE = (1000, 60)
# A sparse input is larger, so that it has enough entries for a block.
TWO_MODE_SHAPES = {0.01: (400, 200), 0.1: (100, 60), 0.7: (60, 40)}


@dataclass(frozen=True)
class Case:
    """A way to `draw` inputs, and the `keywords` with which `find` is to take them."""

    kind: str
    name: str
    draw: Callable[[Rng], np.ndarray | sparse.sparray]
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"{self.kind}: {self.name}"


def offsets(shape: Shape, of_rows: float, of_columns: float, rng: Rng) -> np.ndarray:
    """Each cell's sum of a normal offset for its row and one for its column."""
    return rng.normal(0, of_rows, (shape[0], 1)) + rng.normal(0, of_columns, shape[1])


def vertex_offsets(n: int, spread: float, rng: Rng) -> np.ndarray:
    """The same with one mode."""
    of_vertex = rng.normal(0, spread, n)
    return np.add.outer(of_vertex, of_vertex)


def present(log_odds: np.ndarray, density: float, rng: Rng) -> np.ndarray:
    """Given its degrees, every such table is as likely as any other."""
    level = brentq(lambda level: expit(log_odds + level).mean() - density, -40, 40, xtol=1e-2)
    return (rng.random(log_odds.shape) < expit(log_odds + level)).astype(float)


def symmetric(values: np.ndarray) -> np.ndarray:
    upper = np.triu(values, 1)
    return upper + upper.T


def presence(shape: Shape, density: float, unevenness: float, rng: Rng) -> np.ndarray:
    return present(offsets(shape, unevenness, unevenness, rng), density, rng)


def grades_with_levels(shape: Shape, rng: Rng) -> np.ndarray:
    return np.rint(3.5 + offsets(shape, 1, 0.7, rng) + rng.standard_normal(shape)).clip(1, 5)


def gaussian_noise(shape: Shape, rng: Rng) -> np.ndarray:
    return rng.standard_normal(shape)


def student_noise(shape: Shape, rng: Rng) -> np.ndarray:
    return rng.standard_t(3, shape)


def grades(shape: Shape, rng: Rng) -> np.ndarray:
    return rng.choice(np.arange(1.0, 6.0), shape, p=(0.1, 0.1, 0.2, 0.3, 0.3))


def with_zero_rows(draw: Draw, rng: Rng) -> np.ndarray:
    values = draw(rng)
    values[rng.random(len(values)) < 0.3] = 0
    return values


def with_gaps(draw: Draw, rng: Rng) -> np.ndarray:
    """A tenth of the cells are missing, and all of one corner."""
    values = draw(rng)
    height, width = values.shape
    values[rng.random(values.shape) < 0.1] = np.nan
    values[: height // 3, : width // 3] = np.nan
    return values


def mapped(function: Callable[[np.ndarray], np.ndarray], draw: Draw, rng: Rng) -> np.ndarray:
    return function(draw(rng))
