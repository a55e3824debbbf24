"""Graphs, tables and arrays that are in memory already. Each kind has a line in `_KINDS`.

An object of a library can exist only once that library is imported, so none is imported here.
"""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import objects
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid, Parsed, attributed_edges
from nlap_torch.readers.tables.frames import from_frame

if TYPE_CHECKING:
    import networkx as nx
    import torch


class _ObjectKind(NamedTuple):
    title: str
    accepts: Callable[[object], bool]
    # Its argument is of whichever library's type `accepts` looks for.
    parse: Callable[[Any, ReadOptions], Parsed]


def parse_object(data: object, options: ReadOptions) -> tuple[str, Parsed]:
    """The title of the object's kind, and what it holds. Anything unknown is tried as an array."""
    for kind in _KINDS:
        if kind.accepts(data):
            return kind.title, kind.parse(data, options)
    return "array", _from_array_like(data)


def _is_networkx_graph(data: object) -> bool:
    return hasattr(data, "is_directed") and hasattr(data, "edges")


def _from_networkx_graph(graph: "nx.Graph", options: ReadOptions) -> Edges:
    return attributed_edges(
        vertices=dict(graph.nodes(data=True)),
        arcs=list(graph.edges(data=True)),
        directed=graph.is_directed(),
        options=options,
        labels=objects(graph),
    )


def _is_frame(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame)


def _is_tensor(data: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(data, torch.Tensor)


def _is_sparse_tensor(data: object) -> bool:
    return _is_tensor(data) and getattr(data, "layout", None) != sys.modules["torch"].strided


def _for_numpy(tensor: "torch.Tensor") -> "torch.Tensor":
    """On the CPU, without gradients, and in a precision that NumPy and SciPy both have."""
    torch = sys.modules["torch"]
    tensor = tensor.detach().cpu()
    return tensor.float() if tensor.dtype in (torch.bfloat16, torch.float16) else tensor


def _from_dense_tensor(tensor: "torch.Tensor", options: ReadOptions) -> Grid:
    return _from_array_like(_for_numpy(tensor))


def _from_sparse_tensor(tensor: "torch.Tensor", options: ReadOptions) -> Grid:
    entries = _for_numpy(tensor).to_sparse_coo().coalesce()
    coordinates = tuple(entries.indices().numpy())
    return Grid(sparse.coo_array((entries.values().numpy(), coordinates), shape=tensor.shape))


def _from_sparse_matrix(matrix: sparse.sparray, options: ReadOptions) -> Grid:
    return Grid(matrix)


def _from_array_like(data: object) -> Grid:
    try:
        if isinstance(data, np.ma.MaskedArray):
            return Grid(np.ma.filled(data.astype(float), np.nan))
        return Grid(np.asarray(data))
    except ValueError as error:
        raise NlapError("its rows have different lengths. Give a matrix.") from error


# Tried in this order.
_KINDS = (
    _ObjectKind("NetworkX graph", _is_networkx_graph, _from_networkx_graph),
    _ObjectKind("DataFrame", _is_frame, from_frame),
    _ObjectKind("sparse matrix", _is_sparse_tensor, _from_sparse_tensor),
    _ObjectKind("array", _is_tensor, _from_dense_tensor),
    _ObjectKind("sparse matrix", sparse.issparse, _from_sparse_matrix),
)
