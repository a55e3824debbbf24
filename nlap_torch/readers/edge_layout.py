"""Where an edge list's rows start, below any titles and header, and which columns to read."""

from collections import Counter
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Row, filled, is_number, is_value
from nlap_torch.readers.edge_columns import Columns, named_columns, numbered_columns
from nlap_torch.readers.options import LineError, ReadOptions

_HEADER_WITHIN = 20


class Layout(NamedTuple):
    """`first` is the position of the first edge among the rows."""

    first: int
    columns: Columns
    header: list[str] | None


def find_layout(head: list[Row], options: ReadOptions, konect: bool) -> Layout:
    """From the first rows of the table."""
    return _from_names(head, options) or _from_shape(head, options, konect)


def header_or_edge(row: Row) -> LineError:
    """The question that only the user can answer."""
    return LineError(
        row[0], f"{row[1][:3]} may be a header or an edge. Pass --header yes or --header no."
    )


def _from_names(head: list[Row], options: ReadOptions) -> Layout | None:
    for position, (_, cells) in enumerate(head[:_HEADER_WITHIN] if options.header != "no" else []):
        columns = named_columns(cells, options)
        # Vertices, too, can be called u and v, or node1 and node2.
        if columns and (options.columns or not _is_edge(cells, columns, head)):
            if options.weighted and not options.columns and len(cells) == 3 and all(cells):
                columns = columns._replace(weight=3 - columns.source - columns.target)
            return Layout(position + 1, columns, cells)
    return None


def _is_edge(cells: list[str], columns: Columns, head: list[Row]) -> bool:
    """Whether other rows use both of its names."""
    names = {cell for _, row in head if row != cells for cell in row}
    return len(cells) > max(columns[:2]) and {
        cells[columns.source],
        cells[columns.target],
    } <= names - {""}


def _from_shape(head: list[Row], options: ReadOptions, konect: bool) -> Layout:
    body = [cells for _, cells in head[(len(head) + 1) // 3 :]]
    width = Counter(map(filled, body)).most_common(1)[0][0]
    if width < 2:
        raise LineError(
            head[-1][0],
            "expected an edge or a matrix row, found one column. Check the file, or pass "
            "--delimiter.",
        )
    body = [cells for cells in body if filled(cells) == width]
    numeric = [2 * sum(is_value(cells[i]) for cells in body) > len(body) for i in range(width)]

    def is_data(cells: list[str]) -> bool:
        if filled(cells) < width:
            return not is_number(cells[0]) and _is_edge(cells, Columns(0, 1, None), head)
        return all(is_value(cell) for cell, number in zip(cells, numeric, strict=False) if number)

    wide = [i for i, (_, cells) in enumerate(head) if filled(cells) >= width or is_data(cells)]
    first = next((i for i in wide if is_data(head[i][1]) or options.header == "no"), wide[0])
    if options.header == "yes":
        first = max(first, wide[0] + 1)
    header = head[first - 1][1] if first - 1 in wide else None
    if header and not options.header and len(header) == width and any(map(is_number, header[:2])):
        raise header_or_edge(head[first - 1])
    if options.columns:
        return Layout(first, numbered_columns(options, width), header)
    # Two ends of one kind, and then numbers. A blank name is the index column of pandas or R.
    plain = (
        numeric[0] == numeric[1] and all(numeric[2:]) and (width == 3 or konect or not numeric[0])
    )
    if (header and not all(header[:2])) or not (width == 2 or plain):
        raise NlapError(
            f"it has {width} columns, and is neither a square matrix nor plainly an edge list. "
            "If two of its columns are the vertices, name them, as in --columns 1,2."
        )
    return Layout(first, Columns(0, 1, 2 if width > 2 else None), header)
