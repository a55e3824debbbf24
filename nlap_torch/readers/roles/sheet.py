"""A table whose rows and columns have no roles yet."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np


class Sheet(ABC):
    """What is below any header. Rows and columns are given by their positions, from 0.

    Attributes:
        height: The number of rows.
        width: The number of columns.
        lines: The line by which an error calls each row.
        header: Each column's name as text, if they have names. A name may be empty.
        index: The rows' labels, if they are given apart from the columns.
        notes: What was assumed in getting this far.
    """

    height: int
    width: int
    lines: Sequence[int]
    header: list[str] | None
    index: np.ndarray | None = None
    notes: list[str]

    @abstractmethod
    def text(self, column: int) -> list[str]:
        """A column's cells as they would stand in a file."""

    @abstractmethod
    def row_text(self, row: int) -> list[str]:
        """The same for a row."""

    @abstractmethod
    def word_columns(self) -> list[int]:
        """Those with more words than numbers."""

    @abstractmethod
    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """With NaN where a cell is missing.

        Raises:
            NoNumberError: If a cell is no number.
        """

    @abstractmethod
    def labels(self, column: int) -> np.ndarray:
        """A column's cells as the labels of the rows."""

    @abstractmethod
    def names(self, columns: Sequence[int]) -> np.ndarray | None:
        """The labels of these columns, if they have any."""
