"""Graphs, tables and arrays that are in memory already. Each kind has a line in `_KINDS`.

An object of a library can exist only once that library is imported, so none is imported here.
Narwhals stands for every other kind of frame.
"""

import sys
from collections.abc import Callable, Set
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import objects
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid, Parsed, attributed_edges
from nlap_torch.readers.selection import choose_array, choose_layer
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


def _is_instance(module: str, name: str) -> Callable[[object], bool]:
    return lambda data: isinstance(data, getattr(sys.modules.get(module), name, ()))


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


def _from_igraph(graph: Any, options: ReadOptions) -> Edges:
    """It marks two modes with the attribute `type`."""
    vertices = {vertex.index: vertex.attributes() for vertex in graph.vs}
    for attributes in vertices.values():
        if attributes.get("type") in (False, True):
            attributes["bipartite"] = int(attributes["type"])
    arcs = [(edge.source, edge.target, edge.attributes()) for edge in graph.es]
    return attributed_edges(vertices, arcs, graph.is_directed(), options)


def _from_anndata(data: Any, options: ReadOptions) -> Grid:
    """--select picks a layer, or `raw`."""
    sources = dict.fromkeys(data.layers, data) | {"X": data, "raw": data.raw}
    names = [name for name, source in sources.items() if name and source is not None]
    if data.X is None:
        names.remove("X")
    likely = ["X"] if "X" in names else names
    name = choose_layer(names, likely, options)
    values = sources[name].X if name in ("X", "raw") else data.layers[name]
    if hasattr(values, "to_memory"):  # It is sparse, and has been left on disk.
        values = values.to_memory()
    return Grid(
        values if sparse.issparse(values) else np.asarray(values),
        rows=objects(data.obs_names),
        columns=objects(sources[name].var_names),
        two_mode=True,
        notes=[f"{name!r}, observations by variables"],
    )


def _from_data_array(array: Any, options: ReadOptions) -> Grid:
    """The coordinates of its two dimensions are the labels."""
    if array.ndim != 2:
        raise NlapError(
            f"it has the dimensions {', '.join(map(str, array.dims)) or 'none'}, and a table has "
            "two. Pick one with .sel(), or average over the others."
        )
    rows, columns = (
        objects(array.indexes[name]) if name in array.indexes else None for name in array.dims
    )
    return Grid(array.to_numpy(), rows, columns)


def _from_dataset(dataset: Any, options: ReadOptions) -> Grid:
    arrays = {str(name): array for name, array in dataset.data_vars.items()}
    name = choose_array({name: array.shape for name, array in arrays.items()}, options)
    return _from_data_array(arrays[name], options)


def _from_series(series: Any, options: ReadOptions) -> Edges | Grid:
    """One with two levels of labels is a long table."""
    if series.index.nlevels != 2 or not series.index.is_unique:
        raise NlapError("it is a Series, and not one with a value for each pair. Give a frame.")
    return from_frame(series.unstack(sort=False), options)


def _from_arrow_table(table: Any, options: ReadOptions) -> Edges | Grid:
    """It may remember which of its columns was pandas' index."""
    return from_frame(table.to_pandas(), options)


def _as_any_frame(data: object) -> Any:
    """A Narwhals frame if it is one of polars, pyarrow or the like, and else None."""
    if isinstance(data, np.ndarray | list | tuple):
        return None
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    return frame if isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame) else None


def _from_any_frame(data: object, options: ReadOptions) -> Edges | Grid:
    """It goes to pandas column by column, which needs no pyarrow."""
    import pandas as pd

    frame = _as_any_frame(data)
    if hasattr(frame, "collect"):
        frame = frame.collect()
    columns = {name: frame[name].to_numpy() for name in frame.columns}
    return from_frame(pd.DataFrame(columns), options)


def _is_rows_with_text(data: object) -> bool:
    """Pairs of names, records, or rows that have labels in them."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None or (data.ndim == 2 and data.dtype.kind in "OU")
    if not isinstance(data, list | tuple | Set) or not data:
        return False
    if all(isinstance(row, dict) for row in data):
        return True
    if not all(isinstance(row, list | tuple) for row in data):
        return False
    return isinstance(data, Set) or any(isinstance(cell, str | dict) for cell in next(iter(data)))


def _from_rows_with_text(rows: Any, options: ReadOptions) -> Edges | Grid:
    import pandas as pd

    if not isinstance(rows, np.ndarray):
        rows = [_as_record(row) for row in rows]
    return from_frame(pd.DataFrame(rows).infer_objects(), options)


def _as_record(row: Any) -> Any:
    """NetworkX gives an edge's attributes after its two ends."""
    if isinstance(row, tuple) and len(row) == 3 and isinstance(row[2], dict):
        return row[2] | {"source": row[0], "target": row[1]}
    return row


_is_tensor = _is_instance("torch", "Tensor")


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
    if tensor.dense_dim():  # Each stored item is a whole row.
        options.limit_bytes(tensor.numel() * tensor.element_size())
        return _from_dense_tensor(tensor.to_dense(), options)
    entries = _for_numpy(tensor).to_sparse_coo().coalesce()
    coordinates = tuple(entries.indices().numpy())
    return Grid(sparse.coo_array((entries.values().numpy(), coordinates), shape=tensor.shape))


def _from_sparse_matrix(matrix: sparse.sparray, options: ReadOptions) -> Grid:
    return Grid(matrix)


def _from_array_like(data: object) -> Grid:
    try:
        if isinstance(data, np.ma.MaskedArray):
            return Grid(np.ma.filled(data.astype(float), np.nan))
        values = np.asarray(data)
    except ValueError as error:
        raise NlapError("its rows have different lengths. Give a matrix.") from error
    if values.dtype == object and values.ndim == 0:
        raise NlapError(
            f"it is of the type {type(data).__qualname__}, which is not read. Give an array, a "
            "frame, a graph, a list of pairs or a path."
        )
    return Grid(values)


# Tried in this order.
_KINDS = (
    _ObjectKind("NetworkX graph", _is_networkx_graph, _from_networkx_graph),
    _ObjectKind("igraph graph", _is_instance("igraph", "Graph"), _from_igraph),
    _ObjectKind("DataFrame", _is_instance("pandas", "DataFrame"), from_frame),
    _ObjectKind("Series", _is_instance("pandas", "Series"), _from_series),
    _ObjectKind("Arrow table", _is_instance("pyarrow", "Table"), _from_arrow_table),
    _ObjectKind("AnnData", _is_instance("anndata", "AnnData"), _from_anndata),
    _ObjectKind("DataArray", _is_instance("xarray", "DataArray"), _from_data_array),
    _ObjectKind("xarray Dataset", _is_instance("xarray", "Dataset"), _from_dataset),
    _ObjectKind("sparse matrix", _is_sparse_tensor, _from_sparse_tensor),
    _ObjectKind("array", _is_tensor, _from_dense_tensor),
    _ObjectKind("sparse matrix", sparse.issparse, _from_sparse_matrix),
    _ObjectKind("rows", _is_rows_with_text, _from_rows_with_text),
    _ObjectKind("DataFrame", lambda data: _as_any_frame(data) is not None, _from_any_frame),
)
