"""A sheet that is a pandas DataFrame, whose header and whose columns' types are known already."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.readers.labels import objects
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import REAL_KINDS
from nlap_torch.readers.roles.sheet import Sheet
from nlap_torch.readers.roles.votes import Votes
from nlap_torch.readers.tables.cells import Numbers
from nlap_torch.readers.tables.table import Rows, text_columns

if TYPE_CHECKING:
    import pandas as pd

# What `pandas.read_csv` calls a column that has no name.
_NO_NAME = re.compile(r"Unnamed: \d+")
# In messages a row goes by the line that it would have in a file, under a header.
_FIRST_LINE = 2


def is_numeric(frame: "pd.DataFrame") -> list[bool]:
    return [dtype.kind in REAL_KINDS for dtype in frame.dtypes]


def only_counts(axis: "pd.Index") -> bool:
    """Whether it is the index that pandas gives to what has none."""
    return axis.name is None and axis.dtype.kind == "i" and np.array_equal(axis, range(len(axis)))


def header_of(frame: "pd.DataFrame") -> list[str]:
    return ["" if _NO_NAME.fullmatch(str(name)) else str(name) for name in frame.columns]


def as_text(frame: "pd.DataFrame") -> Rows:
    """Its cells as they would stand in a file."""
    cells = frame.to_numpy(object, copy=True)
    cells[frame.isna().to_numpy()] = ""
    return [[str(cell).strip() for cell in row] for row in cells.tolist()]


class FrameSheet(Sheet):
    def __init__(self, frame: "pd.DataFrame", votes: Votes, options: ReadOptions) -> None:
        self.height, self.width = frame.shape
        self.lines = range(_FIRST_LINE, _FIRST_LINE + self.height)
        self.header = None if only_counts(frame.columns) else header_of(frame)
        self.index = None if only_counts(frame.index) else objects(frame.index)
        self.notes = [votes.note] if votes.columns else []
        self._frame = frame
        self._is_numeric = is_numeric(frame)
        self._votes = votes
        self._options = options

    def text(self, column: int) -> list[str]:
        cells = [cell for (cell,) in as_text(self._frame.iloc[:, [column]])]
        return list(map(self._votes.as_number, cells)) if column in self._votes.columns else cells

    def row_text(self, row: int) -> list[str]:
        return self._votes.as_numbers(as_text(self._frame.iloc[[row]]))[0]

    def word_columns(self) -> list[int]:
        others = [column for column in range(self.width) if not self._is_numeric[column]]
        return [
            column for column in others if text_columns([[cell] for cell in self.text(column)], 1)
        ]

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        values = np.empty((len(rows), len(columns)))
        is_typed = np.array([self._is_numeric[column] for column in columns], bool)
        typed = self._frame.iloc[list(rows), list(np.array(columns, int)[is_typed])]
        values[:, is_typed] = typed.to_numpy(float, na_value=np.nan)
        numbers = Numbers(self._options)
        for place in np.flatnonzero(~is_typed).tolist():
            cells = self.text(columns[place])
            values[:, place] = [numbers.read(cells[row], self.lines[row]) for row in rows]
        numbers.settle()
        return values

    def labels(self, column: int) -> np.ndarray:
        """`read_csv` makes numbers of a square matrix's row labels, but not of its header."""
        cells = self.text(column)
        if self.header and set(cells) <= set(self._frame.columns):
            return objects(cells)
        return objects(self._frame.iloc[:, column])

    def names(self, columns: Sequence[int]) -> np.ndarray | None:
        if self.header is None and self.index is None and len(columns) == self.width:
            return None
        return objects(self._frame.columns[list(columns)])
