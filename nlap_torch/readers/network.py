"""A labelled symmetric matrix, and the rules by which edges or entries become one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions


@dataclass(frozen=True)
class Network:
    """A symmetric matrix with a zero diagonal, and `notes` on what was done to get it.

    A `graph` or a `weighted graph` is a CSR array; a `real matrix` is dense.
    """

    matrix: Any
    labels: np.ndarray
    kind: str
    notes: list[str] = field(default_factory=list)

    @property
    def n(self) -> int:
        return len(self.labels)

    @property
    def edges(self) -> int | None:
        return self.matrix.nnz // 2 if sparse.issparse(self.matrix) else None

    def among(self, vertices: np.ndarray) -> "Network":
        """The part on these rows."""
        return Network(self.matrix[vertices][:, vertices], self.labels[vertices], self.kind)


def count(number: int, noun: str) -> str:
    """A number with its noun, in the plural where it needs one."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def from_edges(
    labels: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray | None,
    options: ReadOptions,
    directed: bool = False,
) -> Network:
    """An undirected graph without loops or repeats, from arcs given as positions in `labels`."""
    n, notes = len(labels), []
    options.limit_vertices(n)
    kept = sources != targets
    if not kept.all():
        notes.append(f"{count(int((~kept).sum()), 'loop')} removed")
    if weights is not None and (zeros := int((kept & (weights == 0)).sum())):
        notes.append(f"{count(zeros, 'pair')} with weight 0 taken as no edge")
        kept &= weights != 0
    arcs = (sources.astype(np.int64) * n + targets)[kept]
    listed = len(arcs)
    if options.weighted:
        weights = np.ones(listed) if weights is None else weights[kept]
        if not np.isfinite(weights).all():
            raise NlapError("a weight is missing or infinite. Mend it, or leave out --weighted.")
        arcs, merged = np.unique(arcs, return_inverse=True)
        weights = np.bincount(merged, weights, len(arcs))
    else:
        if weights is not None and (weights[kept] != 1).any():
            negative = ", negative ones too" if (weights < 0).any() else ""
            notes.append(f"weights ignored{negative} (--weighted uses them)")
        arcs, weights = distinct(arcs), None
    matrix, pairs = symmetric_csr(n, arcs, weights)
    if listed > len(arcs):
        how = ", their weights added" if options.weighted else ""
        notes.append(f"{count(listed - len(arcs), 'duplicate')} merged{how}")
    if len(arcs) > pairs or directed:
        how = ", their weights averaged" if options.weighted else ""
        notes.append(f"direction dropped: {count(len(arcs) - pairs, 'pair')} listed both ways{how}")
    return Network(matrix, labels, "weighted graph" if options.weighted else "graph", notes)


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
