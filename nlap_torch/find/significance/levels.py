"""The null law of a table of counts that are mostly zero, which is never stored densely.

It has two parts. Which cells are not zero is judged as a graph's edges are. How large those are is
judged by their ranks under a negative binomial without zeros.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from nlap_torch.find.gaps import Gaps
from nlap_torch.find.significance import presence
from nlap_torch.find.significance.degrees import GivenDegrees
from nlap_torch.find.significance.negative_binomial import Counts, NegativeBinomial
from nlap_torch.find.significance.ranks import EdgeRanks
from nlap_torch.find.weights import SparseWeights

# A block's expected total is summed over so many cells at a time, to bound the memory.
_CHUNK = 2_000_000
# The scores' rows and columns are centred in turn so many times.
_CENTRINGS = 3


def centred(scores: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The scores of these cells, changed in place to have a mean near 0 in each line."""
    for _ in range(_CENTRINGS):
        for lines in (rows, columns):
            scores -= (np.bincount(lines, scores) / np.bincount(lines).clip(1))[lines]
    return scores


class GivenLevels(GivenDegrees):
    """Each count is drawn apart from the others, given the levels of its row and its column."""

    def __init__(self, graph: SparseWeights, gaps: Gaps) -> None:
        self.gaps = gaps
        self.graph = graph
        counts = self._counts()
        self.sizes = NegativeBinomial.fit(counts)
        ranks = graph.with_cells(self.sizes.steps(counts).mid_ranks().astype(np.float32))
        super().__init__(
            graph, presence.of_counts(graph, gaps), EdgeRanks.shuffled_within_lines(ranks)
        )

    def _counts(self) -> Counts:
        cells = self.graph.rectangle().tocoo()
        return Counts(cells.row, cells.col, cells.data, cells.shape, without_zeros=True)

    def without(self, block: np.ndarray) -> "GivenLevels | None":
        """Fitted again with a block's cells missing, since it has raised its lines' levels."""
        places, _ = self.graph.edges_within(np.sort(block))
        if len(places) in (0, self.graph.matrix.nnz):
            return None
        matrix = self.graph.matrix.copy()
        matrix.data[places] = 0
        matrix.eliminate_zeros()
        gaps = self.gaps.with_block(self.graph.members(block))
        return GivenLevels(SparseWeights(matrix, self.graph.split), gaps)

    def expected_total(self, block: np.ndarray) -> float:
        """The sum of the means of a block's cells."""
        members = self.graph.members(block)
        column_kinds = self.chances.columns.of_vertex[members.columns]
        parts = len(members.rows) * len(members.columns) // _CHUNK + 1
        total = 0.0
        for rows in np.array_split(members.rows, parts):
            chances = self.chances.table[np.ix_(self.chances.rows.of_vertex[rows], column_kinds)]
            total += np.vdot(chances, self.sizes.means_if_not_zero(rows, members.columns))
        return float(total)

    def normal_scores(self, rng: np.random.Generator) -> SparseWeights:
        """Of the counts that are not zero, with mean 0 in each row and in each column."""
        return self._centred(self.sizes.steps(self._counts()).normal_scores(rng))

    def flipped(
        self, scores: SparseWeights, rng: np.random.Generator
    ) -> Iterator[sparse.csr_array]:
        """The same scores with random signs, centred again. Each cell keeps its own spread."""
        values = scores.rectangle().data
        while True:
            yield self._centred(values * rng.choice((-1.0, 1.0), len(values))).matrix

    def _centred(self, scores: np.ndarray) -> SparseWeights:
        counts = self._counts()
        scores = centred(scores, counts.rows, counts.columns)
        return self.graph.with_cells(scores.astype(np.float32))
