"""Whether a symmetric matrix holds distances, in which a block is a group of close points."""

from enum import Enum, auto

import numpy as np

_TRIANGLES = 20_000
# Distances that were rounded may break the triangle inequality by this share of the longest side.
_ROUNDING = 0.01
# Shuffled entries must break it in this share of the triangles, for keeping it to mean anything.
_TELLING_SHARE = 0.002
# Some measures, such as Bray and Curtis's, break it now and then. These are shares of how often
# shuffled entries do: distances stay under the first, and squared distances often under the second.
_SURE_BELOW = 0.1
_POSSIBLE_BELOW = 0.6
_MOST_EXPLAINED_BY_LEVELS = 0.75
_FEWEST_POINTS = 6
# Eigenvalues take cubic time, so only so many points are placed in a space.
_MOST_PLACED = 200
# A dimension is empty if its eigenvalue is within this share of their mean, as rounding leaves it.
_EMPTY_WITHIN = 0.02
# Points are in a space if they leave so many dimensions empty.
_FEWEST_EMPTY = 5


class Distances(Enum):
    NO = auto()
    MAYBE = auto()
    YES = auto()


def are_distances(values: np.ndarray, diagonal: np.ndarray) -> Distances:
    """They have a zero diagonal, and are Euclidean or keep the triangle inequality.

    An empty or infinite diagonal is zero by now. MAYBE only gets a note that names --direction low.
    """
    if len(values) < _FEWEST_POINTS or diagonal.any() or values.min() < 0:
        return Distances.NO
    return Distances.YES if _fit_in_a_space(values) else _by_triangles(values)


def _by_triangles(values: np.ndarray) -> Distances:
    """By the triangle inequality, which entries in a narrow range keep whatever they are."""
    rng = np.random.default_rng(0)
    first, second, third = rng.integers(len(values), size=(3, _TRIANGLES))
    sides = np.stack([values[first, second], values[second, third], values[third, first]])
    sides = sides[:, (first != second) & (second != third) & (third != first)]
    broken = _share_broken(sides)
    by_chance = _share_broken(rng.permuted(sides, axis=1))
    if by_chance < _TELLING_SHARE:
        return Distances.MAYBE
    if broken <= _SURE_BELOW * by_chance and not _are_sums_of_levels(values):
        return Distances.YES
    return Distances.MAYBE if broken <= _POSSIBLE_BELOW * by_chance else Distances.NO


def _fit_in_a_space(values: np.ndarray) -> bool:
    """Whether they are Euclidean distances or their squares, in fewer dimensions than points."""
    lengths = values[:_MOST_PLACED, :_MOST_PLACED] / (values.max() or 1)
    return _are_squared_distances(lengths**2) or _are_squared_distances(lengths)


def _are_squared_distances(squares: np.ndarray) -> bool:
    """By classical scaling."""
    means = squares.mean(0)
    inner_products = (np.add.outer(means, means) - means.mean() - squares) / 2
    eigenvalues = np.linalg.eigvalsh(inner_products)
    return bool(np.abs(eigenvalues[:_FEWEST_EMPTY]).max() < _EMPTY_WITHIN * eigenvalues.mean())


def _are_sums_of_levels(values: np.ndarray) -> bool:
    """Weights such as aᵢ + aⱼ keep the inequality too."""
    n = len(values)
    means = values.sum(1) / (n - 1)
    variance = np.vdot(values, values) / (n * (n - 1)) - means.mean() ** 2
    return bool(2 * means.var() > _MOST_EXPLAINED_BY_LEVELS * variance)


def _share_broken(sides: np.ndarray) -> float:
    longest = sides.max(0)
    return float((longest * (1 - _ROUNDING) > sides.sum(0) - longest).mean())
