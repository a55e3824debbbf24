"""Graphs, tables and arrays that are in memory already."""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import objects
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid, Parsed, attributed_edges
from nlap_torch.readers.tables.columns import SAMPLE, named_ends, numbered_columns, settle_columns
from nlap_torch.readers.tables.modes import settle_modes


def parse_object(data: Any, options: ReadOptions) -> tuple[str, Parsed]:
    """An object of a library can exist only once that is imported, so none is imported here."""
    pandas, torch = sys.modules.get("pandas"), sys.modules.get("torch")
    if hasattr(data, "is_directed") and hasattr(data, "edges"):
        vertices, arcs = dict(data.nodes(data=True)), list(data.edges(data=True))
        return "NetworkX graph", attributed_edges(
            vertices, arcs, data.is_directed(), options, objects(data)
        )
    if pandas and isinstance(data, pandas.DataFrame):
        return "DataFrame", from_frame(data, options)
    if torch and isinstance(data, torch.Tensor):
        data = data.detach().cpu()
        data = data.float() if data.dtype in (torch.bfloat16, torch.float16) else data
        if data.layout != torch.strided:
            entries = data.to_sparse_coo().coalesce()
            data = sparse.coo_array(
                (entries.values().numpy(), tuple(entries.indices().numpy())), data.shape
            )
    if sparse.issparse(data):
        return "sparse matrix", Grid(data)
    try:
        masked = np.ma.isMaskedArray(data)
        return "array", Grid(
            np.ma.filled(data.astype(float), np.nan) if masked else np.asarray(data)
        )
    except ValueError as error:
        raise NlapError("its rows have different lengths. Give a matrix.") from error


def from_frame(frame: Any, options: ReadOptions) -> Edges | Grid:
    """Edges if two columns are named as their ends, and else a matrix."""
    import pandas as pd

    names, notes = [str(name) for name in frame.columns], list[str]()
    ends = None if set(frame.index) == set(frame.columns) else named_ends(names, options)
    if ends is None and options.columns:
        ends = numbered_columns(options, len(names))
    if options.format == "matrix" or not (ends or options.format == "edgelist"):
        return _frame_grid(frame)
    sample = frame.head(SAMPLE).to_numpy(object).astype(str).tolist()
    source, target, weight = settle_columns(ends or (0, 1), names, sample, options, notes)
    pairs = frame.iloc[:, [source, target]]
    whole = all(dtype.kind in "iu" and isinstance(dtype, np.dtype) for dtype in pairs.dtypes)
    codes, labels = pd.factorize(pairs.to_numpy(None if whole else object).ravel())
    if (codes < 0).any():
        raise NlapError("an edge has a missing end. Drop such rows with dropna().")
    edges = Edges(labels if whole else objects(labels), codes.reshape(-1, 2), notes=notes)
    if weight is not None:
        values = pd.to_numeric(frame.iloc[:, weight], errors="coerce")
        edges.weights = values.to_numpy(float, na_value=np.nan)
        edges.weighed_by = f"the column {names[weight]!r}"
    return settle_modes(edges, (names[source], names[target]), options)


def _frame_grid(frame: Any) -> Grid:
    text = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"]
    try:
        if len(text) == 1 and frame.iloc[:, text[0]].is_unique and len(frame.columns) > 2:
            frame = frame.set_index(frame.columns[text[0]])
        values = frame.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise NlapError(
            "it is neither a numeric matrix nor a table with source and target columns. Name the "
            f"two with --columns A,B, from: {', '.join(map(str, frame.columns[:40]))}."
        ) from error
    return Grid(values, objects(frame.index), objects(frame.columns))
