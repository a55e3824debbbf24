"""A matrix written out as a table, with or without labels."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Numbers, Row, filled, is_number, is_value
from nlap_torch.readers.labels import as_labels, skeleton
from nlap_torch.readers.matrices import from_matrix
from nlap_torch.readers.network import Network, count
from nlap_torch.readers.options import LineError, ReadOptions


def read_matrix_table(table: Iterable[Row], options: ReadOptions) -> Network:
    """Titles, then perhaps a header, then rows that may each start with a label."""
    rows = list(table)
    first = _first_data_row(rows, options)
    body, notes = rows[first:], []
    above = rows[first - 1][1] if first else []
    width = max(filled(cells) for _, cells in body)
    header = above[: filled(above)] if filled(above) >= max(2, min(len(body), width - 1)) else []
    width = max(width, len(header))
    if skipped := first - bool(header):
        notes.append(f"{count(skipped, 'line')} above the data skipped")
    starts = [cells[0] for _, cells in body]
    labelled = not all(map(is_value, starts)) or (
        bool(header) and (not header[0] or width == len(body) + 1)
    )
    numbers, values = Numbers(options), np.empty((len(body), width - labelled))
    triangle = [len(cells) for _, cells in body] == list(
        range(len(body[0][1]), len(body[-1][1]) + 1)
    )
    for row, (line, cells) in enumerate(body):
        if len(cells) < width and not (triangle and len(body) > 1):
            raise LineError(
                line, f"expected {width} columns like the other lines, found {len(cells)}."
            )
        values[row] = numbers.read_row((cells + [""] * (width - len(cells)))[labelled:width], line)
    numbers.settle()
    row_labels = as_labels(starts) if labelled else None
    column_labels = as_labels(header[-values.shape[1] :]) if header else None
    network = from_labelled(values, row_labels, column_labels, options)
    return replace(network, notes=notes + network.notes)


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
        raise NlapError("no row holds numbers. If it lists edges, pass --format edgelist.")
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


def from_labelled(
    values: np.ndarray, rows: np.ndarray | None, columns: np.ndarray | None, options: ReadOptions
) -> Network:
    """Match the columns to the rows by label."""
    for labels, size in ((rows, values.shape[0]), (columns, values.shape[1])):
        if labels is not None and len(set(labels.tolist())) != size:
            repeated = [label for label, times in Counter(labels.tolist()).items() if times > 1]
            cause = f"the label {repeated[0]!r} occurs twice" if repeated else "a label is missing"
            raise NlapError(f"{cause}. Give each row and column its own.")
    if rows is None or columns is None:
        return from_matrix(values, columns if rows is None else rows, options)
    position = {label: i for i, label in enumerate(rows.tolist())}
    shared = sum(label in position for label in columns.tolist())
    square = len(rows) == len(columns)
    if square and shared == len(rows):
        ordered_values = np.empty_like(values)
        ordered_values[:, [position[label] for label in columns.tolist()]] = values
        return from_matrix(ordered_values, rows, options)
    if square and (labels := _by_position(rows, columns)) is not None:
        return from_matrix(values, labels, options)
    if not options.align:
        raise NlapError(
            f"it has {len(rows)} rows and {len(columns)} columns, which share {shared} labels, "
            "so it is "
            "not a square matrix on one set of vertices. Pass --align to match them by label, and "
            "--missing zero if absent entries mean no edge."
        )
    for label in columns.tolist():
        position.setdefault(label, len(position))
    aligned = np.full((len(position), len(position)), np.nan)
    aligned[: len(rows), [position[label] for label in columns.tolist()]] = values
    network = from_matrix(aligned, np.fromiter(position, object), options)
    return replace(
        network, notes=[f"rows and columns aligned by label; {shared} are in both", *network.notes]
    )


def _by_position(rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """The real names, if the other side only counts (V1, V2, …) or holds R's mangling of them."""
    for names, other in ((rows, columns), (columns, rows)):
        digits = [re.sub(r"^(V|X|Var)", "", str(label)) for label in other]
        if any(digits == [str(i + start) for i in range(len(other))] for start in (0, 1)):
            return names
    bare = [
        [re.sub(r"^x(?=\d)|\W", "", skeleton(label)) for label in side] for side in (rows, columns)
    ]
    return rows if bare[0] == bare[1] else None
