"""Derivative-free searches for the σ of a family with the lowest β*."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from nlap_torch.ensembles.laws import Law, LawLike, as_law
from nlap_torch.errors import require_choice
from nlap_torch.sigma.curve import Curve, step_curve, tanh_curve, zshape_curve
from nlap_torch.theory.threshold import beta_star

# A simplex flattens along β*'s narrow valleys, so it is rebuilt around the best point. These are
# its successive sizes, as shares of the box.
_SIMPLEX_SIZES = (0.15, 0.05, 0.01)
# How far outside the box a simplex may go, in each coordinate.
_SIMPLEX_LEEWAY = 2
# A simplex is done when its corners agree this well, in each coordinate and in β*.
_SIMPLEX_POINT_TOLERANCE = 1e-5
_SIMPLEX_VALUE_TOLERANCE = 1e-10
# Or when it has used this many evaluations, and so many more for each coordinate.
_SIMPLEX_EVALUATIONS = 1000
_SIMPLEX_EVALUATIONS_PER_COORDINATE = 150

# Differential evolution has about this many members, but at least so many for each coordinate.
_POPULATION = 40
_LEAST_MEMBERS_PER_COORDINATE = 2
_MOST_GENERATIONS = 400
# The chance that a coordinate is taken from the mutant. Along a valley they must move together.
_RECOMBINATION = 0.9
# It is done when its members' β* agree this well, relative to their mean.
_POPULATION_TOLERANCE = 1e-9


class _GridPlan(NamedTuple):
    """Each round lays a grid of `ticks` a side around the best point, and then shrinks it."""

    ticks: int
    rounds: int
    shrinkage: float


# By the number of coordinates. With more, a full grid is too large, and they are taken in pairs.
_FULL_GRIDS = {
    2: _GridPlan(ticks=15, rounds=50, shrinkage=0.82),
    3: _GridPlan(ticks=7, rounds=50, shrinkage=0.82),
}
_PAIRWISE_GRID = _GridPlan(ticks=3, rounds=160, shrinkage=0.975)


class _Coordinate(NamedTuple):
    """The range that is searched, and the value at which the first search starts."""

    low: float
    high: float
    neutral: float


class _Space:
    """A family as a box. Widths and heights are searched by their logarithms."""

    curve: Callable[..., Curve]

    def __init__(self, coordinates: Sequence[_Coordinate]) -> None:
        self.low = np.array([coordinate.low for coordinate in coordinates])
        self.high = np.array([coordinate.high for coordinate in coordinates])
        self.neutral = np.array([coordinate.neutral for coordinate in coordinates])

    def parameters(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The arguments of `curve`, and of the family's class, at a point of the box."""
        raise NotImplementedError


class _TanhSpace(_Space):
    curve = staticmethod(tanh_curve)

    def __init__(self) -> None:
        log_height = _Coordinate(low=-2.0, high=2.0, neutral=0.0)
        log_rate = _Coordinate(low=-2.5, high=1.5, neutral=0.0)
        super().__init__([log_height, log_rate])

    def parameters(self, point: np.ndarray) -> dict[str, np.ndarray]:
        return {"a": np.exp(point[0]), "b": np.exp(point[1])}


class _ZShapeSpace(_Space):
    """β* depends most on where the ramp ends, so that is a coordinate of its own."""

    curve = staticmethod(zshape_curve)

    def __init__(self) -> None:
        log_width = _Coordinate(low=-1.0, high=3.0, neutral=1.0)
        log_height = _Coordinate(low=-1.0, high=2.5, neutral=0.0)
        end = _Coordinate(low=-1.0, high=5.0, neutral=1.0)
        super().__init__([log_width, log_height, end])

    def parameters(self, point: np.ndarray) -> dict[str, np.ndarray]:
        width, height = np.exp(point[:2])
        end = point[2]
        return {"a": width, "b": height, "c": end - width}


class _StepSpace(_Space):
    """The knots' centre, then the distances between them, then the jumps."""

    curve = staticmethod(step_curve)

    def __init__(self, steps: int) -> None:
        self.steps = steps
        centre = _Coordinate(low=-1.0, high=2.0, neutral=0.0)
        log_distance = self._log_share(_Coordinate(low=1.5, high=16, neutral=6))
        log_jump = self._log_share(_Coordinate(low=0.1, high=32, neutral=2))
        super().__init__([centre] + [log_distance] * (steps - 1) + [log_jump] * steps)

    def _log_share(self, whole: _Coordinate) -> _Coordinate:
        """From the whole staircase's width or height to the logarithm of one step's."""
        return _Coordinate(*(np.log(whole) - np.log(self.steps)))

    def parameters(self, point: np.ndarray) -> dict[str, np.ndarray]:
        centre = point[0]
        distances = np.exp(point[1 : self.steps])
        jumps = np.exp(point[self.steps :])
        knots = np.append(0, distances.cumsum())
        return {"knots": knots - knots.mean() + centre, "values": np.append(0, jumps.cumsum())}


FAMILIES = ("tanh", "zshape", "step")


def _space(family: str, steps: int) -> _Space:
    require_choice("The family to tune", family, FAMILIES)
    if family == "tanh":
        return _TanhSpace()
    if family == "zshape":
        return _ZShapeSpace()
    return _StepSpace(steps)


class _Objective:
    """β* at a point of a space. It remembers the best point that any search has asked about."""

    def __init__(self, space: _Space, law: Law, progress: Callable[[float], None]) -> None:
        self.space = space
        self.best_point = space.neutral
        self.best_value = np.inf
        self._law = law
        self._progress = progress

    def __call__(self, point: np.ndarray) -> float:
        curve = self.space.curve(**self.space.parameters(point))
        value = beta_star(curve, self._law)
        if value < self.best_value:
            self.best_point = point.copy()
            self.best_value = value
        self._progress(self.best_value)
        return value


class Tuned(NamedTuple):
    """The best σ that was found: its `parameters` as a sigma.json holds them, and its β*."""

    parameters: dict[str, Any]
    beta_star: float


def tune(
    family: str,
    method: str = "nelder_mead",
    eta: LawLike = "delta",
    *,
    restarts: int = 3,
    steps: int = 16,
    seed: int = 0,
    progress: Callable[[float], None] = lambda best: None,
) -> Tuned:
    """Search a family for the σ with the lowest β*.

    Args:
        family: One of FAMILIES.
        method: One of SEARCHES.
        eta: The law of the signal's non-zero entries.
        restarts: The number of searches. The first starts from a neutral σ, and each other from
            halfway between that and a random one.
        steps: The number of jumps, for the family `step`.
        seed: For the starts, and for the searches' own random choices.
        progress: It is given the best β* so far, after each evaluation.

    >>> tuned = tune("tanh", restarts=1)
    >>> {name: round(value, 2) for name, value in tuned.parameters.items()}
    {'a': 1.71, 'b': 0.58}
    >>> round(tuned.beta_star, 4)
    0.755
    """
    require_choice("method", method, SEARCHES)
    search = SEARCHES[method]
    space = _space(family, steps)
    objective = _Objective(space, as_law(eta), progress)
    rng = np.random.default_rng(seed)

    search(objective, space.neutral, rng)
    for _ in range(restarts - 1):
        start = (space.neutral + rng.uniform(space.low, space.high)) / 2
        search(objective, start, rng)

    best = space.parameters(objective.best_point)
    return Tuned({name: value.tolist() for name, value in best.items()}, objective.best_value)


def _nelder_mead(objective: _Objective, start: np.ndarray, rng: np.random.Generator) -> None:
    space = objective.space
    bounds = optimize.Bounds(space.low - _SIMPLEX_LEEWAY, space.high + _SIMPLEX_LEEWAY)
    point = start
    for size in _SIMPLEX_SIZES:
        directions = rng.choice((-1, 1), len(point))
        sides = np.diag(size * (space.high - space.low) * directions)
        options = {
            "initial_simplex": np.vstack([point, point + sides]),
            "adaptive": True,
            "xatol": _SIMPLEX_POINT_TOLERANCE,
            "fatol": _SIMPLEX_VALUE_TOLERANCE,
            "maxfev": _SIMPLEX_EVALUATIONS + _SIMPLEX_EVALUATIONS_PER_COORDINATE * len(point),
        }
        result = optimize.minimize(
            objective, point, method="Nelder-Mead", bounds=bounds, options=options
        )
        point = result.x


def _differential_evolution(
    objective: _Objective, start: np.ndarray, rng: np.random.Generator
) -> None:
    optimize.differential_evolution(
        objective,
        optimize.Bounds(objective.space.low, objective.space.high),
        x0=start,
        popsize=max(_LEAST_MEMBERS_PER_COORDINATE, _POPULATION // len(start)),
        maxiter=_MOST_GENERATIONS,
        recombination=_RECOMBINATION,
        tol=_POPULATION_TOLERANCE,
        polish=False,
        rng=rng,
    )


def _grid(objective: _Objective, start: np.ndarray, rng: np.random.Generator) -> None:
    """Grids that close in on the best point of this search."""
    space = objective.space
    plan = _FULL_GRIDS.get(len(start), _PAIRWISE_GRID)
    ticks = np.linspace(-1, 1, plan.ticks)
    reach = (space.high - space.low) / 2
    best_point = start
    best_value = objective(start)
    for _ in range(plan.rounds):
        for axes in _axes_to_vary(len(start), rng):
            centre = best_point
            for offsets in itertools.product(ticks, repeat=len(axes)):
                point = centre.copy()
                point[axes] += reach[axes] * offsets
                point = point.clip(space.low, space.high)
                value = objective(point)
                if value < best_value:
                    best_point = point
                    best_value = value
        reach *= plan.shrinkage


def _axes_to_vary(coordinates: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each grid of a round: all the axes together, or random pairs of them."""
    if coordinates in _FULL_GRIDS:
        return np.arange(coordinates).reshape(1, -1)
    return rng.permutation(coordinates).reshape(-1, 2)


SEARCHES = {
    "grid": _grid,
    "nelder_mead": _nelder_mead,
    "differential_evolution": _differential_evolution,
}
