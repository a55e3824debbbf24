"""A matrix written out as a table, with or without labels."""

import numpy as np

from nlap_torch.errors import count
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.tables.cells import Numbers, padded
from nlap_torch.readers.tables.matrix_header import split_rows
from nlap_torch.readers.tables.roles import column_roles
from nlap_torch.readers.tables.table import Rows, Table


def read_matrix(table: Table, options: ReadOptions) -> Grid:
    """Decide what each row and each column is, and then read the values and their labels."""
    notes: list[str] = []
    titles, header, body, width = split_rows(table, options)
    if titles:
        notes.append(f"{count(titles, 'line')} above the data skipped")
    roles = column_roles(body.rows, header, width, options, notes)

    grid = Grid(_read_values(body, roles.values, width, options), notes=notes)
    if roles.label is not None:
        grid.rows = as_labels([padded(cells, width)[roles.label] for cells in body.rows])
    if header:
        grid.columns = as_labels([header[index] for index in roles.values])
    return grid


def _read_values(body: Table, columns: list[int], width: int, options: ReadOptions) -> np.ndarray:
    numbers = Numbers(options)
    values = np.empty((len(body.rows), len(columns)))
    rows_may_be_short = _is_lower_triangle(body.rows)
    for row, (line, cells) in enumerate(zip(body.lines, body.rows, strict=True)):
        if len(cells) < width and not rows_may_be_short:
            raise LineError(
                line, f"expected {width} columns like the other lines, found {len(cells)}."
            )
        cells = padded(cells, width)
        values[row] = numbers.read_row([cells[index] for index in columns], line)
    numbers.settle()
    return values


def _is_lower_triangle(rows: Rows) -> bool:
    """Whether each row is one cell longer than the row above."""
    lengths = [len(cells) for cells in rows]
    return len(rows) > 1 and lengths == list(range(lengths[0], lengths[-1] + 1))
