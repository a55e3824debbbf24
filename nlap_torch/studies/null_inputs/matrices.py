"""Real matrices and correlations with no block."""

from functools import partial

import numpy as np

from nlap_torch.studies.null_inputs.parts import (
    Case,
    Draw,
    Rng,
    gaussian_noise,
    grades,
    mapped,
    offsets,
    student_noise,
    symmetric,
    vertex_offsets,
    with_gaps,
)

_VERTICES = 60
_CORRELATE = {"correlate": True}


def _rare_events(rng: Rng) -> np.ndarray:
    return (rng.random((300, 40)) < 0.02).astype(float)


def _sparse_count_variables(rng: Rng) -> np.ndarray:
    return rng.poisson(0.1 * np.exp(rng.normal(0, 1, 40)), (150, 40)).astype(float)


def _with_levels(noise: Draw, spread: float, rng: Rng) -> np.ndarray:
    return noise(rng) + vertex_offsets(_VERTICES, spread, rng)


def _with_spreads(rng: Rng) -> np.ndarray:
    return rng.normal(0, np.exp(vertex_offsets(_VERTICES, 0.5, rng)))


def _with_hubs(rng: Rng) -> np.ndarray:
    of_vertex = 2.0 * (rng.random(_VERTICES) < 0.15)
    return rng.normal(np.add.outer(of_vertex, of_vertex))


def _flows(rng: Rng) -> np.ndarray:
    return rng.lognormal(vertex_offsets(_VERTICES, 1.5, rng))


def _counts(rng: Rng) -> np.ndarray:
    return rng.poisson(5 * np.exp(vertex_offsets(_VERTICES, 1, rng))).astype(float)


def _with_zero_vertices(rng: Rng) -> np.ndarray:
    is_kept = rng.random(_VERTICES) > 0.15
    return rng.normal(3, 1, (_VERTICES, _VERTICES)) * np.outer(is_kept, is_kept)


def matrix_cases() -> list[Case]:
    shape = (_VERTICES, _VERTICES)
    gaussian = partial(gaussian_noise, shape)
    student = partial(student_noise, shape)
    draws: dict[str, Draw] = {
        "Gaussian": gaussian,
        "heavy tails": student,
        "ties": partial(grades, shape),
        "slight levels": partial(_with_levels, gaussian, 0.1),
        "levels": partial(_with_levels, gaussian, 1),
        "levels and heavy tails": partial(_with_levels, student, 1),
        "hubs": _with_hubs,
        "spreads": _with_spreads,
        "levels that multiply": _flows,
        "co-occurrences": _counts,
        "zero rows": _with_zero_vertices,
    }
    return [Case("matrix", name, partial(mapped, symmetric, draw)) for name, draw in draws.items()]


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
