"""Derivative-free searches for the σ of a family with the lowest β*."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from nlap_torch.ensembles.laws import as_law
from nlap_torch.errors import require_choice
from nlap_torch.sigma.curve import Curve, step_curve, tanh_curve, zshape_curve
from nlap_torch.theory.threshold import beta_star

Objective = Callable[[np.ndarray], float]
FAMILIES = ("tanh", "zshape", "step")


@dataclass(frozen=True)
class _Space:
    """A family as a box. Widths and heights are searched by their logarithms."""

    low: np.ndarray
    high: np.ndarray
    neutral: np.ndarray
    parameters: Callable[[np.ndarray], dict[str, Any]]
    curve: Callable[..., Curve]


def _space(family: str, steps: int) -> _Space:
    require_choice("The family to tune", family, FAMILIES)
    if family == "tanh":
        box = np.array([[-2.0, -2.5], [2.0, 1.5], [0.0, 0.0]])
        return _Space(box[0], box[1], box[2], _sigmoid, tanh_curve)
    if family == "zshape":
        # β* depends most on where the ramp ends, so that is a coordinate of its own.
        box = np.array([[-1.0, -1.0, -1.0], [3.0, 2.5, 5.0], [1.0, 0.0, 1.0]])
        return _Space(box[0], box[1], box[2], _ramp, zshape_curve)
    rows = [(-1.0, 2.0, 0.0)] + [np.log([1.5, 16, 6]) - np.log(steps)] * (steps - 1)
    rows += [np.log([0.1, 32, 2]) - np.log(steps)] * steps
    low, high, neutral = np.array(rows).T
    return _Space(low, high, neutral, _staircase, step_curve)


def _sigmoid(point: np.ndarray) -> dict[str, Any]:
    return {"a": np.exp(point[0]), "b": np.exp(point[1])}


def _ramp(point: np.ndarray) -> dict[str, Any]:
    width, height = np.exp(point[:2])
    return {"a": width, "b": height, "c": point[2] - width}


def _staircase(point: np.ndarray) -> dict[str, Any]:
    """From the knots' centre, the logs of their distances, and the logs of the jumps."""
    steps = len(point) // 2
    knots = np.append(0, np.exp(point[1:steps]).cumsum())
    values = np.append(0, np.exp(point[steps:]).cumsum())
    return {"knots": knots - knots.mean() + point[0], "values": values}


def tune(
    family: str,
    method: str = "nelder_mead",
    eta: Any = "delta",
    *,
    restarts: int = 3,
    steps: int = 16,
    seed: int = 0,
    progress: Callable[[float], None] = lambda best: None,
) -> tuple[dict[str, Any], float]:
    """The best parameters found and their β*. `progress` gets the best β* after each evaluation.

    The first search starts from a neutral σ, and each restart from a seeded random one.

    >>> parameters, value = tune("tanh", restarts=1)
    >>> round(parameters["a"], 2), round(parameters["b"], 2), round(value, 4)
    (1.71, 0.58, 0.755)
    """
    require_choice("method", method, SEARCHES)
    space, law, rng = _space(family, steps), as_law(eta), np.random.default_rng(seed)
    best, best_point = np.inf, space.neutral

    def objective(point: np.ndarray) -> float:
        nonlocal best, best_point
        value = beta_star(space.curve(**space.parameters(point)), law)
        if value < best:
            best, best_point = value, point.copy()
        progress(best)
        return value

    for restart in range(max(restarts, 1)):
        start = space.neutral
        if restart:
            start = (start + rng.uniform(space.low, space.high)) / 2
        SEARCHES[method](objective, space, start, rng)
    return {name: value.tolist() for name, value in space.parameters(best_point).items()}, best


def _nelder_mead(
    objective: Objective, space: _Space, point: np.ndarray, rng: np.random.Generator
) -> None:
    # A simplex flattens along β*'s narrow valleys, so it is rebuilt around the best point.
    for size in (0.15, 0.05, 0.01):
        sides = np.diag(size * (space.high - space.low) * rng.choice((-1, 1), len(point)))
        options = {"initial_simplex": np.vstack([point, point + sides]), "adaptive": True}
        options |= {"xatol": 1e-5, "fatol": 1e-10, "maxfev": 1000 + 150 * len(point)}
        bounds = optimize.Bounds(space.low - 2, space.high + 2)
        point = optimize.minimize(
            objective, point, method="Nelder-Mead", bounds=bounds, options=options
        ).x


def _differential_evolution(
    objective: Objective, space: _Space, point: np.ndarray, rng: np.random.Generator
) -> None:
    optimize.differential_evolution(
        objective,
        optimize.Bounds(space.low, space.high),
        x0=point,
        popsize=max(2, 40 // len(point)),
        maxiter=400,
        recombination=0.9,
        tol=1e-9,
        polish=False,
        rng=rng,
    )


def _grid(objective: Objective, space: _Space, point: np.ndarray, rng: np.random.Generator) -> None:
    """Grids that close in on the best point. Past three parameters, they take two at a time."""
    size = len(point)
    reach, best = (space.high - space.low) / 2, objective(point)
    ticks = np.linspace(-1, 1, {2: 15, 3: 7}.get(size, 3))
    for _ in range(50 if size <= 3 else 160):
        groups = [np.arange(size)] if size <= 3 else rng.permutation(size).reshape(-1, 2)
        for axes in groups:
            centre = point
            for offsets in itertools.product(ticks, repeat=len(axes)):
                trial = centre.copy()
                trial[axes] += reach[axes] * offsets
                trial = trial.clip(space.low, space.high)
                if (value := objective(trial)) < best:
                    best, point = value, trial
        reach *= 0.82 if size <= 3 else 0.975


SEARCHES = {
    "grid": _grid,
    "nelder_mead": _nelder_mead,
    "differential_evolution": _differential_evolution,
}
