"""Starts for climbing, from the leading eigenvectors of what a graph's null law leaves over."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from nlap_torch.find.weights import SparseWeights

# A symmetric matrix over all vertices, as its product with an array of shape (n, vectors).
Product = Callable[[np.ndarray], np.ndarray]

# So many vectors are iterated together, for so many steps. A start need not be exact.
_VECTORS = 3
_STEPS = 10
# A start holds the vertices that have at least this share of the largest entry on their side.
_LEAST_SHARE_OF_LARGEST = 0.4


class HasResiduals(Protocol):
    """A null law with matrices whose entries have mean 0 under it, and are high in a block."""

    graph: SparseWeights

    def residuals(self) -> list[Product]: ...


def residual_starts(law: HasResiduals, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """A block for each end of each vector."""
    graph = law.graph
    for product in law.residuals():
        for vector in _leading_vectors(graph, product, rng).T:
            for signed in (vector, -vector):
                sides = np.split(signed, graph.sides[:-1])
                chosen = [side > max(_LEAST_SHARE_OF_LARGEST * side.max(), 0) for side in sides]
                if all(side.any() for side in chosen):
                    yield np.flatnonzero(np.concatenate(chosen))


def _leading_vectors(
    graph: SparseWeights, product: Product, rng: np.random.Generator
) -> np.ndarray:
    """By subspace iteration. With two modes each is a left singular vector and its right one."""
    # With two modes the iteration starts on the rows, and two steps bring it back to them.
    first_side = np.flatnonzero(graph.degrees[: graph.sides[0]])
    count = min(_VECTORS, len(first_side))
    vectors = np.zeros((graph.n, count), np.float32)
    vectors[first_side] = rng.standard_normal((len(first_side), count))
    for _ in range(_STEPS):
        vectors[first_side] = np.linalg.qr(product(product(vectors))[first_side]).Q
    return vectors + product(vectors) if graph.split else vectors
