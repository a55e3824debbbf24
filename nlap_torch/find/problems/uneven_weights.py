"""A graph whose weights differ by row or by column, as scaled counts do."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.find.problems.base import Expected
from nlap_torch.find.problems.graph import GraphProblem
from nlap_torch.find.request import Request, SearchOptions
from nlap_torch.find.search.candidates import Context
from nlap_torch.find.search.strategies import BySurpriseOfWeights, ByWeight
from nlap_torch.find.significance.line_ranks import least_ranks, lines_differ
from nlap_torch.find.significance.nulls import Null
from nlap_torch.find.significance.ranks import EdgeRanks
from nlap_torch.find.weights import SparseWeights
from nlap_torch.readers.meaning.entries import are_counts
from nlap_torch.readers.network import Network

_NOTE = (
    "weights differ by row or column, so each is judged beside the others in its lines "
    "(under --normalize none, heavy rows and columns can be a block)"
)
_DOUBT = "simulations would not keep the rows' and columns' levels"
_ROUNDED_TO_ZERO = (
    "scaled counts that were rounded may have lost their smallest to 0, which alone can make a "
    "block, so no valid p-value can be given. Give them unrounded, or give the raw counts"
)


def has_uneven_weights(network: Network) -> bool:
    """Whether they differ by row or by column, and some are positive, since only those count."""
    graph = SparseWeights(network.matrix, network.split)
    return bool((graph.stored > 0).any()) and lines_differ(graph)


@dataclass(frozen=True, kw_only=True, eq=False)
class RawUnevenWeightsProblem(GraphProblem):
    """Uneven weights under --normalize none, where any weight may be on any edge."""

    can_normalise = True


@dataclass(frozen=True, kw_only=True, eq=False)
class UnevenWeightsProblem(GraphProblem):
    """Its weights are judged beside those of their own row and column."""

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        return replace(super().prepare(network, request), notes=[_NOTE])

    def _ranks_of(self, graph: SparseWeights) -> EdgeRanks:
        return EdgeRanks.uniform(least_ranks(graph))

    @property
    def assumption(self) -> str:
        return "edges placed at random given the degrees, and weights given their lines' levels"

    def nulls(self) -> list[Null]:
        return [replace(null, doubt=_DOUBT) for null in super().nulls()]

    def expected(self, block: np.ndarray) -> Expected:
        """An edge's weight is taken to be its row's level times its column's."""
        overall = super().expected(block)
        columns = block[block >= self.given.split]
        level = self._level(self.given.members(block).rows) * self._level(columns)
        return Expected(overall.density * level, overall.edges)

    def _level(self, lines: np.ndarray) -> float:
        """Their mean weight, over that of the whole graph."""
        weights = self._law.graph.stored
        places, _ = self._law.graph.edges_of(lines)
        if not len(places):
            return 1.0
        return float(weights[places].mean(dtype=float) / weights.mean(dtype=float))


@dataclass(frozen=True, kw_only=True, eq=False)
class AmountsProblem(UnevenWeightsProblem):
    """Uneven weights with two modes. They are a sparse table, whose blocks need not be full."""

    lines_have_levels = True

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        weights = network.matrix.data
        # Whole numbers that were read as weights are scaled counts.
        may_have_lost_some = are_counts(weights) and weights.min() == 1
        obstacle = _ROUNDED_TO_ZERO if may_have_lost_some else None
        return replace(super().prepare(network, request), obstacle=obstacle)

    def search(self, options: SearchOptions, context: Context) -> ByWeight:
        if options.rank == "surprise":
            return BySurpriseOfWeights(self, context, self._law, most=options.count)
        return super().search(options, context)
