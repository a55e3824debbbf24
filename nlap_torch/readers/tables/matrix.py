"""A matrix written out as a table, with or without labels."""

import re
from collections.abc import Iterable

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.labels import as_labels, is_whole
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Grid, Row
from nlap_torch.readers.tables.advice import column, shown
from nlap_torch.readers.tables.cells import Numbers, filled, is_number, is_value
from nlap_torch.readers.weights import is_time, plain_name

_NAMING = re.compile(r"(.*id|index|genes?|probes?(et)?|names?|samples?|rows?|labels?|subjects?)?")


def text_columns(rows: list[list[str]], width: int) -> list[int]:
    """Those that are mostly words. A few words in a column of numbers are spoiled entries."""
    rows = rows[:: len(rows) // 50 + 1]
    cells = (
        [cell for cell in column(rows, i) if is_number(cell) or not is_value(cell)]
        for i in range(width)
    )
    return [i for i, part in enumerate(cells) if 2 * sum(map(is_number, part)) < len(part)]


def read_matrix_table(table: Iterable[Row], options: ReadOptions) -> Grid:
    """Titles, then perhaps a header, then rows with perhaps a label and other text."""
    rows = list(table)
    first = _first_data_row(rows, options)
    body, notes = rows[first:], []
    above, cells_of = rows[first - 1][1] if first else [], [cells for _, cells in rows[first:]]
    width = max(map(filled, cells_of))
    header = above[: filled(above)] if filled(above) >= max(2, min(len(body), width - 1)) else []
    width = max(width, len(header))
    if skipped := first - bool(header):
        notes.append(f"{count(skipped, 'line')} above the data skipped")
    names = [""] * (width - len(header)) + header
    texts = text_columns(cells_of, width)
    label = _label_column(cells_of, names if header else None, texts, options, notes)
    kept = [i for i in range(width) if i != label and i not in texts]
    if dropped := [repr(names[i]) if names[i] else str(i + 1) for i in texts if i != label]:
        notes.append(f"{count(len(dropped), 'text column')} left out: {', '.join(dropped[:5])}")
    numbers, values = Numbers(options), np.empty((len(body), len(kept)))
    lengths = list(map(len, cells_of))
    triangle = len(body) > 1 and lengths == list(range(lengths[0], lengths[-1] + 1))
    for row, (line, cells) in enumerate(body):
        if len(cells) < width and not triangle:
            raise LineError(
                line, f"expected {width} columns like the other lines, found {len(cells)}."
            )
        cells = cells + [""] * (width - len(cells))
        values[row] = numbers.read_row([cells[i] for i in kept], line)
    numbers.settle()
    row_labels = None if label is None else as_labels([(c + [""] * width)[label] for c in cells_of])
    return Grid(
        values, row_labels, as_labels([names[i] for i in kept]) if header else None, notes=notes
    )


def _label_column(
    body: list[list[str]],
    names: list[str] | None,
    texts: list[int],
    options: ReadOptions,
    notes: list[str],
) -> int | None:
    """The column that repeats the header, else the first with a name for each row."""
    options.used.add("row_labels")
    if options.row_labels:
        return 0 if options.row_labels == "yes" else None
    starts = column(body, 0)
    candidates = {i: set(column(body, i)) for i in dict.fromkeys([*texts, 0])}
    for i, labels in candidates.items():
        if names and len(labels) == len(body) and labels <= set(names[:i] + names[i + 1 :]):
            return i
    numbered = names is not None and (not names[0] or len(names) == len(body) + 1 + len(texts))
    if texts and (texts[0] == 0 or not numbered):
        return max(texts, key=lambda i: len(candidates[i]) > 0.9 * len(body))
    if not all(map(is_value, starts)) and 2 * sum(map(is_number, starts)) <= len(starts) + 1:
        return 0
    if numbered and (not names or not names[0] or all(map(is_whole, starts))):
        return 0
    if not names or len(candidates[0]) < 0.9 * len(body):
        return None
    fractions = any(
        is_number(cell) and not is_whole(cell) for cells in body[:20] for cell in cells[1:]
    )
    whole = all(cell.isdecimal() for cell in starts)
    naming = _NAMING.fullmatch(plain_name(names[0])) or is_time(names[0], starts)
    if naming or (whole and (fractions or (np.diff(list(map(int, starts))) == 1).all())):
        notes.append(
            f"the column {names[0]!r} taken as the rows' labels (--row-labels no keeps it)"
        )
        return 0
    return None


def _first_data_row(rows: list[Row], options: ReadOptions) -> int:
    def holds_values(cells: list[str]) -> bool:
        if len(cells) == 1:
            return is_value(cells[0]) and len(rows[min(1, len(rows) - 1)][1]) == 2
        numbers = sum(map(is_value, cells[1:]))
        # `Exported on,2024` is a title, unless it starts a triangle.
        wide = len(cells) >= len(rows[len(rows) // 2][1]) or len(rows[-1][1]) > len(rows[-2][1])
        return 2 * numbers > len(cells) - 1 and any(cells[1:]) and (wide or is_value(cells[0]))

    first = next((i for i, (_, cells) in enumerate(rows) if holds_values(cells)), None)
    if first is None:
        error = NlapError("no row is mostly numbers, so it is no matrix. Leave out --format.")
        raise shown(error, [cells for _, cells in rows])
    # A triangle without its diagonal starts with a row that has a label and nothing else.
    if (
        first > 1
        and filled(rows[first - 1][1]) == 1
        and rows[first - 1][1][0] in rows[first - 2][1]
    ):
        return first - 1
    if options.header == "no" or first + 1 == len(rows):
        return first
    return first + _is_numeric_header(rows[first:], options.header == "yes", bool(first))


def _is_numeric_header(rows: list[Row], told: bool, titled: bool) -> bool:
    """A header of numbers looks like data, and any symmetric matrix repeats row 1 in column 1.

    What gives a header away is a corner that holds no number, or being one row too many.
    """
    (line, cells), below = rows[0], [cells[0] for _, cells in rows[1:]]
    names = cells[: filled(cells)]
    if len(names) == len(below) and names in (
        [str(i + start) for i in range(len(below))] for start in (0, 1)
    ):
        return True
    repeats = len(set(below)) == len(below) > 1 and sorted(names[-len(below) :]) == sorted(below)
    if told:
        return repeats or not titled
    corner = names[0] if len(names) > len(below) else ""
    # Text in the corner beside fractions is a spoiled entry, and will be reported as one.
    fractions = all(is_number(name) and not name.isdigit() for name in below[:2])
    if not repeats or is_number(corner) or (corner and fractions):
        return False
    blank_diagonal = all(row[i : i + 1] in ([], [cells[0]]) for i, (_, row) in enumerate(rows))
    if blank_diagonal and all(name.isdigit() for name in below):
        raise LineError(
            line, "these numbers may be labels or entries. Pass --header yes or --header no."
        )
    return not blank_diagonal or not all(map(is_number, below))
