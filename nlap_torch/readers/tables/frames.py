"""A pandas DataFrame is read as the file would be that it was read from."""

from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import objects
from nlap_torch.readers.options import ReadOptions, Shape
from nlap_torch.readers.parsed import Edges, Grid
from nlap_torch.readers.roles.decide import grid_of
from nlap_torch.readers.roles.frame_sheet import (
    FrameSheet,
    as_text,
    header_of,
    is_numeric,
    only_counts,
)
from nlap_torch.readers.roles.votes import Votes
from nlap_torch.readers.tables.advice import which_columns
from nlap_torch.readers.tables.cells import typical_size
from nlap_torch.readers.tables.columns import Columns, named_ends, numbered_columns, with_weight
from nlap_torch.readers.tables.ends import ends_by_content, is_crossed
from nlap_torch.readers.tables.long_form import widened
from nlap_torch.readers.tables.modes import settle_modes
from nlap_torch.readers.tables.shape import rows_in_head, shape_of
from nlap_torch.readers.tables.table import SAME_NAMES_OVERLAP, Rows, column, overlap, text_columns

if TYPE_CHECKING:
    import pandas as pd

# A frame of numbers alone with more columns than this is a matrix, whatever they are called.
_WIDEST_LIST = 100
# Columns of whole numbers whose typical sizes are within this factor hold one kind of thing.
_ALIKE_WITHIN = 2


def from_frame(frame: "pd.DataFrame", options: ReadOptions) -> Edges | Grid:
    if frame.empty:
        raise NlapError("it holds no data. Give a frame with rows and columns.")
    header = header_of(frame)
    is_plainly_a_matrix = all(is_numeric(frame)) and len(header) > _WIDEST_LIST
    head = [] if is_plainly_a_matrix else as_text(frame.head(rows_in_head(len(header))))
    votes = Votes(head)
    if is_plainly_a_matrix or _is_a_matrix(frame, header, votes.as_numbers(head), options):
        return grid_of(FrameSheet(frame, votes, options), options)
    edges = _as_edges(frame, header, head, options)
    return widened(edges, options) or edges


def _is_a_matrix(
    frame: "pd.DataFrame", header: list[str], head: Rows, options: ReadOptions
) -> bool:
    """A frame knows more than a file does: that it has a header, and any labels of its rows."""
    if options.table_shape or options.columns:
        return options.table_shape is Shape.MATRIX
    has_only_numbers = all(is_numeric(frame))
    is_bare_array = has_only_numbers and only_counts(frame.columns)
    if is_bare_array or set(frame.index) == set(frame.columns):
        return True
    has_labels = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    rows = head if only_counts(frame.columns) else [header, *head]
    names_ends = named_ends(header, options) is not None
    columns_of_values = len(header) - len(text_columns(head, len(header)))
    if has_labels and names_ends:
        rows = [[f"row {place}", *cells] for place, cells in enumerate(rows)]
    elif has_labels and columns_of_values >= 2:
        return True
    if shape_of(rows, options) is Shape.MATRIX:
        return True
    if not has_only_numbers or len(header) <= 2 or names_ends:
        return False
    return not _lists_numbered_edges(head, options)


def _lists_numbered_edges(head: Rows, options: ReadOptions) -> bool:
    """Of three or four columns of whole numbers, which in a frame are as often a table."""
    columns = [column(head, index) for index in range(len(head[0]))]
    if is_crossed(*columns[:2]):
        return True
    sizes = [typical_size(cells) for cells in columns]
    are_alike = max(sizes) <= _ALIKE_WITHIN * min(sizes)
    return not (options.two_mode or are_alike) and overlap(*columns[:2]) > SAME_NAMES_OVERLAP


def _end_columns(header: list[str], head: Rows, options: ReadOptions) -> Columns:
    named = named_ends(header, options)
    if named:
        return named
    if options.columns:
        return numbered_columns(options, len(header))
    if len(header) < 2:
        raise NlapError("it has one column. Give a table, or a column for each end of an edge.")
    words = text_columns(head, len(header))
    columns = ends_by_content(header, head, [index not in words for index in range(len(header))])
    if columns is None and options.table_shape is None:
        raise which_columns(header, head)
    return columns or Columns(source=0, target=1)


def _as_edges(frame: "pd.DataFrame", header: list[str], head: Rows, options: ReadOptions) -> Edges:
    import pandas as pd

    notes: list[str] = []
    columns = with_weight(_end_columns(header, head, options), header, head, options, notes)
    edges = _unweighted_edges(frame.iloc[:, list(columns.ends)])
    edges.notes = notes
    if columns.weight is not None:
        weights = pd.to_numeric(frame.iloc[:, columns.weight], errors="coerce")
        edges.weights = weights.to_numpy(float, na_value=np.nan)
        edges.weighed_by = f"the column {header[columns.weight]!r}"
    settle_modes(edges, [header[index] for index in columns.ends], options)
    return edges


def _unweighted_edges(pairs: "pd.DataFrame") -> Edges:
    """The labels are sorted where they can be, as a file's are."""
    import pandas as pd

    # pandas' own integer types may hold NA, so only NumPy's stay numbers.
    numbered = all(isinstance(dtype, np.dtype) and dtype.kind in "iu" for dtype in pairs.dtypes)
    ends = pairs.to_numpy(None if numbered else object).ravel()
    try:
        positions, labels = pd.factorize(ends)
    except TypeError as error:
        raise NlapError(f"an edge's end is no name ({error}). Give each edge a row.") from error
    if (positions < 0).any():
        raise NlapError("an edge has a missing end. Drop such rows with dropna().")
    order = np.argsort(labels if numbered else [str(label) for label in labels], kind="stable")
    labels = labels[order] if numbered else objects(labels)[order]
    return Edges(labels, np.argsort(order)[positions].reshape(-1, 2))
