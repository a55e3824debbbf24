"""A labelled matrix, as every reader gives it."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from nlap_torch.readers.labels import objects

Kind = Literal["graph", "weighted graph", "real matrix", "table", "counts"]
Matrix: TypeAlias = np.ndarray | sparse.csr_array


class Sides(NamedTuple):
    """The labels of the two modes, each as the input gave it."""

    rows: np.ndarray
    columns: np.ndarray

    def marked(self, row_mark: str, column_mark: str) -> np.ndarray:
        """The rows' labels and then the columns', each after a word for its side."""
        rows = [f"{row_mark} {label}" for label in self.rows.tolist()]
        columns = [f"{column_mark} {label}" for label in self.columns.tolist()]
        return objects(rows + columns)

    def joined(self, row_mark: str, column_mark: str) -> np.ndarray:
        """The rows' labels and then the columns', marked only if the sides share a label."""
        rows = self.rows.tolist()
        columns = self.columns.tolist()
        if set(rows).isdisjoint(columns):
            return objects(rows + columns)
        return self.marked(row_mark, column_mark)


@dataclass(frozen=True)
class Network:
    """An input as it was read.

    It has two modes if its rows and columns are different things, such as users and items. Its
    vertices are then the rows followed by the columns.

    Attributes:
        matrix: Symmetric, of shape (n, n), with a zero diagonal: a CSR array for a graph, even
            with two modes, and dense for a real matrix. A table is dense, of shape
            (rows, columns), with NaN where a value is missing. Counts are stored as a graph if
            most of them are zero, and else as a table.
        labels: The vertices' names, of shape (n,).
        kind: "graph", "weighted graph", "real matrix", "table" or "counts".
        notes: What was assumed, merged or dropped in reading it.
        sides: With two modes, the rows' and the columns' own labels.
        correlation: Whether it is a matrix of correlations.
        distances: Whether it is a matrix of distances.
        inner_products: Whether it is a matrix of inner products, such as covariances.
        diagonal: What a square matrix had on its diagonal, if `ReadOptions.whole` asks for it.
        missing: Which cells of `rectangle` are missing, if it is sparse and any are.
    """

    # Its class follows from `kind`, which a type checker cannot see.
    matrix: Any
    labels: np.ndarray
    kind: Kind
    notes: list[str] = field(default_factory=list)
    sides: Sides | None = None
    correlation: bool = False
    diagonal: np.ndarray | None = None
    missing: np.ndarray | None = None
    distances: bool = False
    inner_products: bool = False

    @property
    def n(self) -> int:
        """The number of vertices, in both modes if there are two."""
        return len(self.labels)

    @property
    def split(self) -> int:
        """The number of rows if there are two modes, and else 0."""
        return len(self.sides.rows) if self.sides else 0

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of `rectangle`."""
        if self.sides:
            return self.split, self.n - self.split
        return self.n, self.n

    @property
    def edges(self) -> int | None:
        """The number of edges, or None if it is no graph."""
        return self.matrix.nnz // 2 if sparse.issparse(self.matrix) else None

    @property
    def is_table(self) -> bool:
        """Whether the matrix is a dense array of the rows by the columns."""
        return self.sides is not None and self.edges is None

    @property
    def rectangle(self) -> Any:
        """The rows by the columns. With one mode, that is the whole matrix."""
        if self.sides and sparse.issparse(self.matrix):
            return self.matrix[: self.split, self.split :]
        return self.matrix

    def dense(self) -> np.ndarray:
        """`rectangle` as an array, with NaN where a cell is missing."""
        if self.edges is None:
            return self.matrix
        cells = self.rectangle.toarray()
        return cells if self.missing is None else np.where(self.missing, np.nan, cells)

    def describe(self) -> str:
        """Its kind and its size, such as "graph, 34 vertices, 78 edges"."""
        if self.sides:
            rows, columns = self.shape
            kind = self.kind if self.kind in ("table", "counts") else f"two-mode {self.kind}"
            parts = [kind, f"{rows:,} × {columns:,}"]
        else:
            parts = [self.kind, f"{self.n:,} vertices"]
        if self.edges is not None:
            parts.append(f"{self.edges:,} {'not zero' if self.kind == 'counts' else 'edges'}")
        return ", ".join(parts)


def reversed_arcs(n: int, arcs: np.ndarray) -> np.ndarray:
    """The same arcs, turned round. An arc is coded as source·n + target."""
    return arcs % n * n + arcs // n


def distinct(keys: np.ndarray) -> np.ndarray:
    """Sorted, without repeats. To save a copy, it sorts its argument in place."""
    keys.sort()
    if len(keys) == 0:
        return keys
    is_new = np.append(True, keys[1:] != keys[:-1])
    return keys[is_new]


def symmetric_csr(
    n: int, arcs: np.ndarray, weights: np.ndarray | None
) -> tuple[sparse.csr_array, int]:
    """The undirected graph of some arcs. A pair that is given both ways gets the mean weight.

    Args:
        n: The number of vertices.
        arcs: Distinct arcs without loops, each coded as source·n + target.
        weights: One for each arc, or None for a matrix of ones.

    Returns:
        The (n, n) matrix, and the number of pairs that the arcs join.
    """
    index_type = np.int32 if 2 * len(arcs) <= np.iinfo(np.int32).max else np.int64
    if weights is None:
        keys = distinct(np.concatenate([arcs, reversed_arcs(n, arcs)]))
        # Sorted keys are in CSR's own order, so no conversion is needed.
        row_starts = keys.searchsorted(np.arange(n + 1) * n).astype(index_type)
        columns = (keys % n).astype(index_type)
        ones = np.ones(len(keys), np.float32)
        return sparse.csr_array((ones, columns, row_starts), shape=(n, n)), len(keys) // 2

    ends = ((arcs // n).astype(index_type), (arcs % n).astype(index_type))
    listed = sparse.csr_array((np.ones(len(arcs), np.float32), ends), shape=(n, n))
    ways = listed + listed.T
    one_way = sparse.csr_array((weights, ends), shape=(n, n), dtype=float)
    matrix = one_way + one_way.T
    if ways.nnz < 2 * len(arcs):
        matrix = matrix.multiply(ways.power(-1))
    return matrix, ways.nnz // 2
