"""Graphs that come as lists of edges. PyTorch Geometric's are read with no import of it."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, SettingWarning


def adjacency(ends: np.ndarray, n: int, weights: np.ndarray | None = None) -> sparse.csr_array:
    """Of an undirected graph, from its edges' ends, (2, edges), listed one way or both."""
    if ends.size and not 0 <= ends.min() <= ends.max() < n:
        raise NlapError(f"an edge has an end that is none of the {n:,} vertices.")
    listed = sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(n, n))
    if weights is None:
        return listed + listed.T
    weighted = sparse.csr_array((weights, tuple(ends)), shape=(n, n))
    return weighted + weighted.T.multiply(listed < listed.T)


def is_geometric(given: object) -> bool:
    """Whether it is a `Data` or a `Batch` of PyTorch Geometric."""
    return hasattr(type(given), "edge_index") and hasattr(type(given), "num_nodes")


def geometric_matrix(graph: Any) -> sparse.csr_array:
    """Its `edge_index`, with any `edge_weight`, or the `weight` that `from_networkx` gives."""
    if graph.edge_index is None or hasattr(graph, "to_data_list"):
        raise NlapError("give one graph with an edge_index here. For a Batch, use to_data_list().")
    weights = getattr(graph, "edge_weight", None)
    if weights is None and "weight" in graph.edge_attrs():
        weights = graph.weight
    if weights is None and graph.edge_attr is not None:
        message = "The graphs' edge_attr is not used. To weight the edges, set edge_weight."
        warnings.warn(message, SettingWarning, stacklevel=1)
    if weights is not None:
        weights = weights.numpy(force=True).ravel()
    return adjacency(graph.edge_index.numpy(force=True), graph.num_nodes, weights)


def as_graphs(given: Any) -> Any:
    """A `Batch` or a dataset of PyTorch Geometric as a list of graphs. Anything else as it is."""
    if is_geometric(given) and hasattr(given, "to_data_list"):
        return given.to_data_list()
    is_dataset = hasattr(type(given), "num_node_features") and not is_geometric(given)
    return list(given) if is_dataset else given


def geometric_features(given: Any) -> Any:
    """The `x` of such a graph, or of each in a list. None for anything else."""
    if isinstance(given, list | tuple) and given and all(map(is_geometric, given)):
        return [graph.x for graph in given]
    return given.x if is_geometric(given) else None
