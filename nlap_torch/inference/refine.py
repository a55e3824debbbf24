"""Combinatorial steps that look for the k vertices with the most weight among them."""

from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.jit import kernel

# Tabu search scans every candidate at each swap, so a large graph offers only so many.
_CANDIDATES = 3000
_OUT = 1e15


def top_k(scores: np.ndarray, k: int) -> np.ndarray:
    """Positions of the k largest scores, largest first."""
    chosen = np.argpartition(-scores, k - 1)[:k]
    return chosen[np.argsort(-scores[chosen], kind="stable")]


def links(matrix: Any, block: np.ndarray) -> np.ndarray:
    """Each vertex's weight towards the block."""
    return np.asarray(matrix[block].sum(0, dtype=float))


def weight(matrix: Any, block: np.ndarray) -> float:
    """The total over pairs within the block."""
    return float(matrix[block][:, block].sum(dtype=float)) / 2


def truncated_power(
    matrix: Any, block: np.ndarray, k: int, mean: float, spread: float
) -> np.ndarray:
    """Repeat: keep the k vertices with the most weight towards the block. Gives the best seen."""
    best, most, seen = block, weight(matrix, block) if len(block) == k else -np.inf, set()
    for _ in range(20):
        pull = links(matrix, block)
        # A member has one pair fewer than an outsider. It also wins ties.
        pull[block] += mean + 1e-6 * spread
        block = np.sort(top_k(pull, k))
        if block.tobytes() in seen:
            break
        seen.add(block.tobytes())
        if (total := weight(matrix, block)) > most:
            best, most = block, total
    return best


def peeling_scores(matrix: Any) -> np.ndarray:
    """When each vertex goes if the one of least remaining degree is removed again and again."""
    if sparse.issparse(matrix):
        return _peel(matrix.indptr, matrix.indices, matrix.data, matrix.sum(1, dtype=float))
    degrees, when = matrix.sum(1), np.empty(len(matrix))
    for time in range(len(matrix)):
        vertex = degrees.argmin()
        when[vertex], degrees[vertex] = time, np.inf
        degrees -= matrix[vertex]
    return when


@kernel()
def _peel(
    starts: np.ndarray, columns: np.ndarray, data: np.ndarray, degrees: np.ndarray
) -> np.ndarray:
    """A tournament tree holds the least degree, so most updates stop a level or two up."""
    n = len(degrees)
    tree, when = np.empty(2 * n), np.empty(n)
    tree[n:] = degrees
    for node in range(n - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])
    for time in range(n):
        node = 1
        while node < n:
            node = 2 * node + (tree[2 * node] > tree[2 * node + 1])
        when[node - n] = time
        _update(tree, node, np.inf)
        for at in range(starts[node - n], starts[node - n + 1]):
            leaf = n + columns[at]
            if tree[leaf] < np.inf:
                _update(tree, leaf, tree[leaf] - data[at])
    return when


@kernel(allocates=False)
def _update(tree: np.ndarray, node: int, value: float) -> None:
    while node and tree[node] != value:
        tree[node] = value
        value = min(value, tree[node ^ 1])
        node //= 2


class Tabu:
    """Swaps that may lose weight for a while, with recent moves barred from being undone."""

    def __init__(self, matrix: Any, spread: float, rng: np.random.Generator) -> None:
        self.matrix, self.spread, self.rng = matrix, spread, rng
        self._whole = self._arrays(matrix) if matrix.shape[0] <= _CANDIDATES else None
        self._heaviest = float(matrix.max())

    def ceiling(self, k: int) -> float:
        """No block of k can weigh more. In a graph, this is a clique."""
        return self._heaviest * k * (k - 1) / 2

    def improve(self, block: np.ndarray, swaps: int) -> np.ndarray:
        """The best block met in so many swaps from this one."""
        k, n = len(block), self.matrix.shape[0]
        if k == n:
            return block
        if self._whole:
            candidates, arrays, inside = np.arange(n), self._whole, block
        else:
            pull = links(self.matrix, block)
            if sparse.issparse(self.matrix):  # Next come the neighbours of the nearest neighbours.
                pull += 1e-3 / _CANDIDATES * links(self.matrix, top_k(np.abs(pull), min(n, 3 * k)))
            pull[block] = np.inf
            candidates = np.sort(top_k(pull, min(n, max(_CANDIDATES, 2 * k))))
            arrays = self._arrays(self.matrix[candidates][:, candidates])
            inside = candidates.searchsorted(block)
        goal = self.ceiling(k) / self.spread
        return candidates[_search(*arrays, inside.astype(np.int64), swaps, goal, self.rng)]

    def _arrays(self, matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = sparse.csr_array(matrix)
        return (
            rows.indptr.astype(np.int64),
            rows.indices.astype(np.uint32),
            rows.data.astype(float) / self.spread,
        )


@kernel()
def _search(
    starts: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    block: np.ndarray,
    swaps: int,
    goal: float,
    rng: np.random.Generator,
) -> np.ndarray:
    n, k = len(starts) - 1, len(block)
    pull, free_at = np.zeros(n), np.zeros(n, np.int64)
    # A little noise breaks ties at random, and a large penalty bars a vertex from entering.
    bonus = 1e-4 * rng.random(n)
    for vertex in block:
        _add(starts, columns, data, pull, vertex, 1.0)
        bonus[vertex] = -_OUT
    total = pull[block].sum() / 2
    best, most = block.copy(), total
    barred = np.full(16, -1)
    tenure_out, tenure_in = min(12, n - k), min(7, k // 2 + 1)
    for swap in range(swaps):
        if most >= goal - 1e-9 * abs(goal):
            break
        for slot in range(16):
            if barred[slot] >= 0 and free_at[barred[slot]] <= swap:
                bonus[barred[slot]], barred[slot] = 1e-4 * rng.random(), -1
        enters, strongest = -1, -_OUT / 2
        for vertex in range(n):
            if pull[vertex] + bonus[vertex] > strongest:
                enters, strongest = vertex, pull[vertex] + bonus[vertex]
        if enters < 0:
            continue
        total += pull[enters]
        _add(starts, columns, data, pull, enters, 1.0)
        bonus[enters], free_at[enters] = -_OUT, swap + 1 + int(tenure_in * rng.random())
        place, weakest, offset = 0, np.inf, int(k * rng.random())
        for i in range(k):
            member = (i + offset) % k
            value = pull[block[member]] + (_OUT if free_at[block[member]] > swap else 0.0)
            if value < weakest - 1e-9:
                place, weakest = member, value
        leaves, block[place] = block[place], enters
        total -= pull[leaves]
        _add(starts, columns, data, pull, leaves, -1.0)
        free_at[leaves], barred[swap % 16] = swap + 2 + int(tenure_out * rng.random()), leaves
        if total > most + 1e-7:
            best, most = block.copy(), total
    return best


@kernel(allocates=False)
def _add(
    starts: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    pull: np.ndarray,
    vertex: int,
    sign: float,
) -> None:
    for at in range(np.uintp(starts[vertex]), np.uintp(starts[vertex + 1])):
        pull[columns[at]] += sign * data[at]
