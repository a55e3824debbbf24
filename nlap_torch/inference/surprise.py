"""How far a block of a graph is denser than its members' degrees explain.

If the edges' ends are paired at random, a given set of e edges that uses eᵢ of vertex i's dᵢ ends
is there with chance Π dᵢ(dᵢ − 1)…(dᵢ − eᵢ + 1) / (2M − 1)(2M − 3)…(2M − 2e + 1). The surprise is
minus its logarithm, less the logarithm of the number of ways to choose the block and its edges.
Weights add a likelihood ratio for their ranks being high, against their being shuffled.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from nlap_torch.inference.bounds import log_choose, size_price
from nlap_torch.inference.weights import Size, Weights, pairs

# A block's weights have ranks u in (0, 1) with a density ∝ exp(θu), for one of these θ.
_TILTS = np.array([1e-9, 1.0, 2.0, 4.0, 8.0, 16.0])
_GROWTH_TILT = 2.0


def _rank_evidence(tilt: np.ndarray | float, ranks: np.ndarray | float, count: float) -> np.ndarray:
    return tilt * ranks - count * np.log(np.expm1(tilt) / tilt)


class GivenDegrees:
    """One graph's scores. Edges of negative weight do not count."""

    def __init__(self, weights: Weights) -> None:
        matrix, self.weighted = weights.matrix, bool(np.ptp(weights.matrix.data))
        if (matrix.data < 0).any():
            matrix = matrix.multiply(matrix > 0).tocsr()
            matrix.eliminate_zeros()
        self.graph, self.degrees = (
            Weights(matrix, weights.split),
            np.diff(matrix.indptr).astype(float),
        )
        self._sorted = [np.sort(side) for side in np.split(self.degrees, self.graph.sides[:-1])]
        self._tails = [(1 / side.clip(1))[::-1].cumsum()[::-1] for side in self._sorted]
        # The ends that one end can be paired with.
        self.ends = matrix.nnz / (2 if weights.split else 1)

    @cached_property
    def ranks(self) -> Weights:
        """Each weight's place among all, in (0, 1). Ties share their middle."""
        ranked = self.graph.matrix.copy()
        _, codes, counts = np.unique(ranked.data, return_inverse=True, return_counts=True)
        ranked.data = ((counts.cumsum() - counts / 2) / ranked.nnz)[codes]
        return Weights(ranked, self.graph.split)

    def edge_evidence(self) -> np.ndarray:
        """For each stored edge, about what it adds to a block's surprise."""
        matrix, logs = self.graph.matrix, np.log(self.degrees.clip(1)).astype(np.float32)
        evidence = np.float32(np.log(max(self.ends, 1))) - logs[matrix.indices]
        evidence -= np.repeat(logs, np.diff(matrix.indptr))
        if self.weighted:
            evidence += _rank_evidence(_GROWTH_TILT, self.ranks.matrix.data, 1).astype(np.float32)
        return evidence

    def expected_edges(self, block: np.ndarray) -> float:
        """Σ dᵢdⱼ/2M over the block's pairs, none counting for more than 1."""
        rows, *columns = (block[block < self.graph.split], block[block >= self.graph.split])[
            not self.graph.split :
        ]
        first, second = self.degrees[rows], np.sort(self.degrees[columns[0] if columns else rows])
        capped = second.searchsorted(self.ends / first.clip(1e-9))
        total = (
            first * np.append(0, second.cumsum())[capped] / max(self.ends, 1) + len(second) - capped
        ).sum()
        return float(
            total if columns else (total - np.minimum(first**2 / max(self.ends, 1), 1).sum()) / 2
        )

    def surprise(self, block: np.ndarray, chosen: bool = True) -> float:
        block = np.sort(block)
        matrix, size = (
            (self.ranks if self.weighted else self.graph).matrix,
            self.graph.size_of(block),
        )
        # Straight from the CSR arrays, since there can be thousands of blocks to score.
        counts = matrix.indptr[block + 1] - matrix.indptr[block]
        places = np.repeat(matrix.indptr[block] - counts.cumsum() + counts, counts) + np.arange(
            counts.sum()
        )
        inside = (
            block[block.searchsorted(matrix.indices[places]).clip(max=len(block) - 1)]
            == matrix.indices[places]
        )
        own = np.bincount(np.repeat(np.arange(len(block)), counts)[inside], minlength=len(block))
        edges, degrees, cells = own.sum() // 2, self.degrees[block], pairs(size)
        left = (
            self.ends - np.arange(edges)
            if self.graph.split
            else self.ends - 1 - 2 * np.arange(edges)
        )
        total = np.log(left).sum() - (gammaln(degrees + 1) - gammaln(degrees - own + 1)).sum()
        total -= log_choose(cells, edges)
        if self.weighted:
            tilted = _rank_evidence(_TILTS, matrix.data[places[inside]].sum() / 2, edges)
            total += np.logaddexp.reduce(tilted) - np.log(len(_TILTS))
        return float(total + self.log_prior(degrees, size, edges, own.min() >= 2, chosen))

    def log_prior(
        self, degrees: np.ndarray, size: Size, edges: int, knit: bool, chosen: bool
    ) -> float:
        """The share of the level that goes to these members with this many edges among them.

        Any shares are valid that add up to 1 at most. In a `knit` block every member has two edges.
        """
        cells, others = pairs(size), size[::-1] if size[1:] else (size[0] - 1,)
        total = math.log(0.9 if knit else 0.1)
        # Half is for complete blocks, and the rest is spread over the other counts that can be.
        if counts := cells - knit * len(size) * max(size):
            total -= math.log(2 if edges == cells else 2 * counts)
        if chosen:  # With one mode no pair is knit, so the other sizes have its half.
            total -= size_price(size) - math.log(2) * (knit and len(size) == 1)
        # A vertex can be in a block only if it has the edges for it. Half is spread evenly over
        # those that have, and half in inverse proportion to their degrees.
        even, inverse = 0.0, -np.log(degrees.clip(1)).sum()
        for side, tails, k, other in zip(self._sorted, self._tails, size, others, strict=True):
            first = int(side.searchsorted(max(other - (cells - edges), 2 * knit)))
            even -= log_choose(len(side) - first, k)
            inverse -= k * math.log(tails[first]) - math.lgamma(k + 1) if k else 0
        return total + np.logaddexp(even, inverse) - math.log(2)
