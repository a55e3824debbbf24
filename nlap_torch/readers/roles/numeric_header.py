"""A header of numbers looks like a row of values. These are the ways in which it differs."""

from typing import NamedTuple

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.roles.labels import NAME_OF_LABELS
from nlap_torch.readers.tables.cells import filled_width, is_number, is_value
from nlap_torch.readers.tables.table import Rows, Table
from nlap_torch.readers.weights import plain_name

# The first row is compared with so many of those below it.
_ROWS_COMPARED = 50
# It stands out by a trait that at most this share of them have.
_RARE = 0.1
_YEARS = (1700, 2100)
# From so many numbers on, it is no chance if they go in even steps, or if each is above the last.
_FEWEST_IN_STEPS = 4
_FEWEST_RISING = 8
# From so many on, rising is enough to ask about, and whole numbers stand out among fractions.
_FEWEST_TO_DOUBT = 5
_QUESTION = "these numbers may be labels or entries. Pass --header yes or --header no."


def is_header_of_numbers(table: Table, options: ReadOptions, has_names_above: bool) -> bool:
    """Whether the first of these rows, which are mostly numbers, names the columns."""
    top = table.rows[0]
    names = top[: filled_width(top)]
    labels = [cells[0] for cells in table.rows[1:]]
    if len(names) == len(labels) and _count_from_zero_or_one(names):
        return True
    if _ends_with_each_label(names, labels):
        return options.header == "yes" or _labels_a_square(table, names, labels)
    if options.header == "yes" and not has_names_above:
        return True
    is_square = len(table.rows) == len(top) - (not is_number(top[0]))
    return not is_square and _stands_out(table, has_names_above)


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


def _stands_out(table: Table, has_names_above: bool) -> bool:
    top = table.rows[0]
    columns = [index for index, cell in enumerate(top) if is_number(cell)]
    below = [cells for cells in table.rows[1 : _ROWS_COMPARED + 1] if len(cells) >= len(top)]
    if len(columns) < 2 or len(below) < 2:
        return False
    own = _Traits.of([top[index] for index in columns])
    others = [_Traits.of([cells[index] for index in columns]) for cells in below]
    rare = _Traits(*(np.array(own) & (np.mean(others, axis=0) <= _RARE)))

    has_corner = columns[0] > 0
    starts_each_row = all(cells[0] for cells in below)
    corner_names_labels = has_corner and NAME_OF_LABELS.fullmatch(plain_name(top[0]))
    if corner_names_labels and starts_each_row and (own.differ or not is_value(below[0][0])):
        return not has_names_above or own.are_sorted or top[0] == ""
    if rare.are_years and own.are_sorted:
        return True
    if rare.go_in_steps and len(columns) >= _FEWEST_IN_STEPS:
        return rare.are_whole or not has_names_above
    if has_names_above:
        return False
    if rare.are_whole and own.differ and (own.are_sorted or len(columns) >= _FEWEST_TO_DOUBT):
        return len(columns) > 2
    if rare.are_sorted and len(set(top)) >= _FEWEST_RISING:
        return True
    # A word over a column of numbers names it.
    words = [index for index, cell in enumerate(top) if not is_value(cell)]
    if any(all(is_number(cells[index]) for cells in below) for index in words) and own.differ:
        return has_corner and own.are_whole
    if has_corner and rare.are_sorted and len(set(top[1:])) >= _FEWEST_TO_DOUBT:
        raise LineError(table.lines[0], _QUESTION)
    return False


def _labels_a_square(table: Table, names: list[str], labels: list[str]) -> bool:
    """Any symmetric matrix repeats row 1 in column 1, so it takes a corner with no number too."""
    corner = names[0] if len(names) > len(labels) else ""
    # Text in the corner beside fractions is a spoiled entry, and will be reported as one.
    labels_are_fractions = all(is_number(label) and not label.isdigit() for label in labels[:2])
    if is_number(corner) or (corner and labels_are_fractions):
        return False
    if not _diagonal_is_like_corner(table.rows):
        return True
    # The corner may be no corner, but the first entry of a diagonal that is left blank.
    if all(label.isdigit() for label in labels):
        raise LineError(table.lines[0], _QUESTION)
    return not all(map(is_number, labels))


def _count_from_zero_or_one(names: list[str]) -> bool:
    numbers = [str(number) for number in range(len(names) + 1)]
    return names in (numbers[:-1], numbers[1:])


def _ends_with_each_label(names: list[str], labels: list[str]) -> bool:
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    return sorted(names[-len(labels) :]) == sorted(labels)


def _diagonal_is_like_corner(rows: Rows) -> bool:
    diagonal = [cells[index] for index, cells in enumerate(rows) if index < len(cells)]
    return all(cell == rows[0][0] for cell in diagonal)
