"""Real matrices and correlations with no block."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nlap_torch.studies.null_inputs.parts import (
    Case,
    Draw,
    Rng,
    Shape,
    gaussian_noise,
    grades,
    offsets,
    student_noise,
    symmetric,
    with_gaps,
)

_CORRELATE = {"correlate": True}


def _rare_events(rng: Rng) -> np.ndarray:
    return (rng.random((300, 40)) < 0.02).astype(float)


def _sparse_count_variables(rng: Rng) -> np.ndarray:
    return rng.poisson(0.1 * np.exp(rng.normal(0, 1, 40)), (150, 40)).astype(float)


def matrix_cases() -> list[Case]:
    laws = {"Gaussian": gaussian_noise, "heavy tails": student_noise, "ties": grades}

    def draw(law: Callable[[Shape, Rng], np.ndarray], rng: Rng) -> np.ndarray:
        return symmetric(law((60, 60), rng))

    return [Case("matrix", name, partial(draw, law)) for name, law in laws.items()]


def correlation_cases() -> list[Case]:
    shape = (100, 40)
    draws: dict[str, Draw] = {
        "heavy tails": partial(student_noise, shape),
        "few samples": partial(gaussian_noise, (8, 60)),
        "rare events": _rare_events,
        "sparse counts": _sparse_count_variables,
        "missing cells and ties": partial(with_gaps, partial(grades, shape)),
    }
    return [
        *(Case("correlations", name, draw, _CORRELATE) for name, draw in draws.items()),
        Case(
            "correlations",
            "a matrix of them",
            lambda rng: np.corrcoef(gaussian_noise(shape, rng).T),
            {"samples": shape[0]},
        ),
        Case(
            "correlations",
            "one factor, removed",
            lambda rng: gaussian_noise(shape, rng) + offsets(shape, 1, 0, rng),
            _CORRELATE | {"remove_factor": True},
        ),
    ]
