"""Inputs that have no block, of every kind that `find` takes. `GRID` lists them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit

Rng = np.random.Generator
Shape = tuple[int, int]
Draw = Callable[[Rng], np.ndarray]

_TALL = (120, 24)
_NARROW = (500, 6)
_WIDE = (6, 500)
_SCALED = (150, 60)
# A slight misfit makes a false block only in a table of about this size.
_LARGE = (1000, 60)
# A sparse input is larger, so that it has enough entries for a block.
_TWO_MODE_SHAPES = {0.01: (400, 200), 0.1: (100, 60), 0.7: (60, 40)}
_GRAPH_SIZES = {0.01: 300, 0.1: 100, 0.7: 60}
# The standard deviation of the vertices' log-odds.
_UNEVENNESS = {"even": 0.0, "very uneven": 2.0}
_CORRELATE = {"correlate": True}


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


def _offsets(shape: Shape, of_rows: float, of_columns: float, rng: Rng) -> np.ndarray:
    """Each cell's sum of a normal offset for its row and one for its column."""
    return rng.normal(0, of_rows, (shape[0], 1)) + rng.normal(0, of_columns, shape[1])


def _present(log_odds: np.ndarray, density: float, rng: Rng) -> np.ndarray:
    """Given its degrees, every such table is as likely as any other."""
    level = brentq(lambda level: expit(log_odds + level).mean() - density, -40, 40, xtol=1e-2)
    return (rng.random(log_odds.shape) < expit(log_odds + level)).astype(float)


def _symmetric(values: np.ndarray) -> np.ndarray:
    upper = np.triu(values, 1)
    return upper + upper.T


def _graph(n: int, density: float, unevenness: float, rng: Rng) -> np.ndarray:
    levels = rng.normal(0, unevenness, n)
    return _symmetric(_present(np.add.outer(levels, levels), density, rng))


def _graph_with_tied_weights(rng: Rng) -> np.ndarray:
    return _graph(100, 0.1, 1.0, rng) * _symmetric(rng.geometric(0.6, (100, 100)))


def _presence(shape: Shape, density: float, unevenness: float, rng: Rng) -> np.ndarray:
    return _present(_offsets(shape, unevenness, unevenness, rng), density, rng)


def _counts(shape: Shape, level: float, dispersions: tuple[float, ...], rng: Rng) -> np.ndarray:
    """Each row has one of the `dispersions`."""
    means = level * np.exp(_offsets(shape, 1.5, 0.7, rng))
    of_rows = rng.choice(dispersions, (shape[0], 1))
    if of_rows.all():
        means *= rng.gamma(1 / of_rows, of_rows, shape)
    return rng.poisson(means).astype(float)


def _grades_with_levels(shape: Shape, rng: Rng) -> np.ndarray:
    return np.rint(3.5 + _offsets(shape, 1, 0.7, rng) + rng.standard_normal(shape)).clip(1, 5)


def _ratings(rng: Rng) -> np.ndarray:
    shape = _TWO_MODE_SHAPES[0.1]
    return _presence(shape, 0.2, 1.0, rng) * _grades_with_levels(shape, rng)


def _per_million(shape: Shape, level: float, rng: Rng) -> np.ndarray:
    counts = _counts(shape, level, (0.5,), rng)
    return 1e6 * counts / counts.sum(0).clip(1)


def _per_length(draw: Draw, rng: Rng) -> np.ndarray:
    values = draw(rng)
    return values / rng.lognormal(0, 0.7, (len(values), 1))


def _mapped(function: Callable[[np.ndarray], np.ndarray], draw: Draw, rng: Rng) -> np.ndarray:
    return function(draw(rng))


def _centred_log_ratios(counts: np.ndarray) -> np.ndarray:
    logarithms = np.log(counts + 0.5)
    return logarithms - logarithms.mean(0)


def _amounts_with_zeros(rng: Rng) -> np.ndarray:
    """Small amounts are the more often zero."""
    logarithms = _offsets(_LARGE, 1, 0.5, rng) + rng.normal(0, 0.5, _LARGE)
    return np.exp(logarithms) * (rng.random(_LARGE) < expit(logarithms + 1))


def _weights_with_levels(spread: float, rng: Rng) -> np.ndarray:
    weights = np.exp(_offsets(_SCALED, spread, spread, rng) + rng.normal(0, 0.5, _SCALED))
    return _presence(_SCALED, 0.3, 1.0, rng) * weights


def _marks(rng: Rng) -> np.ndarray:
    return np.rint(100 + _offsets(_TALL, 10, 10, rng) + rng.normal(0, 3, _TALL))


def _gaussian(shape: Shape, rng: Rng) -> np.ndarray:
    return rng.standard_normal(shape)


def _student(shape: Shape, rng: Rng) -> np.ndarray:
    return rng.standard_t(3, shape)


def _grades(shape: Shape, rng: Rng) -> np.ndarray:
    return rng.choice(np.arange(1.0, 6.0), shape, p=(0.1, 0.1, 0.2, 0.3, 0.3))


def _with_levels(draw: Draw, spread: float, rng: Rng) -> np.ndarray:
    noise = draw(rng)
    return noise + _offsets((len(noise), noise.shape[1]), spread, spread, rng)


def _uneven(shape: Shape, rng: Rng) -> np.ndarray:
    """Rows and columns differ in both level and scale."""
    scales = np.exp(_offsets(shape, 0.6, 0.4, rng))
    return _offsets(shape, 2, 1, rng) + scales * rng.standard_normal(shape)


def _skewed(rng: Rng) -> np.ndarray:
    scales = rng.uniform(0.3, 1, (_TALL[0], 1))
    return np.exp(_offsets(_TALL, 2, 0.5, rng) + scales * rng.standard_normal(_TALL))


def _with_skewed_levels(rng: Rng) -> np.ndarray:
    return rng.exponential(1, (_NARROW[0], 1)) ** 2 + rng.normal(0, 0.5, _NARROW)


def _multiplied(rng: Rng) -> np.ndarray:
    """They are too slight to make the values skewed."""
    return np.exp(5 + _offsets(_TALL, 0.15, 0.15, rng) + 0.02 * rng.standard_normal(_TALL))


def _with_a_floor(of_columns: float, rng: Rng) -> np.ndarray:
    return np.exp(_offsets(_TALL, 1, of_columns, rng) + rng.standard_normal(_TALL)).clip(0.6)


def _with_a_floor_and_noise(least: float, most: float, rng: Rng) -> np.ndarray:
    """Each row's noise is between these."""
    scales = np.exp(rng.uniform(np.log(least), np.log(most), (_LARGE[0], 1)))
    return (_offsets(_LARGE, 1, 0.5, rng) + scales * rng.standard_normal(_LARGE)).clip(-1)


def _with_a_floor_and_a_ceiling(rng: Rng) -> np.ndarray:
    shape = (100, 60)
    return (_offsets(shape, 5, 5, rng) + rng.standard_normal(shape)).clip(-5, 5)


def _with_a_floor_and_like_rows(rng: Rng) -> np.ndarray:
    return np.exp(_offsets(_TALL, 0, 1, rng) + rng.standard_normal(_TALL)).clip(0.5)


def _with_the_lowest_missing(rng: Rng) -> np.ndarray:
    values = _offsets(_TALL, 0.5, 0.3, rng) + rng.normal(0, 0.5, _TALL)
    return np.where(values < -0.4, np.nan, np.exp(values))


def _with_floors(rng: Rng) -> np.ndarray:
    values = _offsets(_TALL, 1.5, 0, rng) + rng.standard_normal(_TALL)
    return np.maximum(values, rng.uniform(-2, 0, _TALL[1]))


def _columns_in_their_own_units(rng: Rng) -> np.ndarray:
    height = _TALL[0]
    columns = [rng.standard_normal((height, 4)), rng.exponential(size=(height, 4))]
    columns += [rng.random((height, 4)), rng.binomial(1, 0.3, (height, 4)).astype(float)]
    return np.hstack(columns) * 10 ** rng.uniform(-1, 3, 16)


def _with_zero_rows(draw: Draw, rng: Rng) -> np.ndarray:
    values = draw(rng)
    values[rng.random(len(values)) < 0.3] = 0
    return values


def _with_gaps(draw: Draw, rng: Rng) -> np.ndarray:
    """A tenth of the cells are missing, and all of one corner."""
    values = draw(rng)
    height, width = values.shape
    values[rng.random(values.shape) < 0.1] = np.nan
    values[: height // 3, : width // 3] = np.nan
    return values


def _rare_events(rng: Rng) -> np.ndarray:
    return (rng.random((300, 40)) < 0.02).astype(float)


def _sparse_count_variables(rng: Rng) -> np.ndarray:
    return rng.poisson(0.1 * np.exp(rng.normal(0, 1, 40)), (150, 40)).astype(float)


def _graph_cases() -> list[Case]:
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


def _presence_cases() -> list[Case]:
    draws: dict[str, Draw] = {
        f"{degrees} degrees, density {density}": partial(_presence, shape, density, spread)
        for degrees, spread in _UNEVENNESS.items()
        for density, shape in _TWO_MODE_SHAPES.items()
    }
    usual = partial(_presence, (80, 40), 0.3, 1.5)
    draws |= {
        "narrow": partial(_presence, _NARROW, 0.3, 1.5),
        "wide": partial(_presence, _WIDE, 0.3, 1.5),
        "zero rows": partial(_with_zero_rows, usual),
        "missing cells": partial(_with_gaps, usual),
    }
    return [Case("presence", name, draw) for name, draw in draws.items()]


def _count_cases() -> list[Case]:
    laws = {"Poisson": (0.0,), "overdispersed": (0.5,), "rows' own dispersions": (0.05, 0.3, 1.5)}
    draws: dict[str, Draw] = {}
    for law, dispersions in laws.items():
        draws[law] = partial(_counts, _TALL, 20, dispersions)
        draws[f"{law}, mostly zero"] = partial(_counts, _TALL, 0.2, dispersions)
    draws |= {
        "rows' own dispersions, nearly all zero": partial(
            _counts, (400, 200), 0.007, (0.05, 0.3, 1.5)
        ),
        "half zero": partial(_counts, _TALL, 1, (0.5,)),
        "nearly all zero": partial(_counts, (400, 200), 0.003, (0.5,)),
        "narrow": partial(_counts, _NARROW, 20, (0.2,)),
        "wide": partial(_counts, _WIDE, 20, (0.2,)),
        "narrow, mostly zero": partial(_counts, _NARROW, 0.2, (0.5,)),
        "zero rows": partial(_with_zero_rows, draws["overdispersed"]),
        "missing cells": partial(_with_gaps, draws["overdispersed"]),
        "missing cells, mostly zero": partial(_with_gaps, draws["overdispersed, mostly zero"]),
        "ratings": _ratings,
        "marks, whose levels add": _marks,
        "marks with a floor": partial(_mapped, lambda marks: (marks - 82).clip(0), _marks),
    }
    return [Case("counts", name, draw) for name, draw in draws.items()]


def _weight_cases() -> list[Case]:
    draws: dict[str, Draw] = {
        "all alike": partial(_weights_with_levels, 0.0),
        "with levels": partial(_weights_with_levels, 1.0),
        "counts per million": partial(_per_million, _SCALED, 0.1),
        "counts per length": partial(_per_length, partial(_counts, _SCALED, 0.1, (0.0,))),
    }
    return [Case("sparse weights", name, draw, {"weighted": True}) for name, draw in draws.items()]


def _table_cases() -> list[Case]:
    gaussian = partial(_gaussian, _TALL)
    student = partial(_student, _TALL)
    draws: dict[str, Draw] = {
        "Gaussian": gaussian,
        "heavy tails": student,
        "ties": partial(_grades, _TALL),
        "ties and levels": partial(_grades_with_levels, _TALL),
        "slight levels": partial(_with_levels, gaussian, 0.15),
        "levels": partial(_with_levels, gaussian, 2),
        "levels and heavy tails": partial(_with_levels, student, 2),
        "levels and scales": partial(_uneven, _TALL),
        "narrow": partial(_uneven, _NARROW),
        "wide": partial(_uneven, _WIDE),
        "skewed": _skewed,
        "skewed levels": _with_skewed_levels,
        "levels that multiply": _multiplied,
        "a floor": partial(_with_a_floor, 0.0),
        "a floor and levels": partial(_with_a_floor, 0.5),
        "a floor for each column": _with_floors,
        "a floor and little noise": partial(_with_a_floor_and_noise, 0.1, 0.1),
        "a floor and uneven noise": partial(_with_a_floor_and_noise, 0.2, 1.2),
        "a floor and rows that are alike": _with_a_floor_and_like_rows,
        "a floor and a ceiling": _with_a_floor_and_a_ceiling,
        "the lowest cells missing": _with_the_lowest_missing,
        "amounts with zeros": _amounts_with_zeros,
        "columns in their own units": _columns_in_their_own_units,
        "zero rows": partial(_with_zero_rows, _skewed),
        "missing cells": partial(_with_gaps, _skewed),
        "missing cells and ties": partial(_with_gaps, partial(_grades, _TALL)),
    }
    return [Case("table", name, draw) for name, draw in draws.items()]


def _scaled_cases() -> list[Case]:
    counts = partial(_counts, _LARGE, 3, (0.5,))
    per_million = partial(_per_million, _LARGE, 3)
    per_million_and_length = partial(_per_length, per_million)
    mostly_zero = partial(_per_million, _LARGE, 0.2)
    draws: dict[str, Draw] = {
        "per million": per_million,
        "per million and length": per_million_and_length,
        "logged": partial(_mapped, np.log1p, per_million),
        "logged, wide": partial(_mapped, np.log1p, partial(_per_million, (100, 600), 3)),
        "logged, narrow": partial(_mapped, np.log1p, partial(_per_million, (3000, 8), 3)),
        "logged, with missing cells": partial(_with_gaps, partial(_mapped, np.log1p, per_million)),
        "short rows": partial(_per_million, _NARROW, 1.5),
        "with a pseudocount": partial(_mapped, lambda cells: np.log2(cells + 0.5), mostly_zero),
        "rounded": partial(_mapped, np.rint, per_million),
        "rounded, with lengths": partial(_mapped, np.rint, per_million_and_length),
        "rounded, mostly zero": partial(_mapped, np.rint, mostly_zero),
        "centred log-ratios": partial(_mapped, _centred_log_ratios, counts),
        "square roots": partial(_mapped, np.sqrt, partial(_counts, _LARGE, 300, (0.01,))),
    }
    return [Case("scaled", name, draw) for name, draw in draws.items()]


def _matrix_cases() -> list[Case]:
    laws = {"Gaussian": _gaussian, "heavy tails": _student, "ties": _grades}

    def draw(law: Callable[[Shape, Rng], np.ndarray], rng: Rng) -> np.ndarray:
        return _symmetric(law((60, 60), rng))

    return [Case("matrix", name, partial(draw, law)) for name, law in laws.items()]


def _correlation_cases() -> list[Case]:
    shape = (100, 40)
    draws: dict[str, Draw] = {
        "heavy tails": partial(_student, shape),
        "few samples": partial(_gaussian, (8, 60)),
        "rare events": _rare_events,
        "sparse counts": _sparse_count_variables,
        "missing cells and ties": partial(_with_gaps, partial(_grades, shape)),
    }
    return [
        *(Case("correlations", name, draw, _CORRELATE) for name, draw in draws.items()),
        Case(
            "correlations",
            "a matrix of them",
            lambda rng: np.corrcoef(_gaussian(shape, rng).T),
            {"samples": shape[0]},
        ),
        Case(
            "correlations",
            "one factor, removed",
            lambda rng: _gaussian(shape, rng) + _offsets(shape, 1, 0, rng),
            _CORRELATE | {"remove_factor": True},
        ),
    ]


GRID = (
    *_graph_cases(),
    *_presence_cases(),
    *_count_cases(),
    *_weight_cases(),
    *_table_cases(),
    *_scaled_cases(),
    *_matrix_cases(),
    *_correlation_cases(),
)
