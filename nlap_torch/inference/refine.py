"""Combinatorial steps that look for the k vertices with the most weight among them."""

from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.weights import Size, Weights, pairs, top_k
from nlap_torch.jit import kernel

# Tabu search scans every candidate at each swap, so a large graph offers only so many.
_CANDIDATES = 3000
_OUT = 1e15


def truncated_power(goal: Standardised, block: np.ndarray, size: Size) -> np.ndarray:
    """Repeat: keep the vertices with the most weight towards the block. Gives the best seen."""
    weights, seen = goal.weights, set()
    best, most = block, weights.total(block) if weights.size_of(block) == size else -np.inf
    for step in range(20 * len(size)):
        pull = weights.links(block)
        # A member has one pair fewer than an outsider. It also wins ties.
        pull[block] += goal.mean * (len(size) == 1) + 1e-6 * goal.spread
        if weights.split and weights.size_of(block) == size:  # The two sides move in turn.
            pull[block[(block < weights.split) == step % 2]] = np.inf
        block = np.sort(weights.top(pull, size))
        if (key := (block.tobytes(), step % len(size))) in seen:
            break
        seen.add(key)
        if (total := weights.total(block)) > most:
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


@kernel(allocates=False, inner=True)
def _update(tree: np.ndarray, node: int, value: float) -> None:
    while node and tree[node] != value:
        tree[node] = value
        value = min(value, tree[node ^ 1])
        node //= 2


class Tabu:
    """Swaps that may lose weight for a while, with recent moves barred from being undone."""

    def __init__(self, weights: Weights, spread: float, rng: np.random.Generator) -> None:
        self.weights, self.spread, self.rng = weights, spread, rng
        # Building a table's CSR array costs more than its few swaps, so it offers fewer still.
        self.candidates = _CANDIDATES // 10 if weights.is_table else _CANDIDATES
        self._whole = self._arrays(weights) if weights.n <= self.candidates else None
        self._heaviest = float(weights.matrix.max())

    def ceiling(self, size: Size) -> float:
        """No block of this size can weigh more. In a graph, this is a clique."""
        return self._heaviest * pairs(size)

    def improve(self, block: np.ndarray, swaps: int) -> np.ndarray:
        """The best block met in so many swaps from this one."""
        weights, size = self.weights, self.weights.size_of(block)
        if size == weights.sides:
            return block
        if self._whole:
            candidates, arrays, inside = np.arange(weights.n), self._whole, block
        else:
            pull = weights.links(block)
            if weights.is_sparse:  # Next come the neighbours of the nearest neighbours.
                pull += (
                    1e-3
                    / _CANDIDATES
                    * weights.links(top_k(np.abs(pull), min(weights.n, 3 * len(block))))
                )
            pull[block] = np.inf
            offered = (
                min(n, max(self.candidates // len(size), 2 * k))
                for n, k in zip(weights.sides, size, strict=True)
            )
            candidates = np.sort(weights.top(pull, tuple(offered)))
            arrays, inside = self._arrays(weights.among(candidates)), candidates.searchsorted(block)
        goal = self.ceiling(size) / self.spread
        return candidates[_search(*arrays, inside.astype(np.int64), swaps, goal, self.rng)]

    def _arrays(self, weights: Weights) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        rows = weights.symmetric()
        data = rows.data.astype(float) / self.spread
        return rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), data, weights.split


@kernel()
def _search(
    starts: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    split: int,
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
        # With two modes the sides take turns, and a vertex replaces one of its own side.
        first, end = (0, split) if split and swap % 2 else (split, n)
        for vertex in range(first, end):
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
            if value < weakest - 1e-9 and first <= block[member] < end:
                place, weakest = member, value
        leaves, block[place] = block[place], enters
        total -= pull[leaves]
        _add(starts, columns, data, pull, leaves, -1.0)
        free_at[leaves], barred[swap % 16] = swap + 2 + int(tenure_out * rng.random()), leaves
        if total > most + 1e-7:
            best, most = block.copy(), total
    return best


@kernel(allocates=False, inner=True)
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
