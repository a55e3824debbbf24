"""What each row of a table of text is: a title, a header, a row of values, or a footnote."""

import re
from itertools import islice, product, takewhile

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.roles.numeric_header import is_header_of_numbers, labels_a_square
from nlap_torch.readers.tables.advice import showing_rows
from nlap_torch.readers.tables.cells import filled_width, is_number, is_value, padded
from nlap_torch.readers.tables.table import Rows, TextTable, text_columns

# A footnote has words with spaces between them, or starts with a mark.
_FOOTNOTE = re.compile(r"\W.*|\S+\s.*")
# A row above the header names groups of columns if it has this many names after the first cell.
_FEWEST_GROUPS = 2
_MOST_LEVELS = 5
# Fewer columns of small counts may be every combination by chance.
_FEWEST_COMBINATIONS = 8


def split_rows(
    table: TextTable, options: ReadOptions, notes: list[str]
) -> tuple[list[str] | None, TextTable, int]:
    """Any header, the rows of values and the number of columns, without titles and footnotes.

    The rows above the first row of values are the header, if they are wide enough.
    """
    first = _first_row_of_values(table, options, notes)
    body = _without_footnotes(table.starting_at(first), notes)
    width = max(map(filled_width, body.rows))
    above = table.rows[:first]
    # Under several header rows, pandas gives the name of the labels a row of its own.
    corner = ""
    if len(above) > 2 and filled_width(above[-1]) == 1 and filled_width(above[-2]) == width:
        corner = above.pop()[0]

    names = above[-1][: filled_width(above[-1])] if above else []
    header = None
    # A header may leave out the corner, or name only as many columns as there are rows.
    if len(names) >= max(2, min(len(body.rows), width - 1)):
        width = max(width, len(names))
        # What a short header leaves out is on the left, above the labels.
        is_short = len(above[-1]) < len(body.rows[-1]) or is_value(
            padded(body.rows[-1], width)[width - 1]
        )
        levels = [[""] * (width - len(names)) + names if is_short else padded(names, width)]
        above.pop()
        while above and _names_groups(above[-1], width):
            levels.insert(0, padded(above.pop(), width)[:width])
        header = _as_one_header(levels, notes)
        header[0] = corner or header[0]
    if above:
        notes.insert(0, f"{count(len(above), 'line')} above the data skipped")
    return header, body, width


def _without_footnotes(body: TextTable, notes: list[str]) -> TextTable:
    end = len(body.rows)
    while end > 2 and _is_a_footnote(body.rows[end - 1], width=len(body.rows[0])):
        end -= 1
    if end < len(body.rows):
        notes.append(f"{count(len(body.rows) - end, 'line')} below the data skipped")
    return TextTable(body.lines[:end], body.rows[:end])


def _is_a_footnote(cells: list[str], width: int) -> bool:
    """One with commas of its own has been split, and is told from a row by its colon."""
    if filled_width(cells) < width / 2 and ": " in cells[0]:
        return True
    return len(cells) == 1 and bool(_FOOTNOTE.fullmatch(cells[0]))


def _names_groups(cells: list[str], width: int) -> bool:
    """A title's words keep to the left. A group's name stands over its first column, or all."""
    names = [cell for cell in cells[1:] if cell]
    return len(cells) >= width and len(names) >= _FEWEST_GROUPS and 3 * filled_width(cells) > width


def _as_one_header(levels: Rows, notes: list[str]) -> list[str]:
    """The lowest row that tells the columns apart, or else all of them joined."""
    if len(levels) == 1:
        return levels[0]
    for names in reversed(levels):
        if all(names[1:]) and len(set(names)) == len(names):
            notes.append(
                f"of {len(levels)} header rows, the one with {names[1]!r} names the columns"
            )
            return names
    notes.append(f"{len(levels)} header rows joined")
    filled = [_with_merged_cells_filled(names) for names in levels[:-1]]
    return [" ".join(filter(None, parts)) for parts in zip(*filled, levels[-1], strict=True)]


def _with_merged_cells_filled(names: list[str]) -> list[str]:
    """A merged cell has its name in its first column alone. The corner's goes no further."""
    filled = names[:2]
    for name in names[2:]:
        filled.append(name or filled[-1])
    return filled


def _first_row_of_values(table: TextTable, options: ReadOptions, notes: list[str]) -> int:
    rows = table.rows
    later = rows[len(rows) // 2 :]
    texts = set(text_columns(later, max(map(len, later))))
    with_values = (place for place, cells in enumerate(rows) if _holds_values(cells, texts, rows))
    first = next(with_values, None)
    if first is None:
        remedy = "Leave out --format." if options.format else "Give a table of numbers."
        error = NlapError(f"no row is mostly numbers, so it is no matrix. {remedy}")
        raise showing_rows(error, rows)
    if _follows_a_lone_label(rows, first):
        return first - 1
    if options.header == "no" or first == len(rows) - 1:
        return first
    if labels_a_square(table.starting_at(first), options):
        return first + 1
    end = _end_of_levels(rows)
    if end > first:
        return next(place for place in (first, *with_values) if place >= end)
    while first < len(rows) - 1 and is_header_of_numbers(table, first, options, notes):
        following = next(with_values, first + 1)
        # Rows with no value at all are data, unless they are under several rows of names.
        first = following if first or any(rows[first + 1][1:]) else first + 1
    return first


def _end_of_levels(rows: Rows) -> int:
    """The row after the levels of a pandas MultiIndex, which follow any titles. Or 0.

    Their cells repeat. Rows of values may do that too, so the last level has to be words or have
    no label, or the columns have to be every combination of the levels, in order.
    """
    levels = []
    width = len(rows[len(rows) // 2])
    titles = len(list(takewhile(lambda cells: 2 * filled_width(cells) < width, rows)))
    for row in rows[titles : min(titles + _MOST_LEVELS, len(rows) // 2)]:
        cells = row[1 : filled_width(row)]
        if not cells or is_number(row[0]) or not all(cells) or 2 * len(set(cells)) > len(cells):
            return 0
        levels.append(cells)
        columns = list(zip(*levels, strict=False))
        if len(set(columns)) == len(cells):
            combinations = islice(product(*map(dict.fromkeys, levels)), len(columns) + 1)
            is_factorial = len(cells) >= _FEWEST_COMBINATIONS and columns == list(combinations)
            lacks_label = not row[0] and not is_value(rows[-1][0])
            are_levels = is_factorial or lacks_label or not any(map(is_value, cells))
            return titles + len(levels) if are_levels else 0
    return 0


def _holds_values(cells: list[str], texts: set[int], rows: Rows) -> bool:
    """Whether it has numbers where later rows have them, and is no title."""
    if len(cells) == 1:
        is_tip_of_triangle = len(rows) > 1 and len(rows[1]) == 2
        return is_tip_of_triangle and is_value(cells[0])
    entries = [cell for index, cell in enumerate(cells) if index and index not in texts and cell]
    words = sum(not is_value(cell) for cell in entries)
    if not entries or (words and words >= sum(map(is_number, entries))):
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
