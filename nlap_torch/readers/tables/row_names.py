"""R's `write.table` leaves the header one cell short, since the rows' names have no name."""

from collections.abc import Iterable

from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Row, TextRows
from nlap_torch.readers.tables.cells import is_value
from nlap_torch.readers.tables.columns import named_ends
from nlap_torch.readers.tables.table import HEADER_WITHIN, Rows, TextTable, column, overlap

# From this many rows on, a first column that counts 1, 2, 3 needs no other sign of R.
_SURE_OF_COUNTING_ROWS = 10


def with_header_for_row_names(head: TextTable, rows: Iterable[Row]) -> TextTable | None:
    """The `head` of a table's `rows`, with an empty cell before the header if R left one out."""
    # By default, R's files start with a quotation mark.
    quoted = isinstance(rows, TextRows) and rows.content.lstrip().startswith(b'"')
    for position, header in enumerate(head.rows[:HEADER_WITHIN]):
        body = head.rows[position + 1 :]
        if _is_one_cell_short(header, body) and _starts_with_row_names(header, body, quoted):
            return TextTable(head.lines, [*head.rows[:position], ["", *header], *body])
    return None


def _is_one_cell_short(header: list[str], body: Rows) -> bool:
    if len(header) < 2 or any(map(is_value, header)):
        return False
    if any(len(cells) != len(header) + 1 for cells in body):
        return False
    # If the last column is empty, the rows only end with a delimiter.
    return any(cells[-1] for cells in body)


def _starts_with_row_names(header: list[str], body: Rows, quoted: bool) -> bool:
    names = column(body, 0)
    if len(set(names)) < len(names):
        return False
    counts_rows = names == [str(number) for number in range(1, len(names) + 1)]
    if counts_rows and len(body) >= _SURE_OF_COUNTING_ROWS:
        return True
    if quoted:
        return all(name.isdigit() for name in names)
    are_no_vertices = counts_rows or overlap(names, column(body, 1)) == 0
    return are_no_vertices and named_ends(header, ReadOptions()) is not None
