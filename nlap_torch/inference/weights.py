"""Sums over blocks, alike for a symmetric matrix and for a rectangular one.

A block is an array of vertices. A size has one number for each side.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

Size = tuple[int, ...]


def top_k(scores: np.ndarray, k: int) -> np.ndarray:
    """Positions of the k largest scores, largest first."""
    chosen = np.argpartition(-scores, k - 1)[:k]
    return chosen[np.argsort(-scores[chosen], kind="stable")]


def pairs(size: Sequence[Any]) -> Any:
    """How many entries a block of this size has."""
    return size[0] * (size[0] - 1) / 2 if len(size) == 1 else size[0] * size[1]


class Weights:
    """A `Network`'s matrix, or another of its form: symmetric, or with a `split` perhaps m × n."""

    def __init__(self, matrix: Any, split: int = 0) -> None:
        self.matrix, self.split, self.is_sparse = matrix, split, sparse.issparse(matrix)
        self.is_table = bool(split) and not self.is_sparse
        self.n = sum(matrix.shape) if self.is_table else matrix.shape[0]
        self.sides = (split, self.n - split) if split else (self.n,)
        self.pairs = pairs(self.sides)
        self.scale = math.sqrt(self.sides[0] * self.sides[-1])

    def apart(self, block: np.ndarray) -> tuple[np.ndarray, ...]:
        """The block's members on each side, by their places there."""
        if not self.split:
            return (block,)
        return block[block < self.split], block[block >= self.split] - self.split

    def size_of(self, block: np.ndarray) -> Size:
        return tuple(map(len, self.apart(block)))

    def top(self, scores: np.ndarray, size: Size) -> np.ndarray:
        """The block with the highest scores."""
        if not self.split:
            return top_k(scores, size[0])
        rows, columns = top_k(scores[: self.split], size[0]), top_k(scores[self.split :], size[1])
        return np.append(rows, columns + self.split)

    def links(self, block: np.ndarray) -> np.ndarray:
        """Each vertex's weight towards the block."""
        if self.is_sparse:  # SciPy's indexing costs ten times as much on a few short rows.
            rows = self.matrix.tocsr()
            first, lengths = rows.indptr[block], rows.indptr[block + 1] - rows.indptr[block]
            places = np.repeat(first + lengths - lengths.cumsum(), lengths) + np.arange(
                lengths.sum()
            )
            return np.bincount(rows.indices[places], rows.data[places], self.n).astype(
                float, copy=False
            )
        if not self.is_table:
            return np.asarray(self.matrix[block].sum(0, dtype=float))
        rows, columns = self.apart(block)
        return np.append(self.matrix[:, columns].sum(1), self.matrix[rows].sum(0))

    def among(self, block: np.ndarray) -> "Weights":
        """The part on these vertices, which are in order."""
        rows, *columns = self.apart(block)
        part = (
            self.matrix[np.ix_(rows, columns[0])] if self.is_table else self.matrix[block][:, block]
        )
        return Weights(part, len(rows) * bool(self.split))

    def entries(self) -> np.ndarray:
        """Each pair's value once. Of a sparse matrix, those that are stored."""
        if self.is_sparse:
            return sparse.tril(self.matrix).data
        return (
            self.matrix.ravel() if self.is_table else self.matrix[np.tri(self.n, k=-1, dtype=bool)]
        )

    def total(self, block: np.ndarray | None = None) -> float:
        """The sum over the pairs of a block, or of all."""
        if self.is_sparse and block is not None:
            block = np.sort(block)
            return float(self.links(block)[block].sum()) / 2
        part = self if block is None else self.among(np.sort(block))
        return float(part.matrix.sum(dtype=float)) / (1 if self.is_table else 2)

    def mapped(self, function: Any) -> "Weights":
        """After a function of the entries. A graph stays as it is."""
        values = self.matrix if self.is_sparse else function(self.matrix)
        if values is not self.matrix and not self.is_table:
            np.fill_diagonal(values, 0)
        return Weights(values, self.split)

    def symmetric(self) -> Any:
        """As one CSR array over all vertices."""
        part = sparse.csr_array(self.matrix)
        return (
            sparse.block_array([[None, part], [part.T, None]], format="csr")
            if self.is_table
            else part
        )

    def is_flat(self) -> bool:
        """Whether all pairs have the same value, so that no block is denser than another."""
        if self.is_sparse:
            full = self.matrix.nnz == 2 * self.pairs
            return self.matrix.nnz == 0 or (full and np.ptp(self.matrix.data) == 0)
        return not self.pairs or not np.ptp(self.entries())
