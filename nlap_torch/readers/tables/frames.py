"""A pandas DataFrame, whose header and whose columns' types are known already."""

from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import objects
from nlap_torch.readers.options import ReadOptions, Shape
from nlap_torch.readers.parsed import Edges, Grid
from nlap_torch.readers.tables.columns import Columns, named_ends, numbered_columns, with_weight
from nlap_torch.readers.tables.modes import settle_modes
from nlap_torch.readers.tables.roles import label_column_of_frame
from nlap_torch.readers.weights import SAMPLE_SIZE

if TYPE_CHECKING:
    import pandas as pd

_MOST_COLUMNS_LISTED = 40


def from_frame(frame: "pd.DataFrame", options: ReadOptions) -> Edges | Grid:
    """Edges if two columns are named as their ends, and else a matrix."""
    header = [str(name) for name in frame.columns]
    columns = _end_columns(frame, header, options)
    if columns is None or options.table_shape is Shape.MATRIX:
        return _as_grid(frame)
    return _as_edges(frame, header, columns, options)


def _end_columns(frame: "pd.DataFrame", header: list[str], options: ReadOptions) -> Columns | None:
    is_labelled_square = set(frame.index) == set(frame.columns)
    named = None if is_labelled_square else named_ends(header, options)
    if named:
        return named
    if options.columns:
        return numbered_columns(options, len(header))
    if options.table_shape is Shape.EDGE_LIST:
        return Columns(source=0, target=1)
    return None


def _as_edges(
    frame: "pd.DataFrame", header: list[str], columns: Columns, options: ReadOptions
) -> Edges:
    import pandas as pd

    notes: list[str] = []
    sample = frame.head(SAMPLE_SIZE).to_numpy(object).astype(str).tolist()
    columns = with_weight(columns, header, sample, options, notes)
    edges = _unweighted_edges(frame.iloc[:, list(columns.ends)])
    edges.notes = notes
    if columns.weight is not None:
        weights = pd.to_numeric(frame.iloc[:, columns.weight], errors="coerce")
        edges.weights = weights.to_numpy(float, na_value=np.nan)
        edges.weighed_by = f"the column {header[columns.weight]!r}"
    settle_modes(edges, [header[index] for index in columns.ends], options)
    return edges


def _unweighted_edges(pairs: "pd.DataFrame") -> Edges:
    import pandas as pd

    # pandas' own integer types may hold NA, so only NumPy's stay numbers.
    numbered = all(isinstance(dtype, np.dtype) and dtype.kind in "iu" for dtype in pairs.dtypes)
    positions, labels = pd.factorize(pairs.to_numpy(None if numbered else object).ravel())
    if (positions < 0).any():
        raise NlapError("an edge has a missing end. Drop such rows with dropna().")
    return Edges(labels if numbered else objects(labels), positions.reshape(-1, 2))


def _as_grid(frame: "pd.DataFrame") -> Grid:
    try:
        label = label_column_of_frame(frame)
        if label is not None:
            frame = frame.set_index(frame.columns[label])
        values = frame.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        names = ", ".join(map(str, frame.columns[:_MOST_COLUMNS_LISTED]))
        raise NlapError(
            "it is neither a numeric matrix nor a table with source and target columns. Name the "
            f"two with --columns A,B, from: {names}."
        ) from error
    return Grid(values, rows=objects(frame.index), columns=objects(frame.columns))
