"""Rows of cells in memory, and what the rules ask about their columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from nlap_torch.readers.parsed import Row
from nlap_torch.readers.tables.cells import MISSING, is_number

Rows = list[list[str]]

# A header is looked for in this many rows. Any above it are titles.
HEADER_WITHIN = 20
# A column names the rows if over this share of its cells differ: a few names may repeat.
NAMING_DISTINCT_SHARE = 0.9
# Two columns whose `overlap` is above this draw on the same names, as an edge's ends do.
SAME_NAMES_OVERLAP = 0.2
# Whether a column is text is judged from at most this many evenly spaced rows.
_ROWS_TO_TELL_TEXT = 50


@dataclass(frozen=True)
class TextTable:
    """Some rows of a file. `rows[i]` holds the cells of its line `lines[i]`."""

    lines: list[int]
    rows: Rows

    @classmethod
    def of(cls, numbered_rows: Iterable[Row]) -> Self:
        """Collect rows as a parser gives them."""
        table = cls(lines=[], rows=[])
        for line, cells in numbered_rows:
            table.lines.append(line)
            table.rows.append(cells)
        return table

    def starting_at(self, position: int) -> "TextTable":
        """Without the rows above this one."""
        return TextTable(self.lines[position:], self.rows[position:])


def column(rows: Rows, index: int) -> list[str]:
    """One column's cells, from the rows that reach it."""
    return [cells[index] for cells in rows if index < len(cells)]


def overlap(one: list[str], other: list[str]) -> float:
    """Of the column with fewer names, the share of the names that the other has too."""
    first = set(one) - MISSING
    second = set(other) - MISSING
    fewest = min(len(first), len(second))
    return len(first & second) / fewest if fewest else 0.0


def text_columns(rows: Rows, width: int) -> list[int]:
    """Those with more words than numbers. A few words among numbers are spoiled entries."""
    step = len(rows) // _ROWS_TO_TELL_TEXT + 1
    sample = rows[::step]
    return [index for index in range(width) if _is_mostly_words(column(sample, index))]


def _is_mostly_words(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    missing = sum(cell.lower() in MISSING for cell in cells)
    words = len(cells) - numbers - missing
    return words > numbers


def names_each_row(cells: list[str]) -> bool:
    """Whether nearly all of a column's cells differ."""
    return len(set(cells)) > NAMING_DISTINCT_SHARE * len(cells)


def stem(name: str) -> str:
    """A name without its digits, which is what s1, s2 and s10 have in common."""
    return "".join(character for character in name.lower() if not character.isdigit())
