"""A labelled matrix, as every reader gives it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.readers.labels import objects


@dataclass(frozen=True)
class Network:
    """A symmetric matrix with a zero diagonal, and `notes` on what was done to get it.

    A `graph` or a `weighted graph` is a CSR array; a `real matrix` is dense. With two modes,
    `sides` holds the rows' and the columns' own labels, and the vertices are the rows and then the
    columns. A graph is still one symmetric array, but a `table` is kept m × n, NaN where missing.
    """

    matrix: Any
    labels: np.ndarray
    kind: str
    notes: list[str] = field(default_factory=list)
    sides: tuple[np.ndarray, np.ndarray] | None = None
    correlation: bool = False

    @property
    def n(self) -> int:
        return len(self.labels)

    @property
    def split(self) -> int:
        """The number of rows if there are two modes, and else 0."""
        return len(self.sides[0]) if self.sides else 0

    @property
    def shape(self) -> tuple[int, int]:
        return (self.split, self.n - self.split) if self.sides else (self.n, self.n)

    @property
    def edges(self) -> int | None:
        return self.matrix.nnz // 2 if sparse.issparse(self.matrix) else None

    @property
    def rectangle(self) -> Any:
        """The rows by the columns."""
        if self.sides and sparse.issparse(self.matrix):
            return self.matrix[: self.split, self.split :]
        return self.matrix

    def describe(self) -> str:
        """Its kind and its size."""
        size = "{:,} × {:,}".format(*self.shape) if self.sides else f"{self.n:,} vertices"
        kind = f"two-mode {self.kind}" if self.sides and self.kind != "table" else self.kind
        return f"{kind}, {size}" + ("" if self.edges is None else f", {self.edges:,} edges")


def joint_labels(rows: np.ndarray, columns: np.ndarray, words: tuple[str, str]) -> np.ndarray:
    """One label for each vertex. If the sides share any, each is marked with its side."""
    first, second = rows.tolist(), columns.tolist()
    if set(first).isdisjoint(second):
        return objects(first + second)
    return objects(
        f"{word} {x}" for word, side in zip(words, (first, second), strict=True) for x in side
    )


def distinct(keys: np.ndarray) -> np.ndarray:
    """Sorted, without repeats. Sorts its argument in place."""
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys


def symmetric_csr(n: int, arcs: np.ndarray, weights: np.ndarray | None) -> tuple[Any, int]:
    """The matrix of distinct arcs, each coded as source·n + target, and its number of pairs."""
    keys = np.concatenate([arcs, arcs % n * n + arcs // n])
    if weights is None:
        keys = distinct(keys)
        data: np.ndarray = np.ones(len(keys), np.float32)
    else:
        keys, merged, ways = np.unique(keys, return_inverse=True, return_counts=True)
        data = np.bincount(merged, np.tile(weights, 2), len(keys)) / ways
    index = np.int32 if len(keys) < 2**31 else np.int64
    starts = keys.searchsorted(np.arange(n + 1) * n).astype(index)
    matrix = sparse.csr_array((data, (keys % n).astype(index), starts), shape=(n, n))
    if weights is not None:
        matrix.eliminate_zeros()
    return matrix, len(keys) // 2
