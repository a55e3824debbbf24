"""Real graphs with a block planted in them, and whether a search recovered it."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import sparse

from nlap_torch.readers.network import Network
from nlap_torch.readers.read import ReadOptions, read

# A block counts as recovered from this Jaccard index on.
RECOVERED = 0.8


def read_graph(path: Path, weighted: bool = False) -> Network:
    """The graph as `nl.find` reads it."""
    return read(path, ReadOptions(weighted=weighted))


def jaccard(one: Iterable[int], other: Iterable[int]) -> float:
    """|A ∩ B| / |A ∪ B|."""
    first = set(one)
    second = set(other)
    return len(first & second) / len(first | second)


def recovers(found: Iterable[int], planted: Iterable[int]) -> bool:
    """Whether the block that was found is close enough to the planted one."""
    return jaccard(found, planted) >= RECOVERED


def with_block(
    graph: sparse.sparray, members: np.ndarray, density: float, rng: np.random.Generator
) -> sparse.sparray:
    """The graph with edges added on exactly that share of the members' pairs."""
    pairs = [(u, v) for u in members for v in members if u < v]
    added = _random_share(pairs, density, graph.shape, rng)
    return (graph + added + added.T > 0).astype(float)


def with_two_mode_block(
    graph: sparse.sparray,
    rows: np.ndarray,
    columns: np.ndarray,
    density: float,
    rng: np.random.Generator,
) -> sparse.sparray:
    """The m × n graph with edges added on exactly that share of the block's cells."""
    pairs = [(row, column) for row in rows for column in columns]
    added = _random_share(pairs, density, graph.shape, rng)
    return (graph + added > 0).astype(float)


def _random_share(
    pairs: list[tuple[int, int]], share: float, shape: tuple[int, int], rng: np.random.Generator
) -> sparse.coo_array:
    count = round(share * len(pairs))
    chosen = np.array(pairs)[rng.permutation(len(pairs))[:count]]
    return sparse.coo_array((np.ones(count), chosen.T), shape)
