"""Which cells of a sparse two-mode input are missing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nlap_torch.find.blocks import Members


@dataclass(frozen=True, eq=False)
class Gaps:
    """Lines that lack the same cells share a pattern, so a large block of gaps takes little room.

    Attributes:
        rows: Each row's pattern, numbered from 0.
        columns: Each column's. With one mode it is the same as `rows`.
        known: Whether a cell is known, by the patterns of its row and of its column.
    """

    rows: np.ndarray
    columns: np.ndarray
    known: np.ndarray

    @classmethod
    def none(cls, height: int, width: int) -> Self:
        return cls(np.zeros(height, np.intp), np.zeros(width, np.intp), np.ones((1, 1), bool))

    @classmethod
    def of(cls, missing: np.ndarray) -> Self:
        """From a mask of the rows by the columns."""
        by_row, rows = np.unique(~missing, axis=0, return_inverse=True)
        known, columns = np.unique(by_row, axis=1, return_inverse=True)
        return cls(rows, columns, known)

    def with_block(self, block: Members) -> "Gaps":
        """With that block's cells missing too."""
        row_codes, rows = _split_patterns(self.rows, block.rows)
        column_codes, columns = _split_patterns(self.columns, block.columns)
        known_before = self.known[np.ix_(row_codes // 2, column_codes // 2)]
        in_block = np.outer(row_codes % 2, column_codes % 2).astype(bool)
        return Gaps(rows, columns, known_before & ~in_block)

    def among(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether each cell of these rows and columns is missing."""
        return ~self.known[np.ix_(self.rows[rows], self.columns[columns])]

    def count(self, rows: np.ndarray, columns: np.ndarray) -> int:
        """How many cells of these rows and columns are missing."""
        height, width = self.known.shape
        of_rows = np.bincount(self.rows[rows], minlength=height)
        of_columns = np.bincount(self.columns[columns], minlength=width)
        return int(of_rows @ ~self.known @ of_columns)


def _split_patterns(patterns: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes that occur, as twice a pattern plus 1 for a member, and each line's among them."""
    codes = 2 * patterns
    codes[members] += 1
    return np.unique(codes, return_inverse=True)
