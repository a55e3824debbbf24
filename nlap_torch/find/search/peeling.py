"""Greedy peeling: remove the vertex of least remaining degree, again and again."""

import numpy as np

from nlap_torch.find.weights import Matrix
from nlap_torch.jit import kernel


def peeling_scores(matrix: Matrix) -> np.ndarray:
    """The time at which each vertex of a symmetric matrix goes."""
    if isinstance(matrix, np.ndarray):
        return _peel_dense(matrix)
    return _peel_sparse(matrix.indptr, matrix.indices, matrix.data, matrix.sum(1, dtype=float))


def _peel_dense(matrix: np.ndarray) -> np.ndarray:
    degrees = matrix.sum(1)
    times = np.empty(len(matrix))
    for time in range(len(matrix)):
        vertex = degrees.argmin()
        times[vertex] = time
        degrees[vertex] = np.inf
        degrees -= matrix[vertex]
    return times


@kernel()
def _peel_sparse(
    starts: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, degrees: np.ndarray
) -> np.ndarray:
    """A tournament tree holds the least degree, so most updates stop a level or two up.

    Node i holds the lesser of nodes 2i and 2i + 1, and vertex v is the leaf n + v.
    """
    n = len(degrees)
    tree = np.empty(2 * n)
    tree[n:] = degrees
    for node in range(n - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])

    times = np.empty(n)
    for time in range(n):
        node = 1
        while node < n:
            right_is_less = tree[2 * node] > tree[2 * node + 1]
            node = 2 * node + int(right_is_less)
        vertex = node - n
        times[vertex] = time
        _set_leaf(tree, node, np.inf)
        for edge in range(starts[vertex], starts[vertex + 1]):
            leaf = n + neighbours[edge]
            if tree[leaf] < np.inf:
                _set_leaf(tree, leaf, tree[leaf] - weights[edge])
    return times


@kernel(allocates=False, inner=True)
def _set_leaf(tree: np.ndarray, node: int, value: float) -> None:
    while node and tree[node] != value:
        tree[node] = value
        sibling = node ^ 1
        value = min(value, tree[sibling])
        node //= 2
