"""Counts with no block, raw or scaled, and sparse weights."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nlap_torch.studies.null_inputs.parts import (
    LARGE,
    NARROW,
    TALL,
    TWO_MODE_SHAPES,
    WIDE,
    Case,
    Draw,
    Rng,
    Shape,
    grades_with_levels,
    mapped,
    offsets,
    presence,
    with_gaps,
    with_zero_rows,
)

_SCALED = (150, 60)


def _counts(shape: Shape, level: float, dispersions: tuple[float, ...], rng: Rng) -> np.ndarray:
    """Each row has one of the `dispersions`."""
    means = level * np.exp(offsets(shape, 1.5, 0.7, rng))
    of_rows = rng.choice(dispersions, (shape[0], 1))
    if of_rows.all():
        means *= rng.gamma(1 / of_rows, of_rows, shape)
    return rng.poisson(means).astype(float)


def _ratings(rng: Rng) -> np.ndarray:
    shape = TWO_MODE_SHAPES[0.1]
    return presence(shape, 0.2, 1.0, rng) * grades_with_levels(shape, rng)


def _per_million(shape: Shape, level: float, rng: Rng) -> np.ndarray:
    counts = _counts(shape, level, (0.5,), rng)
    return 1e6 * counts / counts.sum(0).clip(1)


def _per_length(draw: Draw, rng: Rng) -> np.ndarray:
    values = draw(rng)
    return values / rng.lognormal(0, 0.7, (len(values), 1))


def _centred_log_ratios(counts: np.ndarray) -> np.ndarray:
    logarithms = np.log(counts + 0.5)
    return logarithms - logarithms.mean(0)


def _weights_with_levels(spread: float, rng: Rng) -> np.ndarray:
    weights = np.exp(offsets(_SCALED, spread, spread, rng) + rng.normal(0, 0.5, _SCALED))
    return presence(_SCALED, 0.3, 1.0, rng) * weights


def _marks(rng: Rng) -> np.ndarray:
    return np.rint(100 + offsets(TALL, 10, 10, rng) + rng.normal(0, 3, TALL))


def _with_dropouts(rng: Rng) -> np.ndarray:
    return _counts(TALL, 20, (0.2,), rng) * (rng.random(TALL) > 0.3)


def _bent(bend: Callable[[np.ndarray], np.ndarray], shape: Shape, rng: Rng) -> np.ndarray:
    """Poisson counts, whose means are a function of the product of their levels."""
    return rng.poisson(bend(20 * np.exp(offsets(shape, 1.2, 0.6, rng)))).astype(float)


def _over_a_background(means: np.ndarray) -> np.ndarray:
    return means + 5


def _saturating(means: np.ndarray) -> np.ndarray:
    return means / (1 + means / 200)


def _with_a_ceiling(rng: Rng) -> np.ndarray:
    counts = _counts(TALL, 20, (0.0,), rng)
    return counts.clip(max=np.rint(np.quantile(counts, 0.98)))


def count_cases() -> list[Case]:
    laws = {"Poisson": (0.0,), "overdispersed": (0.5,), "rows' own dispersions": (0.05, 0.3, 1.5)}
    draws: dict[str, Draw] = {}
    for law, dispersions in laws.items():
        draws[law] = partial(_counts, TALL, 20, dispersions)
        draws[f"{law}, mostly zero"] = partial(_counts, TALL, 0.2, dispersions)
    draws |= {
        "rows' own dispersions, nearly all zero": partial(
            _counts, (400, 200), 0.007, (0.05, 0.3, 1.5)
        ),
        "half zero": partial(_counts, TALL, 1, (0.5,)),
        "nearly all zero": partial(_counts, (400, 200), 0.003, (0.5,)),
        "narrow": partial(_counts, NARROW, 20, (0.2,)),
        "wide": partial(_counts, WIDE, 20, (0.2,)),
        "narrow, mostly zero": partial(_counts, NARROW, 0.2, (0.5,)),
        "zero rows": partial(with_zero_rows, draws["overdispersed"]),
        "missing cells": partial(with_gaps, draws["overdispersed"]),
        "missing cells, mostly zero": partial(with_gaps, draws["overdispersed, mostly zero"]),
        "zeros in excess": _with_dropouts,
        "ratings": _ratings,
        "marks, whose levels add": _marks,
        "marks with a floor": partial(mapped, lambda marks: (marks - 82).clip(0), _marks),
        "over a background": partial(_bent, _over_a_background, TALL),
        "over a background, large": partial(_bent, _over_a_background, LARGE),
        "saturating": partial(_bent, _saturating, TALL),
        "saturating, wide": partial(_bent, _saturating, WIDE),
        "with a ceiling": _with_a_ceiling,
    }
    return [Case("counts", name, draw) for name, draw in draws.items()]


def weight_cases() -> list[Case]:
    draws: dict[str, Draw] = {
        "all alike": partial(_weights_with_levels, 0.0),
        "with levels": partial(_weights_with_levels, 1.0),
        "counts per million": partial(_per_million, _SCALED, 0.1),
        "counts per length": partial(_per_length, partial(_counts, _SCALED, 0.1, (0.0,))),
    }
    return [Case("sparse weights", name, draw, {"weighted": True}) for name, draw in draws.items()]


def scaled_cases() -> list[Case]:
    counts = partial(_counts, LARGE, 3, (0.5,))
    per_million = partial(_per_million, LARGE, 3)
    per_million_and_length = partial(_per_length, per_million)
    mostly_zero = partial(_per_million, LARGE, 0.2)
    draws: dict[str, Draw] = {
        "per million": per_million,
        "per million and length": per_million_and_length,
        "logged": partial(mapped, np.log1p, per_million),
        "logged, wide": partial(mapped, np.log1p, partial(_per_million, (100, 600), 3)),
        "logged, narrow": partial(mapped, np.log1p, partial(_per_million, (3000, 8), 3)),
        "logged, with missing cells": partial(with_gaps, partial(mapped, np.log1p, per_million)),
        "short rows": partial(_per_million, NARROW, 1.5),
        "with a pseudocount": partial(mapped, lambda cells: np.log2(cells + 0.5), mostly_zero),
        "rounded": partial(mapped, np.rint, per_million),
        "rounded, with lengths": partial(mapped, np.rint, per_million_and_length),
        "rounded, mostly zero": partial(mapped, np.rint, mostly_zero),
        "centred log-ratios": partial(mapped, _centred_log_ratios, counts),
        "square roots": partial(mapped, np.sqrt, partial(_counts, LARGE, 300, (0.01,))),
    }
    return [Case("scaled", name, draw) for name, draw in draws.items()]
