"""Real matrices that are made from points, so that their entries depend on each other."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.inference.blocks import Direction
from nlap_torch.inference.problems.matrix import MatrixProblem
from nlap_torch.inference.request import Request
from nlap_torch.readers.network import Network

# No distance counts as less than this quantile of them, so that two equal points are no block.
_LEAST_DISTANCE_QUANTILE = 0.002
_ARE_DISTANCES = (
    "distances depend on each other, so even scattered points have tight groups, and no valid "
    "p-value can be given"
)
_ARE_INNER_PRODUCTS = (
    "the entries are covariances or other inner products, which depend on each other, so no valid "
    "p-value can be given. Give the samples with --correlate, or correlations with --samples N"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class InnerProductsProblem(MatrixProblem):
    """It is searched as any real matrix is."""

    obstacle: str | None = _ARE_INNER_PRODUCTS

    can_normalise = False


@dataclass(frozen=True, kw_only=True, eq=False)
class DistancesProblem(MatrixProblem):
    """A block is a tight group."""

    obstacle: str | None = _ARE_DISTANCES

    can_normalise = False

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        problem = super().prepare(network, request)
        if request.values.transform == "none":
            return problem
        # On this scale a group that is twice as tight stands out by as much again.
        least = np.quantile(network.matrix[network.matrix > 0], _LEAST_DISTANCE_QUANTILE)
        weights = problem.weights.mapped(lambda distances: np.log(distances.clip(least)))
        note = "logarithms of the distances taken (--transform none turns this off)"
        return replace(problem, weights=weights, notes=[note])

    def default_directions(self) -> list[Direction]:
        return [Direction.LOW]
