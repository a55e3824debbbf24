"""A graph, with one mode or two, and with weights or without."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from nlap_torch.find.blocks import pairs
from nlap_torch.find.gaps import Gaps
from nlap_torch.find.problems.base import Expected, Observed, Problem
from nlap_torch.find.request import Request, SearchOptions
from nlap_torch.find.search.candidates import Context
from nlap_torch.find.search.sizing import BestPrefix, SizeRule
from nlap_torch.find.search.strategies import BySurprise, ByWeight, ByWeightAndGrowth
from nlap_torch.find.significance import nulls, presence
from nlap_torch.find.significance.degrees import GivenDegrees
from nlap_torch.find.significance.estimates import MeanShift, bernoulli_evidence
from nlap_torch.find.significance.nulls import Null
from nlap_torch.find.significance.ranks import EdgeRanks
from nlap_torch.find.significance.surprise import Scorer
from nlap_torch.find.standardise import DENSE_FROM
from nlap_torch.find.weights import SparseWeights, Weights
from nlap_torch.readers.network import Network

# To simulate an edge costs about as much as so many entries of a dense matrix.
_COST_PER_EDGE = 20
# The degrees are kept if their variance is so many standard errors above an Erdős-Rényi graph's.
_UNEVEN_FROM = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphProblem(Problem):
    """Its blocks are judged against graphs with the same degrees.

    With two modes and one number for k, the vertices of both modes are counted together. The
    `weights` then have one mode, while `given` and the nulls still keep the two apart.
    """

    noun = "a graph"
    has_directions = False

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        has_one_k = request.size is not None and len(request.size) == 1
        weights = SparseWeights(network.matrix, split=0 if has_one_k else network.split)
        return cls(request=request, network=network, weights=weights)

    def why_flat(self) -> str:
        if not self.network.edges:
            return "The graph has no edges, so no block is denser than another. Check the input."
        return (
            "Every pair of vertices is joined, so no block is denser than another. "
            "If the edges have weights, pass --weighted."
        )

    # The null

    @cached_property
    def _law(self) -> GivenDegrees:
        """Edges of negative weight do not count."""
        graph = self.given.positive()
        is_weighted = np.ptp(self.given.stored) > 0
        ranks = self._ranks_of(graph) if is_weighted else None
        return GivenDegrees(graph, presence.given_degrees(graph, self._gaps), ranks)

    def _ranks_of(self, graph: SparseWeights) -> EdgeRanks:
        return EdgeRanks.shuffled(graph)

    @cached_property
    def _gaps(self) -> Gaps:
        missing = self.network.missing
        return Gaps.none(*self.network.shape) if missing is None else Gaps.of(missing)

    def null_law(self, summed: Weights) -> GivenDegrees:
        return self._law

    @property
    def assumption(self) -> str:
        edges = "edges placed at random given the degrees"
        return edges if self._law.ranks is None else f"{edges}, and weights shuffled"

    def nulls(self) -> list[Null]:
        return self.nulls_of(self.given)

    def nulls_of(self, graph: SparseWeights) -> list[Null]:
        """For its edges, with these weights."""
        missing = self.network.missing
        is_dense = self.weights.filled_share >= DENSE_FROM
        shuffled = partial(nulls.shuffled_graphs, graph, missing=missing)
        if is_dense and not graph.split:
            shuffled = partial(nulls.shuffled_matrices, graph)
        shuffled_cost = self.weights.pairs if is_dense else self._sparse_cost
        rewired = partial(nulls.rewired_graphs, graph, missing=missing)
        return [
            Null("erdos_renyi", shuffled, shuffled_cost),
            Null("degree", rewired, self._sparse_cost),
            Null("permutation", shuffled, shuffled_cost),
        ]

    @property
    def _sparse_cost(self) -> float:
        return _COST_PER_EDGE * self.given.stored.size / 2 + self.given.n

    def default_null(self) -> str:
        """Uneven degrees beat an Erdős-Rényi null with no block at all, so then they are kept."""
        if self.given.split or nulls.degrees_are_uneven(self.given, _UNEVEN_FROM):
            return "degree"
        return "erdos_renyi"

    # The search

    def search(self, options: SearchOptions, context: Context) -> ByWeight:
        if options.rank == "surprise":
            return BySurprise(self, context, self._law, most=options.count)
        return ByWeightAndGrowth(self, context, self._law)

    def size_rule(self, scorer: Scorer) -> SizeRule:
        if self.network.kind != "graph":
            return super().size_rule(scorer)
        return BestPrefix(MeanShift(bernoulli_evidence))

    # The report

    @cached_property
    def given(self) -> SparseWeights:
        return SparseWeights(self.network.matrix, self.network.split)

    @cached_property
    def background_density(self) -> float:
        return self.weights.sum() / self._pairs_in(np.arange(self.weights.n))

    def observed(self, block: np.ndarray) -> Observed:
        inside = self.given.among(np.sort(block))
        return Observed(inside.sum() / self._pairs_in(block), edges=inside.stored.size // 2)

    def expected(self, block: np.ndarray) -> Expected:
        edges = self._law.expected_edges(block)
        return Expected(edges * self._mean_edge_weight / self._pairs_in(block), edges)

    @cached_property
    def _mean_edge_weight(self) -> float:
        return float(self.given.stored.mean(dtype=float))

    def _pairs_in(self, block: np.ndarray) -> float:
        """Those that are not missing."""
        members = self.given.members(block)
        missing = self._gaps.count(members.rows, members.columns)
        return max(pairs(self.weights.size_of(block)) - missing, 1)
