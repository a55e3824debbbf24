"""Parse the rows of an edge list, once it is known where they start."""

import io
import math
import re
import warnings
from array import array
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.meaning.graphs import FEWEST_PAIRS_TO_JUDGE
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Row, TextRows
from nlap_torch.readers.tables.cells import Numbers, filled_width, padded
from nlap_torch.readers.tables.columns import Columns

if TYPE_CHECKING:
    import pandas as pd

# A smaller file is not worth the time that importing pandas takes.
_FAST_FROM_BYTES = 1 << 19
_BYTES_OF_PLAIN_NUMBERS = b"0123456789.-\n\t "
# pandas would read 007 as 7. The pattern starts with the 0 so that the search can skip ahead to it.
_LEADING_ZERO = re.compile(rb"0(?<![0-9.]0)[0-9]")
# Ids are looked up in a plain array if that needs at most this many slots for each end.
_MOST_SLOTS_PER_END = 4
# With over n² / 3 rows, a graph may be nearly complete, and have its weights used unasked.
_SQUARED_VERTICES_PER_ROW = 3


def read_edge_rows(
    rows: Iterable[Row], first_line: int, width: int, columns: Columns, options: ReadOptions
) -> Edges:
    """Every row from `first_line` on. Each should have `width` cells."""
    if isinstance(rows, TextRows) and len(rows.content) >= _FAST_FROM_BYTES:
        edges = _read_with_pandas(rows, first_line, width, columns)
        if edges:
            return edges
    return _read_row_by_row(rows, first_line, width, columns, options)


def encode(names: list[str], ends: np.ndarray, weights: np.ndarray | None) -> Edges:
    """Edges with their labels sorted, so that the order of the lines does not matter.

    Args:
        names: The vertices as they were written. Several may turn out to be one label.
        ends: Positions in `names`, of shape (edges, 2).
        weights: Of shape (edges,), if there are any.
    """
    labels, position_of_name = np.unique(as_labels(names), return_inverse=True)
    return Edges(labels, position_of_name[ends], weights)


def _read_with_pandas(
    rows: TextRows, first_line: int, width: int, columns: Columns
) -> Edges | None:
    """The fast way, for numbered vertices. At any doubt it gives None."""
    table = _parse_plain_numbers(rows, first_line)
    if table is None or len(table.columns) != width or columns.width > width:
        return None
    kinds = [dtype.kind for dtype in table.dtypes]
    all_are_numbers = all(kind in ("i", "f") for kind in kinds)
    ends_are_integers = all(kinds[index] == "i" for index in columns.ends)
    if not (all_are_numbers and ends_are_integers):
        return None
    ends, labels = _rank(table[list(columns.ends)].to_numpy())
    weights = None if columns.weight is None else table[columns.weight].to_numpy(float)
    return Edges(labels, ends, weights)


def _parse_plain_numbers(rows: TextRows, first_line: int) -> "pd.DataFrame | None":
    body = rows.content.split(b"\n", first_line - 1)[-1]
    has_other_bytes = bool(body.translate(None, _BYTES_OF_PLAIN_NUMBERS + rows.delimiter.encode()))
    if has_other_bytes or _LEADING_ZERO.search(body):
        return None
    import pandas as pd

    separator = r"\s+" if rows.delimiter == " " else rows.delimiter
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return pd.read_csv(io.BytesIO(body), sep=separator, header=None, na_filter=False)
    except (ValueError, Warning):
        return None


def _rank(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each id's position among the distinct ones, and those in order."""
    if ids.min() < 0 or ids.max() > _MOST_SLOTS_PER_END * ids.size:
        import pandas as pd

        positions, labels = pd.factorize(ids.ravel(), sort=True)
        return positions.reshape(ids.shape), labels
    # A plain array stays in cache for longer than a hash table.
    present = np.zeros(ids.max() + 1, bool)
    present[ids] = True
    position_of_id = present.cumsum() - 1
    return position_of_id[ids], np.flatnonzero(present)


def _read_row_by_row(
    rows: Iterable[Row], first_line: int, width: int, columns: Columns, options: ReadOptions
) -> Edges:
    """The careful way, which takes any names and says on which line a fault is."""
    source, target, weight_column = columns
    needed_width = max(width, columns.width)
    weights_are_asked_for = bool(options.weighted or options.weight)
    numbers = Numbers(options)
    position_of: dict[str, int] = {}
    # Arrays take 8 bytes an entry, and lists would keep an object for each weight.
    ends = array("q")
    weights = array("d")
    for line, cells in rows:
        if line < first_line:
            continue
        if len(cells) != width and (filled_width(cells) > width or len(cells) <= max(columns.ends)):
            raise LineError(
                line, f"expected {width} columns like the lines above, found {len(cells)}."
            )
        if len(cells) < needed_width:
            cells = padded(cells, needed_width)
        for name in (cells[source], cells[target]):
            if not name:
                raise LineError(
                    line, "one end of the edge is empty. Fill it in, or remove the row."
                )
            ends.append(position_of.setdefault(name, len(position_of)))
        if weight_column is not None:
            weight = numbers.read(cells[weight_column], line)
            if weights_are_asked_for and not math.isfinite(weight):
                raise LineError(
                    line, "the weight is missing or infinite. Mend it, or leave out --weighted."
                )
            weights.append(weight)

    # A doubtful comma matters only in weights that are used.
    if weights_are_asked_for or _may_be_nearly_complete(len(position_of), len(weights)):
        numbers.settle()
    return encode(
        names=list(position_of),
        ends=np.asarray(ends).reshape(-1, 2),
        weights=np.asarray(weights) if weights else None,
    )


def _may_be_nearly_complete(vertices: int, rows: int) -> bool:
    return rows > FEWEST_PAIRS_TO_JUDGE and vertices**2 < _SQUARED_VERTICES_PER_ROW * rows
