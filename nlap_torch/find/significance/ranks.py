"""What the weights of a block's edges add to its evidence, given which edges there are.

Each weight becomes a rank u in (0, 1). In a block the ranks' density is tilted by exp(θu).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from nlap_torch.find.weights import SparseWeights

# The values of θ. The first stands for a block whose weights are like any others.
_TILTS = np.array([1e-9, 1.0, 2.0, 4.0, 8.0, 16.0])
# Growth scores edge by edge, and so needs a single θ. This is its place among them.
GROWTH_TILT = 2


@dataclass(frozen=True, eq=False)
class EdgeRanks:
    """The ranks of a graph's weights, and their null law.

    Attributes:
        graph: The edges, with the ranks as their weights.
        cumulants: log E exp(θu) on each vertex's edges, of shape (tilts, n). An edge has the law of
            whichever end makes it less surprising.
    """

    graph: SparseWeights
    cumulants: np.ndarray

    @classmethod
    def shuffled(cls, graph: SparseWeights) -> Self:
        """Any weight may be on any edge. Ties share their middle rank."""
        _, codes, counts = np.unique(graph.stored, return_inverse=True, return_counts=True)
        middles = (counts.cumsum() - counts / 2) / len(codes)
        return cls.uniform(graph.with_weights(middles[codes]))

    @classmethod
    def uniform(cls, ranks: SparseWeights) -> Self:
        """Every rank is uniform, or tends to be lower than that."""
        of_uniform = np.log(np.expm1(_TILTS) / _TILTS)
        return cls(ranks, np.broadcast_to(of_uniform[:, None], (len(_TILTS), ranks.n)))

    @classmethod
    def shuffled_within_lines(cls, ranks: SparseWeights) -> Self:
        """A rank is drawn from those of its row, or of its column, whatever their law is."""
        cumulants = np.zeros((len(_TILTS), ranks.n), np.float32)
        for index, tilt in enumerate(_TILTS):
            excess = ranks.with_weights(np.expm1(np.float32(tilt) * ranks.stored))
            sums = excess.matrix @ np.ones(ranks.n, ranks.stored.dtype)
            cumulants[index] = np.log1p(sums / ranks.degrees.clip(1))
        return cls(ranks, cumulants)

    def evidence(self, block: np.ndarray) -> float:
        """The log-likelihood ratio of a sorted block's ranks, averaged over θ."""
        return float(np.logaddexp.reduce(self._by_tilt(block)) - np.log(len(_TILTS)))

    def gains(self, block: np.ndarray) -> np.ndarray:
        """What each vertex's edges to a sorted block add, at the θ that suits the block."""
        tilt = int(self._by_tilt(block).argmax())
        places, counts = self.graph.edges_of(block)
        evidence = self.of_edges(tilt, places, np.repeat(block, counts))
        return np.bincount(self.graph.matrix.indices[places], evidence, self.graph.n)

    def residuals(self) -> Callable[[np.ndarray], np.ndarray]:
        """The product with the matrix of the ranks, less their mean."""
        centred = (self.graph.stored - self.graph.stored.mean()).astype(np.float32)
        return self.graph.with_weights(centred).matrix.dot

    def of_edges(self, tilt: int, places: np.ndarray | slice, owners: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio of each edge that is stored at these places, in these rows."""
        cumulants = self.cumulants[tilt]
        of_ends = np.maximum(cumulants[owners], cumulants[self.graph.matrix.indices[places]])
        return float(_TILTS[tilt]) * self.graph.stored[places] - of_ends

    def _by_tilt(self, block: np.ndarray) -> np.ndarray:
        places, members = self.graph.edges_within(block)
        owners = block[members]
        totals = [
            self.of_edges(tilt, places, owners).sum(dtype=float) for tilt in range(len(_TILTS))
        ]
        return np.array(totals) / 2  # Each edge is stored twice.
