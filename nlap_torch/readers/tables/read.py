"""From cells, out of text or a spreadsheet, to edges or a grid of numbers."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions, Shape
from nlap_torch.readers.parsed import Cells, Edges, Grid, Row
from nlap_torch.readers.roles.decide import grid_of
from nlap_torch.readers.roles.text_sheet import TextSheet
from nlap_torch.readers.roles.votes import Votes
from nlap_torch.readers.tables.edge_list import read_edge_list
from nlap_torch.readers.tables.long_form import widened
from nlap_torch.readers.tables.row_names import with_header_for_row_names
from nlap_torch.readers.tables.shape import ROWS_TO_TELL_SHAPE, rows_in_head, shape_of
from nlap_torch.readers.tables.table import TextTable


def read_cells(cells: Cells, options: ReadOptions) -> Edges | Grid:
    """Decide from a table's first rows what it holds, and read it as that."""
    options.used.add("header")
    if cells.named:
        options = replace(options, header="yes")
    head = _head_of(cells.rows)
    mended = None
    if options.header != "no":
        mended = with_header_for_row_names(head, cells.rows)
    head = mended or head

    votes = Votes(head.rows[min(len(head.rows), ROWS_TO_TELL_SHAPE) // 2 :])
    if shape_of(votes.as_numbers(head.rows), options) is Shape.MATRIX:
        table = TextTable.of(cells.rows)
        table.rows[: len(head.rows)] = head.rows
        return grid_of(TextSheet(table, votes, options), options)
    edges = read_edge_list(cells.rows, head, options)
    if mended:
        edges.notes.append("the header is one cell short, so the first column is R's row names")
    return widened(edges, options) or edges


def _head_of(rows: Iterable[Row]) -> TextTable:
    """The first rows, from which the guesses are made."""
    head = TextTable.of(islice(rows, ROWS_TO_TELL_SHAPE))
    if not head.rows:
        raise NlapError("it holds no data. Check the export that made it.")
    if len(head.rows) < ROWS_TO_TELL_SHAPE:
        return head
    return TextTable.of(islice(rows, rows_in_head(width=len(head.rows[-1]))))
