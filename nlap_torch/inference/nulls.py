"""Random matrices like the user's, but with no block."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.inference.tables import Normaliser
from nlap_torch.inference.weights import Weights
from nlap_torch.jit import kernel
from nlap_torch.readers.network import symmetric_csr

DESCRIPTIONS = {
    "erdos_renyi": "random graphs with the same numbers of vertices and edges",
    "degree": "random graphs with the same degrees",
    "permutation": "the same entries in random order",
    "independent": "independent variables with as many samples",
}
_SWAPS_PER_EDGE = 5


def degrees_are_uneven(graph: Weights) -> bool:
    """Whether the degrees vary far more than those of an Erdős-Rényi graph, on either side.

    The bar is high enough that an Erdős-Rényi graph almost never passes it, even with a block
    planted near the threshold, so choosing the null by it leaves p-values uniform.
    """
    density = graph.matrix.nnz / (2 * graph.pairs)
    for degrees in np.split(np.diff(graph.matrix.indptr), graph.sides[:-1]):
        variance = degrees.mean() * (1 - density)
        if variance > 0 and degrees.var() / variance > 1 + 6 * math.sqrt(
            (2 + 1 / variance) / len(degrees)
        ):
            return True
    return False


def shuffled(weights: Weights, dense: bool, rng: np.random.Generator) -> Iterator[Any]:
    """The same values on pairs drawn uniformly. For a graph, that is G(n, m)."""
    n, matrix, split = weights.n, weights.matrix, weights.split
    if dense and not split:
        lower = np.tri(n, k=-1, dtype=bool)
        entries = (matrix.toarray() if weights.is_sparse else matrix)[lower]
        while True:
            rng.shuffle(entries)
            drawn = np.zeros((n, n), entries.dtype)
            drawn[lower] = drawn.T[lower] = entries
            yield drawn
    values, row_starts = weights.entries(), np.arange(n) * (np.arange(n) - 1) // 2
    while True:
        pairs = np.sort(rng.choice(int(weights.pairs), len(values), replace=False, shuffle=False))
        rows = split + pairs // split if split else row_starts.searchsorted(pairs, "right") - 1
        yield _assemble(
            n, rows, pairs % split if split else pairs - row_starts[rows], rng.permutation(values)
        )


def shuffled_table(
    cells: np.ndarray, normaliser: Normaliser, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """The known cells in random order: within each row, or column, if those had to be
    normalised.
    """
    treated, known = {*normaliser.offsets, *normaliser.scales}, ~np.isnan(cells)
    while True:
        drawn = cells.copy()
        if not treated:
            drawn[known] = rng.permutation(cells[known])
        else:
            lines, marks, out = (x if 1 in treated else x.T for x in (cells, known, drawn))
            order = np.argsort(np.where(marks, rng.random(marks.shape), 2), 1)
            out[marks] = np.take_along_axis(lines, order, 1)[np.sort(marks, 1)[:, ::-1]]
        yield drawn


def rewired(graph: Weights, rng: np.random.Generator) -> Iterator[Any]:
    """Graphs with the same degrees, by swapping the ends of edges. Weights go with their edges.

    The chain runs from the data to a hub, and from that hub to each draw (Besag and Clifford,
    1989). The data and the draws are then exchangeable, so the p-value is valid however slowly
    the chain mixes.
    """
    n, edges = graph.n, sparse.tril(graph.matrix)
    hub = np.stack([edges.row, edges.col], 1).astype(np.int64)
    _swap_ends(hub, n, graph.split > 0, _SWAPS_PER_EDGE * len(hub), rng)
    while True:
        ends = hub.copy()
        _swap_ends(ends, n, graph.split > 0, _SWAPS_PER_EDGE * len(ends), rng)
        yield _assemble(n, ends[:, 0], ends[:, 1], edges.data)


def _assemble(n: int, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Any:
    return symmetric_csr(n, rows * n + columns, None if (weights == 1).all() else weights)[0]


@kernel()
def _swap_ends(
    ends: np.ndarray, n: int, two_mode: bool, attempts: int, rng: np.random.Generator
) -> None:
    size = 16
    while size < 4 * len(ends):
        size *= 2
    table = np.full(size, -1, np.int64)
    for edge in range(len(ends)):
        key = _key(ends[edge, 0], ends[edge, 1], n)
        table[_slot(table, key)] = key
    for _ in range(attempts):
        one, two = int(2 * len(ends) * rng.random()), int(2 * len(ends) * rng.random())
        if two_mode:  # Only ends of one kind change places.
            two += one % 2 - two % 2
        a, b = ends[one // 2, one % 2], ends[one // 2, 1 - one % 2]
        c, d = ends[two // 2, two % 2], ends[two // 2, 1 - two % 2]
        first, second = _key(a, d, n), _key(c, b, n)
        if a == d or c == b or table[_slot(table, first)] >= 0 or table[_slot(table, second)] >= 0:
            continue
        _remove(table, _key(a, b, n))
        _remove(table, _key(c, d, n))
        table[_slot(table, first)] = first
        table[_slot(table, second)] = second
        ends[one // 2, 1 - one % 2], ends[two // 2, 1 - two % 2] = d, b


# The set of edges is a hash table with linear probing: several times faster than Numba's own.
@kernel(allocates=False, inner=True)
def _key(u: int, v: int, n: int) -> int:
    return min(u, v) * n + max(u, v)


@kernel(allocates=False, inner=True)
def _home(table: np.ndarray, key: int) -> int:
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(mixed >> np.uint64(32)) & (len(table) - 1)  # type: ignore[return-value]


@kernel(allocates=False, inner=True)
def _slot(table: np.ndarray, key: int) -> int:
    slot = _home(table, key)
    while table[slot] >= 0 and table[slot] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel(allocates=False, inner=True)
def _remove(table: np.ndarray, key: int) -> None:
    mask, hole = len(table) - 1, _slot(table, key)
    slot = (hole + 1) & mask
    while table[slot] >= 0:
        if (slot - _home(table, table[slot])) & mask >= (slot - hole) & mask:
            table[hole], hole = table[slot], slot
        slot = (slot + 1) & mask
    table[hole] = -1
