"""A header of numbers looks like a row of values. These are the ways in which it differs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import count_from_zero_or_one
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.roles.labels import is_name_for_labels
from nlap_torch.readers.tables.cells import filled_width, is_number, is_value
from nlap_torch.readers.tables.table import Rows, TextTable, column

# The first row is compared with so many of those below it.
_ROWS_COMPARED = 50
# It stands out by a trait that at most this share of them have.
_RARE = 0.1
_YEARS = (1700, 2100)
# From so many numbers on, it is no chance if they go in even steps, or if each is above the last.
_FEWEST_IN_STEPS = 4
_FEWEST_RISING = 8
# From so many on, even steps need no other sign, rising is enough to ask about, and whole numbers
# stand out among fractions.
_FEWEST_TO_DOUBT = 5
_QUESTION = "these numbers may be labels or entries. Pass --header yes or --header no."


def labels_a_square(table: TextTable, options: ReadOptions) -> bool:
    """Whether the first of these rows, which are mostly numbers, repeats the rows' labels."""
    top = table.rows[0]
    names = top[: filled_width(top)]
    labels = [cells[0] for cells in table.rows[1:]]
    if len(names) == len(labels) and count_from_zero_or_one(names):
        return True
    labels_differ = len(set(labels)) == len(labels) > 1
    if not labels_differ or sorted(names[-len(labels) :]) != sorted(labels):
        return False
    return options.header == "yes" or _has_a_corner(table, names, labels)


def is_header_of_numbers(
    table: TextTable, row: int, options: ReadOptions, notes: list[str]
) -> bool:
    """Whether this row, which is mostly numbers, names the columns in any other way."""
    top = table.rows[row]
    above = table.rows[row - 1] if row else []
    names_above = above if filled_width(above) >= max(2, len(top) // 2) else []
    if options.header == "yes" and not names_above:
        return True
    # A symmetric matrix repeats its first row in its first column of values.
    is_mirrored = any(top[first:] == column(table.rows[row:], first) for first in (0, 1))
    if is_mirrored or not _stands_out(table.starting_at(row), names_above):
        return False
    notes.append(
        f"the numbers on line {table.lines[row]} taken as a header (--header no keeps them)"
    )
    return True


class _Traits(NamedTuple):
    """Of the numbers in a row."""

    are_whole: bool
    differ: bool
    are_sorted: bool
    go_in_steps: bool
    are_years: bool

    @classmethod
    def of(cls, cells: list[str]) -> "_Traits":
        try:
            numbers = np.array([cell.replace(",", ".") for cell in cells], float)
        except ValueError:
            return cls(*[False] * len(cls._fields))
        with np.errstate(invalid="ignore"):
            steps = np.diff(numbers)
        are_whole = bool((numbers == np.rint(numbers)).all())
        return cls(
            are_whole=are_whole,
            differ=len(set(cells)) == len(cells),
            are_sorted=bool(steps.any() and ((steps >= 0).all() or (steps < 0).all())),
            go_in_steps=bool(steps.any() and np.allclose(steps, steps[0])),
            are_years=are_whole and _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1],
        )


class _FirstRow:
    """The first row beside those below it.

    Attributes:
        cells: Its own.
        below: Some of the rows below it.
        columns: Where it has numbers.
        names_above: The row above it, if it would be a second row of the header.
        own: Its traits.
        rare: Those of its traits that the other rows lack.
    """

    def __init__(
        self, cells: list[str], below: Rows, columns: list[int], names_above: list[str]
    ) -> None:
        self.cells = cells
        self.below = below
        self.columns = columns
        self.names_above = names_above
        self.has_corner = columns[0] > 0
        self.own = _Traits.of([cells[index] for index in columns])
        others = [_Traits.of([row[index] for index in columns]) for row in below]
        self.rare = _Traits(*(np.array(self.own) & (np.mean(others, axis=0) <= _RARE)))


def _stands_out(table: TextTable, names_above: list[str]) -> bool:
    """Whether the first row holds years, hours, ids or the like, as the rows below it do not."""
    top = table.rows[0]
    columns = [index for index, cell in enumerate(top) if is_number(cell)]
    below = [cells for cells in table.rows[1 : _ROWS_COMPARED + 1] if len(cells) >= len(top)]
    if len(columns) < 2 or len(below) < 2:
        return False
    row = _FirstRow(top, below, columns, names_above)
    if _has_a_corner_for_labels(row) or _holds_years(row) or _counts_above_fractions(row):
        return True
    if names_above:
        return _numbers_replicates(row)
    if _rises_alone(row) or _holds_ids_above_fractions(row) or _names_a_column_of_ids(row):
        return True
    if row.has_corner and row.rare.are_sorted and len(set(top[1:])) >= _FEWEST_TO_DOUBT:
        raise LineError(table.lines[0], _QUESTION)
    return False


def _has_a_corner_for_labels(row: _FirstRow) -> bool:
    """It is empty, or says `gene` or the like, where every other row has a label."""
    corner = row.cells[0]
    if not (row.has_corner and is_name_for_labels(corner) and all(cells[0] for cells in row.below)):
        return False
    could_be_names = row.own.differ or not is_value(row.below[0][0])
    return could_be_names and (not row.names_above or row.own.are_sorted or not corner)


def _holds_years(row: _FirstRow) -> bool:
    return row.rare.are_years and row.own.are_sorted


def _counts_above_fractions(row: _FirstRow) -> bool:
    return row.rare.go_in_steps and row.rare.are_whole and len(row.columns) >= _FEWEST_IN_STEPS


def _numbers_replicates(row: _FirstRow) -> bool:
    """It counts from 1 within each of the groups that the row above names, or across them all."""
    groups = [name for name in row.names_above[1:] if name]
    if len(set(groups)) >= len(row.columns) or len(row.columns) < _FEWEST_IN_STEPS:
        return False
    numbers = [row.cells[index] for index in row.columns]
    if not all(map(str.isdecimal, numbers)) or len(set(numbers)) == 1:
        return False
    counts = [0, *map(int, numbers)]
    return all(later in (1, earlier + 1) for earlier, later in pairwise(counts))


def _rises_alone(row: _FirstRow) -> bool:
    if row.rare.go_in_steps and len(row.columns) >= _FEWEST_TO_DOUBT:
        return True
    return row.rare.are_sorted and len(set(row.cells)) >= _FEWEST_RISING


def _holds_ids_above_fractions(row: _FirstRow) -> bool:
    fewest = _FEWEST_IN_STEPS - 1 if row.own.are_sorted else _FEWEST_TO_DOUBT
    return row.rare.are_whole and row.own.differ and len(row.columns) >= fewest


def _names_a_column_of_ids(row: _FirstRow) -> bool:
    """It starts with a word, where the other rows start with a number."""
    over_numbers = not is_value(row.cells[0]) and all(is_number(cells[0]) for cells in row.below)
    return over_numbers and row.own.differ and row.own.are_whole


def _has_a_corner(table: TextTable, names: list[str], labels: list[str]) -> bool:
    """Any symmetric matrix repeats row 1 in column 1, so it takes a corner with no number too."""
    corner = names[0] if len(names) > len(labels) else ""
    # Text in the corner beside fractions is a spoiled entry, and will be reported as one.
    labels_are_fractions = all(is_number(label) and not label.isdigit() for label in labels[:2])
    if is_number(corner) or (corner and labels_are_fractions):
        return False
    diagonal = [cells[index] for index, cells in enumerate(table.rows) if index < len(cells)]
    if len(set(diagonal)) > 1:
        return True
    # The corner may be no corner, but the first entry of a diagonal that is left blank.
    if all(label.isdigit() for label in labels):
        raise LineError(table.lines[0], _QUESTION)
    return not all(map(is_number, labels))
