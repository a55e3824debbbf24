"""Random matrices like the user's, but with no block."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from nlap_torch.find.preparation.lines import Axis, normal_scores
from nlap_torch.find.significance.rewiring import swap_ends
from nlap_torch.find.weights import Matrix, SparseWeights, SymmetricWeights, Weights
from nlap_torch.readers.network import symmetric_csr

# Each null that the user can name, and what it draws.
DESCRIPTIONS = {
    "erdos_renyi": "random graphs with the same numbers of vertices and edges",
    "degree": "random graphs with the same degrees",
    "permutation": "the same entries in random order",
    "independent": "independent variables with as many samples",
    "counts": "the same cells, each count as likely above its fitted level as below",
}
# The length of each leg of the rewiring chain. The p-value is valid at any length.
_SWAPS_PER_EDGE = 5


@dataclass(frozen=True)
class Null:
    """One way to simulate an input with no block.

    Attributes:
        name: One of `DESCRIPTIONS`.
        draws: Gives matrices without end, each prepared as the input was.
        cost: The work of a draw and of its λ₁, counted in entries of a dense matrix.
        obstacle: Why this input cannot be simulated so, if it cannot.
        doubt: Why its simulations would mislead, if they would. The best block's bound is used.
        observed: Gives the input in the form of the draws, if it is searched in another.
    """

    name: str
    draws: Callable[[np.random.Generator], Iterator[Matrix]]
    cost: float
    obstacle: str | None = None
    doubt: str | None = None
    observed: Callable[[], Weights] | None = None


def degrees_are_uneven(graph: SparseWeights, standard_errors: float) -> bool:
    """Whether their variance is so far above an Erdős-Rényi graph's, on either side."""
    for degrees in np.split(graph.degrees, graph.sides[:-1]):
        binomial_variance = degrees.mean() * (1 - graph.filled_share)
        if binomial_variance <= 0:
            continue
        standard_error = math.sqrt((2 + 1 / binomial_variance) / len(degrees))
        if degrees.var() / binomial_variance > 1 + standard_errors * standard_error:
            return True
    return False


def shuffled_matrices(weights: Weights, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Dense symmetric matrices with the same entries in random order."""
    lower = np.tri(weights.n, k=-1, dtype=bool)
    entries = weights.to_dense()[lower]
    while True:
        rng.shuffle(entries)
        drawn = np.zeros(lower.shape, entries.dtype)
        drawn[lower] = entries
        drawn.T[lower] = entries
        yield drawn


def matrices_with_levels(weights: Weights, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Dense symmetric matrices with the same law of entries, and each vertex at its own level.

    The entries' normal scores keep their row sums, and the rest is drawn afresh. That is exact for
    Gaussian entries, whatever the levels are.
    """
    ordered = np.sort(weights.entries())

    def to_entries(scores: np.ndarray) -> np.ndarray:
        return ordered[(ndtr(scores) * len(ordered)).astype(np.intp).clip(max=len(ordered) - 1)]

    levels = _levels_of(weights.mapped(partial(normal_scores, among=ordered)).to_dense())
    while True:
        noise = np.triu(rng.standard_normal(levels.shape), 1)
        noise += noise.T
        scores = levels + noise - _levels_of(noise)
        yield SymmetricWeights(scores).mapped(to_entries).to_dense()


def _levels_of(matrix: np.ndarray) -> np.ndarray:
    """The sums aᵢ + aⱼ that have the row sums of a matrix with no diagonal."""
    n = len(matrix)
    sums = matrix.sum(1)
    of_vertex = (sums - sums.sum() / (2 * n - 2)) / (n - 2)
    return np.add.outer(of_vertex, of_vertex)


def shuffled_graphs(
    graph: SparseWeights, rng: np.random.Generator, missing: np.ndarray | None = None
) -> Iterator[sparse.csr_array]:
    """The same weights on pairs that are drawn uniformly. Without weights, that is G(n, m).

    With two modes, some cells of the rows by the columns may be `missing`, and are never drawn.
    """
    weights = graph.entries()
    choices = int(graph.pairs) if missing is None else np.flatnonzero(~missing.T)
    while True:
        numbers = rng.choice(choices, len(weights), replace=False, shuffle=False)
        first, second = _numbered_pairs(graph, np.sort(numbers))
        yield _graph(graph.n, first, second, rng.permutation(weights))


def _numbered_pairs(graph: Weights, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each pair, where pairs are numbered along the rows of the lower triangle."""
    if graph.split:
        return graph.split + numbers // graph.split, numbers % graph.split
    vertices = np.arange(graph.n)
    row_starts = vertices * (vertices - 1) // 2
    rows = row_starts.searchsorted(numbers, "right") - 1
    return rows, numbers - row_starts[rows]


def rewired_graphs(
    graph: Weights, rng: np.random.Generator, missing: np.ndarray | None = None
) -> Iterator[sparse.csr_array]:
    """Graphs with the same degrees, by swapping the ends of edges. Weights go with their edges.

    The chain runs from the data to a hub, and from that hub to each draw (Besag and Clifford,
    1989). The data and the draws are then exchangeable, so the p-value is valid however slowly
    the chain mixes.
    """
    edges = sparse.tril(graph.matrix)
    two_mode = graph.split > 0
    hub = np.stack([edges.row, edges.col], 1).astype(np.int64)
    barred = np.empty((0, 2), np.int64)
    if missing is not None:
        barred = np.ascontiguousarray(np.argwhere(missing) + np.array([0, graph.split]))
    attempts = _SWAPS_PER_EDGE * len(hub)
    swap_ends(hub, barred, graph.n, two_mode, attempts, rng)
    while True:
        ends = hub.copy()
        swap_ends(ends, barred, graph.n, two_mode, attempts, rng)
        yield _graph(graph.n, ends[:, 0], ends[:, 1], edges.data)


def _graph(n: int, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    unweighted = (weights == 1).all()
    return symmetric_csr(n, first * n + second, None if unweighted else weights)[0]


def shuffled_cells(cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A table with its known cells in random order. Missing cells stay where they are."""
    known = ~np.isnan(cells)
    drawn = cells.copy()
    drawn[known] = rng.permutation(cells[known])
    return drawn


def shuffled_within(line: Axis, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The same, with each cell kept in its row, or in its column."""
    rows = line.as_rows(cells)
    known = ~np.isnan(rows)
    if known.all():
        return rng.permuted(cells, axis=line.axis)
    keys = np.where(known, rng.random(known.shape), np.inf)
    # Sorted by their keys, a row's known cells come first, in random order.
    shuffled = np.take_along_axis(rows, np.argsort(keys, 1), 1)
    drawn = cells.copy()
    line.as_rows(drawn)[known] = shuffled[~np.isnan(shuffled)]
    return drawn
