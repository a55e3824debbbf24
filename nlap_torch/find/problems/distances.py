"""A real matrix of the distances between some points."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.find.blocks import Direction
from nlap_torch.find.problems.matrix import MatrixProblem
from nlap_torch.find.request import Request
from nlap_torch.readers.network import Network

# No distance counts as less than this quantile of them, so that two equal points are no block.
_LEAST_DISTANCE_QUANTILE = 0.002
_ARE_DISTANCES = (
    "distances depend on each other, so even scattered points have tight groups, and no valid "
    "p-value can be given"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DistancesProblem(MatrixProblem):
    """A block is a tight group."""

    # A transform is for faint blocks. Under one, half of the points would outweigh a tight group.
    fits_a_transform = False

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        problem = replace(super().prepare(network, request), obstacle=_ARE_DISTANCES)
        if request.values.transform == "none":
            return problem
        # On this scale a group that is twice as tight stands out by as much again.
        least = np.quantile(network.matrix[network.matrix > 0], _LEAST_DISTANCE_QUANTILE)
        weights = problem.weights.mapped(lambda distances: np.log(distances.clip(least)))
        note = "logarithms of the distances taken (--transform none turns this off)"
        return replace(problem, weights=weights, notes=[*problem.notes, note])

    def default_directions(self) -> list[Direction]:
        return [Direction.LOW]
