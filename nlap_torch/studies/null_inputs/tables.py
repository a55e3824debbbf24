"""Tables of real values with no block."""

from functools import partial

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata, zscore

from nlap_torch.studies.null_inputs.parts import (
    LARGE,
    NARROW,
    TALL,
    WIDE,
    Case,
    Draw,
    Rng,
    Shape,
    gaussian_noise,
    grades,
    grades_with_levels,
    mapped,
    offsets,
    student_noise,
    with_gaps,
    with_zero_rows,
)

_MEDIUM = (400, 40)


def _amounts_with_zeros(rng: Rng) -> np.ndarray:
    """Small amounts are the more often zero."""
    logarithms = offsets(LARGE, 1, 0.5, rng) + rng.normal(0, 0.5, LARGE)
    return np.exp(logarithms) * (rng.random(LARGE) < expit(logarithms + 1))


def _with_levels(draw: Draw, spread: float, rng: Rng) -> np.ndarray:
    noise = draw(rng)
    return noise + offsets((len(noise), noise.shape[1]), spread, spread, rng)


def _uneven(shape: Shape, rng: Rng) -> np.ndarray:
    """Rows and columns differ in both level and scale."""
    scales = np.exp(offsets(shape, 0.6, 0.4, rng))
    return offsets(shape, 2, 1, rng) + scales * rng.standard_normal(shape)


def _skewed(rng: Rng) -> np.ndarray:
    scales = rng.uniform(0.3, 1, (TALL[0], 1))
    return np.exp(offsets(TALL, 2, 0.5, rng) + scales * rng.standard_normal(TALL))


def _with_skewed_levels(rng: Rng) -> np.ndarray:
    return rng.exponential(1, (NARROW[0], 1)) ** 2 + rng.normal(0, 0.5, NARROW)


def _multiplied(rng: Rng) -> np.ndarray:
    """They are too slight to make the values skewed."""
    return np.exp(5 + offsets(TALL, 0.15, 0.15, rng) + 0.02 * rng.standard_normal(TALL))


def _with_a_floor(of_columns: float, rng: Rng) -> np.ndarray:
    return np.exp(offsets(TALL, 1, of_columns, rng) + rng.standard_normal(TALL)).clip(0.6)


def _with_a_floor_and_noise(least: float, most: float, rng: Rng) -> np.ndarray:
    """Each row's noise is between these."""
    scales = np.exp(rng.uniform(np.log(least), np.log(most), (LARGE[0], 1)))
    return (offsets(LARGE, 1, 0.5, rng) + scales * rng.standard_normal(LARGE)).clip(-1)


def _with_a_floor_and_a_ceiling(rng: Rng) -> np.ndarray:
    shape = (100, 60)
    return (offsets(shape, 5, 5, rng) + rng.standard_normal(shape)).clip(-5, 5)


def _with_a_floor_and_like_rows(rng: Rng) -> np.ndarray:
    return np.exp(offsets(TALL, 0, 1, rng) + rng.standard_normal(TALL)).clip(0.5)


def _with_the_lowest_missing(rng: Rng) -> np.ndarray:
    values = offsets(TALL, 0.5, 0.3, rng) + rng.normal(0, 0.5, TALL)
    return np.where(values < -0.4, np.nan, np.exp(values))


def _with_floors(rng: Rng) -> np.ndarray:
    values = offsets(TALL, 1.5, 0, rng) + rng.standard_normal(TALL)
    return np.maximum(values, rng.uniform(-2, 0, TALL[1]))


def _columns_in_their_own_units(rng: Rng) -> np.ndarray:
    height = TALL[0]
    columns = [rng.standard_normal((height, 4)), rng.exponential(size=(height, 4))]
    columns += [rng.random((height, 4)), rng.binomial(1, 0.3, (height, 4)).astype(float)]
    return np.hstack(columns) * 10 ** rng.uniform(-1, 3, 16)


def _with_levels_and_own_units(rng: Rng) -> np.ndarray:
    shape = (150, 12)
    values = offsets(shape, 1, 0, rng) + rng.standard_normal(shape)
    return values * 10 ** rng.uniform(-1, 2, shape[1]) + rng.normal(0, 50, shape[1])


def _with_loadings(shape: Shape, rng: Rng) -> np.ndarray:
    """The rows' levels act more on some columns than on others."""
    return rng.normal(offsets(shape, 1, 0, rng) * rng.uniform(0.3, 1.5, shape[1]))


def _standard_scores(rng: Rng) -> np.ndarray:
    return zscore(_uneven(_MEDIUM, rng), axis=1)


def _rankings(rng: Rng) -> np.ndarray:
    """Each row puts the columns in order, and some columns are the better liked."""
    return rankdata(rng.normal(offsets(NARROW, 0, 0.7, rng)), axis=1)


def _with_spikes(rng: Rng) -> np.ndarray:
    return rng.normal(offsets(TALL, 1, 1, rng)) + 1000 * (rng.random(TALL) < 0.003)


def table_cases() -> list[Case]:
    gaussian = partial(gaussian_noise, TALL)
    student = partial(student_noise, TALL)
    larger_with_levels = partial(_with_levels, partial(gaussian_noise, _MEDIUM), 1.5)
    draws: dict[str, Draw] = {
        "Gaussian": gaussian,
        "heavy tails": student,
        "ties": partial(grades, TALL),
        "ties and levels": partial(grades_with_levels, TALL),
        "slight levels": partial(_with_levels, gaussian, 0.15),
        "levels": partial(_with_levels, gaussian, 2),
        "levels and heavy tails": partial(_with_levels, student, 2),
        "levels and scales": partial(_uneven, TALL),
        "narrow": partial(_uneven, NARROW),
        "wide": partial(_uneven, WIDE),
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
        "levels and own units": _with_levels_and_own_units,
        "levels that act unequally": partial(_with_loadings, _MEDIUM),
        "levels that act unequally, wide": partial(_with_loadings, _MEDIUM[::-1]),
        "standard scores": _standard_scores,
        "rankings": _rankings,
        "proportions": partial(mapped, expit, larger_with_levels),
        "two values and levels": partial(mapped, np.sign, larger_with_levels),
        "levels and spikes": _with_spikes,
        "zero rows": partial(with_zero_rows, _skewed),
        "missing cells": partial(with_gaps, _skewed),
        "missing cells and ties": partial(with_gaps, partial(grades, TALL)),
    }
    return [Case("table", name, draw) for name, draw in draws.items()]
