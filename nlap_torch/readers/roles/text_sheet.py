"""A sheet of cells that are all text, as a CSV file or a spreadsheet gives them."""

from collections.abc import Sequence

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.roles.header import split_rows
from nlap_torch.readers.roles.sheet import Sheet
from nlap_torch.readers.roles.votes import Votes
from nlap_torch.readers.tables.cells import Numbers, padded
from nlap_torch.readers.tables.table import Rows, TextTable, text_columns


class TextSheet(Sheet):
    def __init__(self, table: TextTable, votes: Votes, options: ReadOptions) -> None:
        self.notes = []
        table = TextTable(table.lines, votes.as_numbers(table.rows))
        self.header, body, self.width = split_rows(table, options, self.notes)
        if votes.columns:
            self.notes.append(votes.note)
        _require_full_rows(body, self.width)
        self.height = len(body.rows)
        self.lines = body.lines
        self._rows = [padded(cells, self.width) for cells in body.rows]
        self._options = options

    def text(self, column: int) -> list[str]:
        return [cells[column] for cells in self._rows]

    def row_text(self, row: int) -> list[str]:
        return self._rows[row]

    def word_columns(self) -> list[int]:
        return text_columns(self._rows, self.width)

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        self._options.limit_dense(len(rows), len(columns))
        numbers = Numbers(self._options)
        values = np.empty((len(rows), len(columns)))
        for place, row in enumerate(rows):
            cells = self._rows[row]
            values[place] = numbers.read_row([cells[index] for index in columns], self.lines[row])
        numbers.settle()
        return values

    def labels(self, column: int) -> np.ndarray:
        return as_labels(self.text(column))

    def names(self, columns: Sequence[int]) -> np.ndarray | None:
        return as_labels([self.header[index] for index in columns]) if self.header else None


def _require_full_rows(body: TextTable, width: int) -> None:
    if _is_lower_triangle(body.rows):
        return
    for line, cells in zip(body.lines, body.rows, strict=True):
        if len(cells) < width:
            raise LineError(
                line, f"expected {width} columns like the other lines, found {len(cells)}."
            )


def _is_lower_triangle(rows: Rows) -> bool:
    """Whether each row is one cell longer than the row above."""
    lengths = [len(cells) for cells in rows]
    return len(rows) > 1 and lengths == list(range(lengths[0], lengths[-1] + 1))
