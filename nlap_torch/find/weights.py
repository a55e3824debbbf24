"""Sums over blocks, alike for each way in which a matrix is stored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from nlap_torch.find.blocks import Members, Size, pairs, top_k

Matrix: TypeAlias = np.ndarray | sparse.csr_array
Entrywise = Callable[[np.ndarray], np.ndarray]

# What an edge to a near vertex counts for, in `closeness`: so little that it only breaks ties.
_SECOND_NEIGHBOUR = 1e-3 / 3000
# The near vertices are the best linked ones, so many for each member of the block.
_NEAR_PER_MEMBER = 3


class Weights(ABC):
    """The weight of each pair of vertices. `as_weights` picks the class for a matrix.

    A block is an array of vertices, numbered as `blocks` describes.

    Attributes:
        matrix: The matrix as it is stored.
        split: The number of rows if there are two modes, and else 0.
        n: The number of vertices, on both sides together.
        sides: The number of vertices on each side.
        pairs: The number of pairs that can have a weight.
        scale: The n of the theory: √(rows·columns) with two modes.
    """

    # How often the matrix holds each pair's weight.
    copies = 2

    def __init__(self, matrix: Matrix, split: int, n: int) -> None:
        self.matrix = matrix
        self.split = split
        self.n = n
        self.sides: Size = (split, n - split) if split else (n,)
        self.pairs = pairs(self.sides)
        self.scale = math.sqrt(self.sides[0] * self.sides[-1])

    @abstractmethod
    def links(self, block: np.ndarray) -> np.ndarray:
        """Each vertex's weight towards the block."""

    @abstractmethod
    def entries(self) -> np.ndarray:
        """Each pair's value once. Of a sparse matrix, those that are stored."""

    @abstractmethod
    def mapped(self, function: Entrywise) -> "Weights":
        """After a function of the entries."""

    @property
    def stored(self) -> np.ndarray:
        """Every number that the matrix holds."""
        return self.matrix

    @property
    def filled_share(self) -> float:
        """The share of the pairs that are stored. A dense matrix gives 1 or a little more."""
        return self.stored.size / (self.copies * self.pairs)

    def members(self, block: np.ndarray) -> Members:
        return Members(block, self.split)

    def size_of(self, block: np.ndarray) -> Size:
        return self.members(block).size

    def top(self, scores: np.ndarray, size: Size) -> np.ndarray:
        """The block with the highest scores."""
        if not self.split:
            return top_k(scores, size[0])
        rows = top_k(scores[: self.split], size[0])
        columns = top_k(scores[self.split :], size[1])
        return Members.of(rows, columns, self.split).vertices

    def closeness(self, block: np.ndarray) -> np.ndarray:
        """Scores that rank the vertices by how near they are to the block."""
        return self.links(block)

    def among(self, block: np.ndarray) -> "Weights":
        """The part on these vertices, which are in order."""
        split = np.count_nonzero(block < self.split)
        return as_weights(self.matrix[block][:, block], int(split))

    def total(self, block: np.ndarray) -> float:
        """The sum over the pairs of a block."""
        return self.among(np.sort(block)).sum()

    def sum(self) -> float:
        """The sum over all pairs."""
        return float(self.matrix.sum(dtype=float)) / self.copies

    def mean(self) -> float:
        """The mean over all pairs."""
        return self.sum() / self.pairs

    def mean_and_spread(self) -> tuple[float, float]:
        """The mean and the standard deviation over all pairs. A deviation of 0 is given as 1."""
        stored = self.stored
        cells = self.copies * self.pairs
        mean = float(stored.sum(dtype=float)) / cells
        deviations = (stored - stored.dtype.type(mean)).ravel()
        # In this unit the squares neither overflow nor underflow.
        unit = float(max(deviations.max(), -deviations.min(), abs(mean))) or 1.0
        squares = np.square(deviations / unit, out=deviations)
        variance = self._sum_of_squares(squares, at_zero=(mean / unit) ** 2) / cells
        return mean, unit * math.sqrt(variance) or 1.0

    def _sum_of_squares(self, squares: np.ndarray, at_zero: float) -> float:
        """Over all cells, from the squared deviations of those stored and that of a zero."""
        return squares.sum(dtype=float)

    def is_flat(self) -> bool:
        """Whether all pairs have the same value, so that no block is denser than another."""
        return not self.pairs or not np.ptp(self.entries())

    def to_csr(self) -> sparse.csr_array:
        """As one symmetric array over all vertices."""
        return sparse.csr_array(self.matrix)

    def to_dense(self) -> np.ndarray:
        """As an array of the rows by the columns."""
        return self.matrix


class SparseWeights(Weights):
    """A graph's edges, as a symmetric CSR array over all vertices, with one mode or two."""

    matrix: sparse.csr_array

    def __init__(self, matrix: sparse.csr_array, split: int = 0) -> None:
        super().__init__(matrix, split, matrix.shape[0])

    @property
    def stored(self) -> np.ndarray:
        return self.matrix.data

    @property
    def degrees(self) -> np.ndarray:
        """Each vertex's number of edges."""
        return np.diff(self.matrix.indptr)

    def edges_of(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where in the CSR arrays the members' edges are, and how many each member has.

        SciPy's indexing costs ten times as much on a few short rows.
        """
        first = self.matrix.indptr[block]
        counts = self.matrix.indptr[block + 1] - first
        earlier = counts.cumsum() - counts
        places = np.repeat(first - earlier, counts) + np.arange(counts.sum())
        return places, counts

    def edges_within(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where a sorted block's own edges are, each twice, and which member's row each is in."""
        places, counts = self.edges_of(block)
        is_member = np.zeros(self.n, bool)
        is_member[block] = True
        inside = is_member[self.matrix.indices[places]]
        return places[inside], np.repeat(np.arange(len(block)), counts)[inside]

    def with_weights(self, stored: np.ndarray) -> "SparseWeights":
        """The same edges, with other numbers in place of those that are stored."""
        arrays = (stored, self.matrix.indices, self.matrix.indptr)
        return SparseWeights(sparse.csr_array(arrays, shape=self.matrix.shape), self.split)

    def positive(self) -> "SparseWeights":
        """Without the edges of negative weight."""
        if not (self.stored < 0).any():
            return self
        matrix = self.matrix.multiply(self.matrix > 0).tocsr()
        matrix.eliminate_zeros()
        return SparseWeights(matrix, self.split)

    def rectangle(self) -> sparse.csr_array:
        """The rows by the columns. With one mode, that is the whole matrix."""
        if not self.split:
            return self.matrix
        starts = self.matrix.indptr[: self.split + 1]
        columns = self.matrix.indices[: starts[-1]] - self.split
        return sparse.csr_array((self.stored[: starts[-1]], columns, starts), shape=self.sides)

    def with_cells(self, values: np.ndarray) -> "SparseWeights":
        """The same edges, with these in place of the numbers that `rectangle` stores."""
        cells = self.rectangle()
        cells.data = values
        return self.with_weights(np.append(values, cells.tocsc().data))

    def links(self, block: np.ndarray) -> np.ndarray:
        places, _ = self.edges_of(block)
        sums = np.bincount(self.matrix.indices[places], self.matrix.data[places], self.n)
        return sums.astype(float, copy=False)

    def closeness(self, block: np.ndarray) -> np.ndarray:
        """Most vertices have no link, so the neighbours of the nearest ones come next."""
        links = self.links(block)
        near = top_k(np.abs(links), min(self.n, _NEAR_PER_MEMBER * len(block)))
        return links + _SECOND_NEIGHBOUR * self.links(near)

    def entries(self) -> np.ndarray:
        return sparse.tril(self.matrix).data

    def mapped(self, function: Entrywise) -> Weights:
        """A graph stays as it is."""
        return self

    def total(self, block: np.ndarray) -> float:
        block = np.sort(block)
        return float(self.links(block)[block].sum()) / 2

    def _sum_of_squares(self, squares: np.ndarray, at_zero: float) -> float:
        zeros = self.copies * self.pairs - self.stored.size
        return squares.sum(dtype=float) + zeros * at_zero

    def is_flat(self) -> bool:
        if self.matrix.nnz == 0:
            return True
        complete = self.matrix.nnz == self.copies * self.pairs
        return complete and np.ptp(self.matrix.data) == 0

    def to_dense(self) -> np.ndarray:
        if self.split:
            return self.matrix[: self.split, self.split :].toarray()
        return self.matrix.toarray()


class SymmetricWeights(Weights):
    """A dense symmetric matrix with a zero diagonal."""

    def __init__(self, matrix: np.ndarray) -> None:
        super().__init__(matrix, split=0, n=len(matrix))

    def links(self, block: np.ndarray) -> np.ndarray:
        return self.matrix[block].sum(0, dtype=float)

    def entries(self) -> np.ndarray:
        return self.matrix[np.tri(self.n, k=-1, dtype=bool)]

    def mapped(self, function: Entrywise) -> Weights:
        values = function(self.matrix)
        if values is self.matrix:
            return self
        np.fill_diagonal(values, 0)
        return SymmetricWeights(values)

    def _sum_of_squares(self, squares: np.ndarray, at_zero: float) -> float:
        squares[:: self.n + 1] = 0  # The diagonal holds no pairs.
        return squares.sum(dtype=float)


class RectangularWeights(Weights):
    """A dense array of rows by columns."""

    copies = 1

    def __init__(self, matrix: np.ndarray) -> None:
        rows, columns = matrix.shape
        super().__init__(matrix, split=rows, n=rows + columns)

    def links(self, block: np.ndarray) -> np.ndarray:
        members = self.members(block)
        of_rows = self.matrix[:, members.columns].sum(1)
        of_columns = self.matrix[members.rows].sum(0)
        return np.append(of_rows, of_columns)

    @property
    def cells(self) -> np.ndarray:
        """The table, with NaN where a cell is missing."""
        return self.matrix

    def among(self, block: np.ndarray) -> Weights:
        members = self.members(block)
        return RectangularWeights(self.matrix[np.ix_(members.rows, members.columns)])

    def entries(self) -> np.ndarray:
        return self.matrix.ravel()

    def mapped(self, function: Entrywise) -> Weights:
        return RectangularWeights(function(self.matrix))

    def to_csr(self) -> sparse.csr_array:
        cells = sparse.csr_array(self.matrix)
        return sparse.block_array([[None, cells], [cells.T, None]], format="csr")


class GappedWeights(RectangularWeights):
    """A table in which some cells are missing.

    They are no `entries`. In the `matrix` they hold the mean of the others, even after a function
    has been applied, so that they are never evidence either way.
    """

    def __init__(self, values: np.ndarray, missing: np.ndarray) -> None:
        self.missing = missing
        self._mean = 0.0 if missing.all() else float(values.mean(where=~missing, dtype=float))
        super().__init__(np.where(missing, self._mean, values))

    @property
    def cells(self) -> np.ndarray:
        return np.where(self.missing, np.nan, self.matrix)

    def among(self, block: np.ndarray) -> Weights:
        members = self.members(block)
        inside = np.ix_(members.rows, members.columns)
        return GappedWeights(self.matrix[inside], self.missing[inside])

    def total(self, block: np.ndarray) -> float:
        members = self.members(block)
        return float(self.matrix[np.ix_(members.rows, members.columns)].sum(dtype=float))

    def entries(self) -> np.ndarray:
        return self.matrix[~self.missing]

    def mapped(self, function: Entrywise) -> Weights:
        return GappedWeights(function(self.matrix), self.missing)

    def mean(self) -> float:
        return self._mean

    def is_flat(self) -> bool:
        return bool(self.missing.all()) or super().is_flat()


def table_weights(cells: np.ndarray) -> RectangularWeights:
    """The weights of a table that has NaN where a cell is missing."""
    missing = np.isnan(cells)
    return GappedWeights(cells, missing) if missing.any() else RectangularWeights(cells)


def as_weights(matrix: Matrix, split: int = 0) -> Weights:
    """The weights of a `Network`'s matrix, or of another in its form."""
    if sparse.issparse(matrix):
        return SparseWeights(matrix, split)
    return table_weights(matrix) if split else SymmetricWeights(matrix)
