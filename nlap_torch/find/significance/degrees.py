"""The null law of a graph: how far a block is denser than its members' degrees explain.

Each pair is an edge with the chance that `presence` fits. A block's evidence has three parts:

1. minus the logarithm of the chance of its number of edges, by Chernoff's bound;
2. the same for its members having so few edges to the outside, which their degrees then force;
3. with weights, what `ranks` says of those.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from nlap_torch.find.significance.presence import EdgeChances, Kinds
from nlap_torch.find.significance.ranks import GROWTH_TILT, EdgeRanks
from nlap_torch.find.significance.shares import TWO_CORE, Shares
from nlap_torch.find.significance.surprise import MOST_MASS, NullLaw, Terms
from nlap_torch.find.weights import SparseWeights
from nlap_torch.jit import kernel

# A complete block's best tilt is infinite. For its bound it is taken to lack so much of an edge,
_SHORT_OF_COMPLETE = 1e-3
# and for the search so much, so that a vertex may still join that lacks one.
_SHORT_FOR_SEARCH = 0.5
# The tilt is sought up to this, which makes any edge certain, by so many bisections.
_LARGEST_TILT = 64.0
_BISECTIONS = 22


class CellChances(NamedTuple):
    """A block's pairs in groups that have one chance: the `chances`, and the `counts` of pairs."""

    chances: np.ndarray
    counts: np.ndarray

    @property
    def expected_edges(self) -> float:
        return float(self.chances @ self.counts)

    def tilt_for(self, edges: int, short_by: float) -> float:
        """The rise in log-odds at which so many edges are expected."""
        return _tilt(self.chances, self.counts, min(edges, self.counts.sum() - short_by))

    def evidence(self, edges: int) -> float:
        """Minus the logarithm of a bound on the chance of exactly so many edges."""
        tilt = self.tilt_for(edges, _SHORT_OF_COMPLETE)
        excess = self.chances * math.expm1(tilt)
        raised = (self.chances + excess) / (1 + excess)
        deviation = math.sqrt(max(self.counts @ (raised * (1 - raised)), 0))
        exponent = tilt * edges - self.counts @ np.log1p(excess)
        return exponent + math.log(max(deviation / MOST_MASS, 1))


class _Census(NamedTuple):
    """The `kinds` that a block has on one side, how many of each, and each member's among them."""

    kinds: np.ndarray
    counts: np.ndarray
    of_member: np.ndarray

    @classmethod
    def of(cls, side: Kinds, members: np.ndarray) -> "_Census":
        of_member = side.of_vertex[members]
        counts = np.bincount(of_member)
        kinds = np.flatnonzero(counts)
        return cls(kinds, counts[kinds].astype(float), kinds.searchsorted(of_member))


class GivenDegrees(NullLaw):
    """A simple graph with the given degrees, and any weights' `ranks` drawn apart from that."""

    def __init__(
        self, graph: SparseWeights, chances: EdgeChances, ranks: EdgeRanks | None = None
    ) -> None:
        self.graph = graph
        self.chances = chances
        self.ranks = ranks
        self._degrees = graph.degrees
        self._shares = Shares(graph)

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        block = np.sort(block)
        degrees = self._degrees[block]
        inner_degrees = self.inner_degrees(block)
        edges = int(inner_degrees.sum()) // 2
        cells, expected_degrees = self._cells(block)

        evidence = 0.0
        if edges > cells.expected_edges:
            of_outside = _evidence_of_outside(degrees, inner_degrees, expected_degrees)
            evidence = cells.evidence(edges) + of_outside
        if self.ranks is not None:
            evidence += self.ranks.evidence(block)
        log_share = self._shares.log_share(
            degrees,
            self.graph.size_of(block),
            edges,
            core=min(int(inner_degrees.min()), TWO_CORE),
            size_chosen=size_chosen,
        )
        return Terms(evidence, -log_share)

    def inner_degrees(self, block: np.ndarray) -> np.ndarray:
        """How many edges each member of a sorted block has within it."""
        _, members = self.graph.edges_within(block)
        return np.bincount(members, minlength=len(block))

    def expected_edges(self, block: np.ndarray) -> float:
        """The sum of the chances over the block's pairs."""
        return self._cells(np.sort(block))[0].expected_edges

    def _cells(self, block: np.ndarray) -> tuple[CellChances, np.ndarray]:
        """A sorted block's pairs that can be edges, and how many each member expects within."""
        rows, columns = self._censuses(block)
        chances = self.chances.table[rows.kinds[:, None], columns.kinds]
        counts = np.outer(rows.counts, columns.counts)
        of_rows = chances @ columns.counts
        if self.graph.split:
            of_columns = rows.counts @ chances
            expected = np.append(of_rows[rows.of_member], of_columns[columns.of_member])
        else:  # A vertex and itself are no pair, and each pair has been counted both ways.
            counts = (counts - np.diag(rows.counts)) / 2
            expected = (of_rows - chances.diagonal())[rows.of_member]
        possible = chances > 0
        return CellChances(chances[possible], counts[possible]), expected

    def _censuses(self, block: np.ndarray) -> tuple[_Census, _Census]:
        members = self.graph.members(block)
        rows = _Census.of(self.chances.rows, members.rows)
        if not self.graph.split:
            return rows, rows
        return rows, _Census.of(self.chances.columns, members.columns)

    # What the searches climb

    def edge_evidence(self) -> np.ndarray:
        """For each stored edge, about what it adds to a block's evidence."""
        evidence = self._surprisals()
        if self.ranks is not None:
            owners = np.repeat(np.arange(self.graph.n, dtype=np.int32), self._degrees)
            evidence += self.ranks.of_edges(GROWTH_TILT, slice(None), owners)
        return evidence

    def _surprisals(self) -> np.ndarray:
        """Minus the logarithm of each stored edge's chance."""
        matrix = self.graph.matrix
        split = self.graph.split
        row_kinds = self.chances.rows.of_vertex.astype(np.int32)
        column_kinds = self.chances.columns.of_vertex.astype(np.int32)
        with np.errstate(divide="ignore"):  # A pair of chance 0 is no edge.
            by_kinds = -np.log(self.chances.table).astype(np.float32)

        # With two modes the rows' edges are stored first, and then the columns'.
        middle = matrix.indptr[len(row_kinds)]
        evidence = np.empty(matrix.nnz, np.float32)
        owners = np.repeat(row_kinds, self._degrees[: len(row_kinds)])
        evidence[:middle] = by_kinds[owners, column_kinds[matrix.indices[:middle] - split]]
        if split:
            owners = np.repeat(column_kinds, self._degrees[split:])
            evidence[middle:] = by_kinds[row_kinds[matrix.indices[middle:]], owners]
        return evidence

    def residuals(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """Products with each edge's −log(chance) less its mean, and with any ranks less theirs."""
        edges = self.graph.with_weights(self._surprisals()).matrix
        means = -xlogy(self.chances.table, self.chances.table)

        def of_presence(vectors: np.ndarray) -> np.ndarray:
            return edges @ vectors - self.chances.product(means, vectors)

        return [of_presence] if self.ranks is None else [of_presence, self.ranks.residuals()]

    def gains(self, block: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio of each vertex's pairs with a sorted block, at its tilt."""
        places, _ = self.graph.edges_of(block)
        links = np.bincount(self.graph.matrix.indices[places], minlength=self.graph.n)
        cells, _ = self._cells(block)
        tilt = cells.tilt_for(int(links[block].sum()) // 2, _SHORT_FOR_SEARCH)
        cumulants = np.log1p(self.chances.table * math.expm1(tilt))

        rows, columns = self._censuses(block)
        costs = (cumulants[:, columns.kinds] @ columns.counts)[self.chances.rows.of_vertex]
        if self.graph.split:
            of_columns = rows.counts @ cumulants[rows.kinds]
            costs = np.append(costs, of_columns[self.chances.columns.of_vertex])
        else:
            costs[block] -= cumulants.diagonal()[self.chances.rows.of_vertex[block]]
        gains = tilt * links - costs
        return gains if self.ranks is None else gains + self.ranks.gains(block)


def _evidence_of_outside(
    degrees: np.ndarray, inner_degrees: np.ndarray, expected_inner: np.ndarray
) -> float:
    """How much less likely the members' degrees are, once the block's edges are given.

    A degree is taken to be Poisson, which errs on the safe side where some chances are large. A
    member earns nothing by having too few edges within.
    """
    expected_outer = (degrees - expected_inner).clip(0)
    outer = np.minimum(degrees - inner_degrees, expected_outer)
    return float((_log_poisson(degrees, degrees) - _log_poisson(outer, expected_outer)).sum())


def _log_poisson(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return xlogy(count, mean) - mean - gammaln(count + 1)


@kernel(allocates=False)
def _tilt(chances: np.ndarray, counts: np.ndarray, edges: float) -> float:
    """By bisection. It is 0 if that many edges are expected already."""
    low = 0.0
    high = _LARGEST_TILT
    for _ in range(_BISECTIONS):
        tilt = (low + high) / 2
        factor = math.exp(tilt)
        expected = 0.0
        for group in range(len(chances)):
            odds = chances[group] * factor
            expected += counts[group] * odds / (odds + (1 - chances[group]))
        if expected < edges:
            low = tilt
        else:
            high = tilt
    return low
