"""The null law of a graph: how far a block is denser than its members' degrees explain.

If the edges' ends are paired at random, a given set of e edges that uses eᵢ of vertex i's dᵢ ends
is there with chance Π dᵢ(dᵢ − 1)…(dᵢ − eᵢ + 1) / (2M − 1)(2M − 3)…(2M − 2e + 1). The evidence is
minus its logarithm, less the logarithm of the number of ways to choose those edges. Weights add a
likelihood ratio for their ranks being high, against their being shuffled.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nlap_torch.inference.blocks import Size, pairs
from nlap_torch.inference.significance.surprise import NullLaw, Terms, log_choose, size_price
from nlap_torch.inference.weights import SparseWeights

# A block's weights have ranks u in (0, 1) with a density ∝ exp(θu), for one of these θ.
_TILTS = np.array([1e-9, 1.0, 2.0, 4.0, 8.0, 16.0])
# Growth scores edge by edge, and so needs a single θ.
_GROWTH_TILT = 2.0
# The share of the level for the blocks that are 2-cores, in which each member has two edges.
_TWO_CORE_SHARE = 0.9
_LOG_2 = math.log(2)


class _Side(NamedTuple):
    """One side's degrees in rising order, and the sum of 1/degree from each of them on."""

    degrees: np.ndarray
    inverse_tails: np.ndarray

    @classmethod
    def of(cls, degrees: np.ndarray) -> "_Side":
        degrees = np.sort(degrees)
        inverses = 1 / degrees.clip(1)
        return cls(degrees, inverses[::-1].cumsum()[::-1])


class GivenDegrees(NullLaw):
    """The edges are placed at random, given the degrees. Edges of negative weight do not count.

    Attributes:
        graph: The edges that count.
        degrees: Each vertex's number of them.
        weighted: Whether the weights differ.
        ends: The number of ends that one end can be paired with.
    """

    def __init__(self, graph: SparseWeights) -> None:
        matrix = graph.matrix
        self.weighted = bool(np.ptp(matrix.data))
        if (matrix.data < 0).any():
            matrix = matrix.multiply(matrix > 0).tocsr()
            matrix.eliminate_zeros()
        self.graph = SparseWeights(matrix, graph.split)
        self.degrees = self.graph.degrees.astype(float)
        self.ends = matrix.nnz / 2 if graph.split else float(matrix.nnz)
        self._sides = [_Side.of(side) for side in np.split(self.degrees, graph.sides[:-1])]

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        block = np.sort(block)
        size = self.graph.size_of(block)
        degrees = self.degrees[block]
        places, inner_degrees = self._inner_edges(block)
        edges = inner_degrees.sum() // 2

        evidence = -self._log_chance(degrees, inner_degrees) - log_choose(pairs(size), edges)
        if self.weighted:
            by_tilt = _rank_evidence(_TILTS, self._ranks[places].sum() / 2, edges)
            evidence += np.logaddexp.reduce(by_tilt) - np.log(len(_TILTS))
        log_share = self.log_share(
            degrees, size, edges, two_core=inner_degrees.min() >= 2, size_chosen=size_chosen
        )
        return Terms(evidence, -log_share)

    def _inner_edges(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where a sorted block's edges are stored, each twice, and how many each member has."""
        places, counts = self.graph.edges_of(block)
        neighbours = self.graph.matrix.indices[places]
        nearest_member = block[block.searchsorted(neighbours).clip(max=len(block) - 1)]
        inside = nearest_member == neighbours
        owners = np.repeat(np.arange(len(block)), counts)
        return places[inside], np.bincount(owners[inside], minlength=len(block))

    def _log_chance(self, degrees: np.ndarray, inner_degrees: np.ndarray) -> float:
        """That a random pairing holds one given set of edges with these inner degrees."""
        earlier_edges = np.arange(inner_degrees.sum() // 2)
        if self.graph.split:
            free_ends = self.ends - earlier_edges
        else:
            free_ends = self.ends - 1 - 2 * earlier_edges
        log_ways = gammaln(degrees + 1) - gammaln(degrees - inner_degrees + 1)
        return log_ways.sum() - np.log(free_ends).sum()

    def log_share(
        self, degrees: np.ndarray, size: Size, edges: int, *, two_core: bool, size_chosen: bool
    ) -> float:
        """The share of the level that goes to these members with this many edges among them.

        Any shares are valid that add up to 1 at most.
        """
        log_share = math.log(_TWO_CORE_SHARE if two_core else 1 - _TWO_CORE_SHARE)
        log_share += _log_share_of_edge_count(size, edges, two_core)
        if size_chosen:
            log_share += _log_share_of_size(size, two_core)
        return log_share + self._log_share_of_members(degrees, size, edges, two_core)

    def _log_share_of_members(
        self, degrees: np.ndarray, size: Size, edges: int, two_core: bool
    ) -> float:
        """A vertex can be in a block only if it has the edges for it. Half is spread evenly over
        those that have, and half in inverse proportion to their degrees.
        """
        absent_edges = pairs(size) - edges
        # The number of members that a member on each side can be joined to.
        partners = size[::-1] if self.graph.split else (size[0] - 1,)
        evenly = 0.0
        inversely = -np.log(degrees.clip(1)).sum()
        for side, k, most_edges in zip(self._sides, size, partners, strict=True):
            least_degree = max(most_edges - absent_edges, 2 if two_core else 0)
            first_eligible = int(side.degrees.searchsorted(least_degree))
            evenly -= log_choose(len(side.degrees) - first_eligible, k)
            if k:
                inversely -= k * math.log(side.inverse_tails[first_eligible]) - math.lgamma(k + 1)
        return np.logaddexp(evenly, inversely) - _LOG_2

    @cached_property
    def _ranks(self) -> np.ndarray:
        """Each stored weight's place among all, in (0, 1). Ties share their middle."""
        weights = self.graph.stored
        _, codes, counts = np.unique(weights, return_inverse=True, return_counts=True)
        middles = counts.cumsum() - counts / 2
        return (middles / len(weights))[codes]

    def edge_evidence(self) -> np.ndarray:
        """For each stored edge, about what it adds to a block's evidence."""
        log_degrees = np.log(self.degrees.clip(1)).astype(np.float32)
        log_ends = np.float32(np.log(max(self.ends, 1)))
        evidence = log_ends - log_degrees[self.graph.matrix.indices]
        evidence -= np.repeat(log_degrees, self.graph.degrees)
        if self.weighted:
            evidence += _rank_evidence(_GROWTH_TILT, self._ranks, 1).astype(np.float32)
        return evidence

    def expected_edges(self, block: np.ndarray) -> float:
        """Σ dᵢdⱼ/2M over the block's pairs, none counting for more than 1."""
        members = self.graph.members(block)
        of_rows = self.degrees[members.rows]
        of_columns = np.sort(self.degrees[self.graph.split + members.columns])
        ends = max(self.ends, 1)
        # For each row, the columns from this one on are certain to be joined to it.
        first_certain = of_columns.searchsorted(self.ends / of_rows.clip(1e-9))
        uncertain = of_rows * np.append(0, of_columns.cumsum())[first_certain] / ends
        total = (uncertain + len(of_columns) - first_certain).sum()
        if self.graph.split:
            return float(total)
        loops = np.minimum(of_rows**2 / ends, 1).sum()
        return float((total - loops) / 2)

    def excess_links(self, block: np.ndarray) -> np.ndarray:
        """Each vertex's weight towards the block, less the edges that its degree explains."""
        expected = self.degrees * self.degrees[block].sum() / self.graph.matrix.nnz
        return self.graph.links(block) - expected


def _rank_evidence(
    tilt: np.ndarray | float, rank_sum: np.ndarray | float, count: float
) -> np.ndarray:
    """The log-likelihood ratio of so many ranks, for a density ∝ exp(tilt·u) against a flat one."""
    return tilt * rank_sum - count * np.log(np.expm1(tilt) / tilt)


def _log_share_of_edge_count(size: Size, edges: int, two_core: bool) -> float:
    """Half is for complete blocks, and the rest is spread over the other counts that can be."""
    fewest_edges = len(size) * max(size) if two_core else 0
    other_counts = pairs(size) - fewest_edges
    if not other_counts:
        return 0.0
    if edges == pairs(size):
        return -_LOG_2
    return -math.log(2 * other_counts)


def _log_share_of_size(size: Size, two_core: bool) -> float:
    if two_core and len(size) == 1:  # No pair is a 2-core, so the other sizes have its half.
        return _LOG_2 - size_price(size)
    return -size_price(size)
