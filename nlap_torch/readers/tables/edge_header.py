"""Where an edge list's rows start, below any titles and header, and which columns to read."""

from statistics import mode
from typing import NamedTuple

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.tables.advice import header_or_edge, which_columns
from nlap_torch.readers.tables.cells import filled_width, is_number, is_value
from nlap_torch.readers.tables.columns import Columns, named_ends, numbered_columns
from nlap_torch.readers.tables.ends import ends_by_content
from nlap_torch.readers.tables.table import HEADER_WITHIN, Rows, TextTable, column, text_columns

_FIRST_TWO = Columns(source=0, target=1)


class EdgeLayout(NamedTuple):
    """How an edge list is laid out.

    Attributes:
        first_edge: The position of the first edge among the rows.
        columns: The ends, and the weight if --columns gives it.
        header: The row above the first edge, if it is a header.
    """

    first_edge: int
    columns: Columns
    header: list[str] | None


def find_layout(head: TextTable, options: ReadOptions, *, is_konect: bool) -> EdgeLayout:
    """From a header with known names, or else from what the first rows look like."""
    by_names = _layout_by_names(head.rows, options)
    if by_names:
        return by_names

    numeric = _numeric_columns(head)
    width = len(numeric)
    first_edge, header = _first_edge_and_header(head.rows, numeric, options)
    if header and not options.header and len(header) == width and any(map(is_number, header[:2])):
        raise header_or_edge(head, first_edge - 1)

    if options.columns:
        return EdgeLayout(first_edge, numbered_columns(options, width), header)
    body = head.rows[first_edge:]
    if is_konect or not body:
        return EdgeLayout(first_edge, _FIRST_TWO, header)
    columns = ends_by_content(header, body, numeric)
    if columns is None:
        raise which_columns(header, body)
    return EdgeLayout(first_edge, columns, header)


def _layout_by_names(rows: Rows, options: ReadOptions) -> EdgeLayout | None:
    if options.header == "no":
        return None
    said_to_be_header = options.columns or options.header == "yes"
    for position, cells in enumerate(rows[:HEADER_WITHIN]):
        columns = named_ends(cells, options)
        # Vertices, too, can be called u and v, or node1 and node2.
        if columns and (said_to_be_header or not _joins_known_vertices(cells, columns, rows)):
            return EdgeLayout(first_edge=position + 1, columns=columns, header=cells)
    return None


def _numeric_columns(head: TextTable) -> list[bool]:
    """For each column of a typical edge, whether it holds numbers."""
    # The first third of the rows may be titles.
    body = head.rows[(len(head.rows) + 1) // 3 :]
    width = mode(map(filled_width, body))
    if width < 2:
        raise LineError(
            head.lines[-1],
            "expected an edge or a matrix row, found one column. Check the file, or pass "
            "--delimiter.",
        )
    body = [cells for cells in body if filled_width(cells) == width]
    texts = text_columns(body, width)
    # A column of names may be mostly "-", so missing values say nothing about its kind.
    return [
        index not in texts and any(map(is_number, column(body, index))) for index in range(width)
    ]


def _first_edge_and_header(
    rows: Rows, numeric: list[bool], options: ReadOptions
) -> tuple[int, list[str] | None]:
    # Titles are narrower than the table.
    in_table = [
        position
        for position, cells in enumerate(rows)
        if filled_width(cells) >= len(numeric) or _looks_like_edge(cells, numeric, rows)
    ]
    top = in_table[0]
    first_edge = top
    if options.header != "no":
        edges = (place for place in in_table if _looks_like_edge(rows[place], numeric, rows))
        first_edge = next(edges, top)
    if options.header == "yes":
        first_edge = max(first_edge, top + 1)
    above = first_edge - 1
    return first_edge, rows[above] if above in in_table else None


def _looks_like_edge(cells: list[str], numeric: list[bool], rows: Rows) -> bool:
    """A full row has values in the numeric columns. A shorter one must join known vertices."""
    if filled_width(cells) < len(numeric):
        return not is_number(cells[0]) and _joins_known_vertices(cells, _FIRST_TWO, rows)
    cells_with_kinds = zip(cells, numeric, strict=False)
    return all(is_value(cell) for cell, is_numeric in cells_with_kinds if is_numeric)


def _joins_known_vertices(cells: list[str], columns: Columns, rows: Rows) -> bool:
    """Whether other rows use both of its names."""
    if len(cells) <= max(columns.ends):
        return False
    known = {cell for other in rows if other != cells for cell in other if cell}
    return cells[columns.source] in known and cells[columns.target] in known
