"""A two-mode graph whose weights differ by row or by column, as scaled counts do."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nlap_torch.inference.problems.base import Expected
from nlap_torch.inference.problems.graph import GraphProblem
from nlap_torch.inference.request import Request
from nlap_torch.inference.significance import presence
from nlap_torch.inference.significance.degrees import GivenDegrees
from nlap_torch.inference.significance.line_ranks import least_ranks, lines_differ
from nlap_torch.inference.significance.nulls import Null
from nlap_torch.inference.significance.ranks import EdgeRanks
from nlap_torch.inference.weights import SparseWeights
from nlap_torch.readers.network import Network

_NOTE = (
    "weights differ by row or column, so each is judged beside the others in its lines "
    "(--normalize none takes them all as alike)"
)
_DOUBT = "simulations would not keep the rows' and columns' levels"


def has_uneven_weights(network: Network) -> bool:
    """Weights with signs have no levels to allow for."""
    if not network.split or (network.matrix.data <= 0).any():
        return False
    return lines_differ(SparseWeights(network.matrix, network.split))


@dataclass(frozen=True, kw_only=True, eq=False)
class RawUnevenWeightsProblem(GraphProblem):
    """Under --normalize none, any weight may be on any edge."""

    can_normalise = True


@dataclass(frozen=True, kw_only=True, eq=False)
class UnevenWeightsProblem(GraphProblem):
    """Heavy rows and heavy columns are no block where they cross."""

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        return replace(super().prepare(network, request), notes=[_NOTE])

    @cached_property
    def _law(self) -> GivenDegrees:
        chances = presence.given_degrees(self.given, self._gaps)
        return GivenDegrees(self.given, chances, EdgeRanks.uniform(least_ranks(self.given)))

    @property
    def assumption(self) -> str:
        return "edges placed at random given the degrees, and weights given their lines' levels"

    def nulls(self) -> list[Null]:
        return [replace(null, doubt=_DOUBT) for null in super().nulls()]

    def expected(self, block: np.ndarray) -> Expected:
        """An edge's weight is taken to be its row's level times its column's."""
        overall = super().expected(block)
        rows = block[block < self.given.split]
        columns = block[block >= self.given.split]
        return Expected(overall.density * self._level(rows) * self._level(columns), overall.edges)

    def _level(self, lines: np.ndarray) -> float:
        """Their mean weight, over that of the whole graph."""
        places, _ = self.given.edges_of(lines)
        if not len(places):
            return 1.0
        return float(self.given.stored[places].mean(dtype=float)) / self._mean_edge_weight
