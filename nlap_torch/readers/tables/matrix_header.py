"""What each row of a matrix's table is: a title, the header, or a row of values."""

from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.tables.advice import showing_rows
from nlap_torch.readers.tables.cells import filled_width, is_number, is_value
from nlap_torch.readers.tables.table import Rows, Table


class RowRoles(NamedTuple):
    """A table, cut into its parts from top to bottom.

    Attributes:
        titles: How many rows are skipped at the top.
        header: A name for each column, if there is a header. A name may be empty.
        body: The rows of values.
        width: The number of columns.
    """

    titles: int
    header: list[str] | None
    body: Table
    width: int


def split_rows(table: Table, options: ReadOptions) -> RowRoles:
    """Find the first row of values. The row above it is the header, if it is wide enough."""
    first = _first_row_of_values(table, options)
    body = table.starting_at(first)
    width = max(map(filled_width, body.rows))
    above = table.rows[first - 1] if first else []
    names = above[: filled_width(above)]
    # A header may leave out the corner, or name only as many columns as there are rows.
    fewest_names = max(2, min(len(body.rows), width - 1))
    if len(names) < fewest_names:
        return RowRoles(titles=first, header=None, body=body, width=width)
    width = max(width, len(names))
    # What a short header leaves out is on the left, above the labels.
    header = [""] * (width - len(names)) + names
    return RowRoles(titles=first - 1, header=header, body=body, width=width)


def _first_row_of_values(table: Table, options: ReadOptions) -> int:
    rows = table.rows
    with_values = (position for position, cells in enumerate(rows) if _holds_values(cells, rows))
    first = next(with_values, None)
    if first is None:
        error = NlapError("no row is mostly numbers, so it is no matrix. Leave out --format.")
        raise showing_rows(error, rows)
    if _follows_a_lone_label(rows, first):
        return first - 1
    if options.header == "no" or first == len(rows) - 1:
        return first
    if _starts_with_header_of_numbers(table.starting_at(first), options, is_top_row=first == 0):
        return first + 1
    return first


def _holds_values(cells: list[str], rows: Rows) -> bool:
    """Whether most cells after the first are values, and the row is no title."""
    if len(cells) == 1:
        is_tip_of_triangle = len(rows) > 1 and len(rows[1]) == 2
        return is_tip_of_triangle and is_value(cells[0])
    entries = cells[1:]
    mostly_values = 2 * sum(map(is_value, entries)) > len(entries)
    if not (mostly_values and any(entries)):
        return False
    middle_row = rows[len(rows) // 2]
    if len(cells) >= len(middle_row) or is_value(cells[0]):
        return True
    # A short row such as `Exported on,2024` is a title, unless the table is a triangle.
    return len(rows[-1]) > len(rows[-2])


def _follows_a_lone_label(rows: Rows, position: int) -> bool:
    """A triangle without its diagonal starts with a row that has a label and nothing else."""
    if position < 2:
        return False
    header = rows[position - 2]
    above = rows[position - 1]
    return filled_width(above) == 1 and above[0] in header


def _starts_with_header_of_numbers(table: Table, options: ReadOptions, *, is_top_row: bool) -> bool:
    """A header of numbers looks like data, and any symmetric matrix repeats row 1 in column 1.

    What gives a header away is a corner that holds no number, or being one row too many.
    """
    top = table.rows[0]
    names = top[: filled_width(top)]
    labels = [cells[0] for cells in table.rows[1:]]
    if len(names) == len(labels) and _count_from_zero_or_one(names):
        return True
    repeats_labels = _ends_with_each_label(names, labels)
    if options.header == "yes":
        return repeats_labels or is_top_row
    if not repeats_labels:
        return False

    corner = names[0] if len(names) > len(labels) else ""
    # Text in the corner beside fractions is a spoiled entry, and will be reported as one.
    labels_are_fractions = all(is_number(label) and not label.isdigit() for label in labels[:2])
    if is_number(corner) or (corner and labels_are_fractions):
        return False
    if not _diagonal_is_like_corner(table.rows):
        return True
    # The corner may be no corner, but the first entry of a diagonal that is left blank.
    if all(label.isdigit() for label in labels):
        raise LineError(
            table.lines[0],
            "these numbers may be labels or entries. Pass --header yes or --header no.",
        )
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
