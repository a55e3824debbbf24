"""A user's table of features, with its rows matched to vertices and its columns to a model's."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.errors import LineError, naming_source
from nlap_torch.readers.formats.delimited import Delimited
from nlap_torch.readers.labels import tidy
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read_bytes
from nlap_torch.readers.tables.cells import Numbers, is_number
from nlap_torch.readers.text import to_utf8
from nlap_torch.sigma.feature_names import columns_for


class Features(NamedTuple):
    """Each vertex's features, (n, d), and what was assumed in matching them."""

    values: np.ndarray
    notes: list[str]


class _Table(NamedTuple):
    """As it was given. `labels` is None if the rows have none, and `names` if the columns."""

    labels: list[str] | None
    names: list[str] | None
    rows: Sequence[Sequence[Any]]
    lines: Sequence[int]


def read_features(
    given: object, labels: np.ndarray, trained: Sequence[str], options: ReadOptions
) -> Features:
    """Read the features of each vertex.

    Args:
        given: A text table whose first column holds labels; a DataFrame with the labels as its
            index or its first column; a mapping from labels to rows; or an array in their order.
        labels: The vertices' names, of shape (n,).
        trained: The names of the model's features.
        options: The user's flags, of which `encoding` and `decimal` apply to a file.

    Raises:
        NlapError: If a vertex has no row or two, a column is missing, or a cell is no number.
    """
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else "The features"
    options = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    try:
        table = _as_table(given, trained, options)
        if not len(table.rows):
            raise NlapError("it has no rows. Give one for each vertex.")
        table = _with_any_later_labels(table, labels, trained)
        columns = columns_for(trained, table.names, len(table.rows[0]))
        rows = _rows_for(labels, table)
        values = _numbers_in(table, rows, columns, trained, options)
    except NlapError as error:
        raise naming_source(name, error) from error

    notes = []
    if table.names is None or not set(trained) <= set(table.names):
        notes.append("the columns of the features are taken in their order")
    if table.labels is None:
        notes.append("the rows of the features are taken in the order of the vertices")
    if len(table.rows) > len(labels):
        notes.append(f"{count(len(table.rows) - len(labels), 'row')} of features name no vertex")
    return Features(values, notes)


def _as_table(given: Any, trained: Sequence[str], options: ReadOptions) -> _Table:
    if isinstance(given, str | os.PathLike):
        return _read_file(given, trained, options)
    if hasattr(given, "columns") and hasattr(given, "index"):
        return _of_frame(given, trained)
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        names = list(dict.fromkeys(name for row in given.values() for name in row))
        cells = [[row.get(name) for name in names] for row in given.values()]
        return _Table(list(map(str, given)), list(map(str, names)), cells, lines=[])
    labels = [str(label) for label in given] if isinstance(given, Mapping) else None
    try:
        values = list(given.values()) if labels is not None else given
        rows = np.array(values.tolist() if hasattr(values, "tolist") else values, dtype=object)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2:
        raise NlapError("give a table with a row of features for each vertex.")
    return _Table(labels, None, rows.tolist(), lines=[])


def _of_frame(frame: Any, trained: Sequence[str]) -> _Table:
    """Where its index only counts the rows, a first column that is no feature holds the labels."""
    names = [str(name) for name in frame.columns]
    rows = frame.to_numpy(dtype=object).tolist()
    only_counts = list(frame.index) == list(range(len(frame)))
    has_others = only_counts and len(names) > len(trained)
    if has_others and names[0] in trained:
        return _Table(None, names, rows, lines=[])
    if has_others:
        return _Table([str(row[0]) for row in rows], names[1:], [row[1:] for row in rows], [])
    return _Table([str(label) for label in frame.index], names, rows, lines=[])


def _read_file(
    path: str | os.PathLike[str], trained: Sequence[str], options: ReadOptions
) -> _Table:
    if os.fspath(path).lower().endswith((".xlsx", ".parquet", ".npy", ".npz")):
        raise NlapError("features are read from a text table. Save it as CSV.")
    text = to_utf8(read_bytes(path), options, notes=[])
    numbered = list(Delimited(text, options))
    # Whatever stands above the first row with a number is a title, and lastly the header.
    header = None
    body = []
    for place, (_, cells) in enumerate(numbered):
        if _is_data(cells, trained):
            body = numbered[place:]
            break
        header = cells
    if not body:
        return _Table(None, None, [], [])
    lines = [line for line, _ in body]
    rows = [cells for _, cells in body]
    width = len(rows[0])
    for line, cells in body:
        if len(cells) != width:
            raise LineError(line, f"it has {len(cells)} cells, and the first row has {width}.")
    if header is not None and len(header) == width - 1:  # R leaves the labels' column unnamed.
        header = ["", *header]
    if header is not None and len(header) != width:
        raise NlapError(f"its header has {len(header)} cells, and its first row has {width}.")

    is_unlabelled = width <= len(trained) if header is None else header[0] in trained
    if is_unlabelled:
        return _Table(None, header, rows, lines)
    labels = [cells[0] for cells in rows]
    return _Table(labels, header and header[1:], [cells[1:] for cells in rows], lines)


def _is_data(cells: Sequence[str], trained: Sequence[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, …, after an empty cell."""
    counts_columns = list(cells) == ["", *map(str, range(len(cells) - 1))]
    return not (counts_columns or set(trained) <= set(cells)) and any(map(is_number, cells))


def _with_any_later_labels(table: _Table, labels: np.ndarray, trained: Sequence[str]) -> _Table:
    """A column that is no feature and names every vertex holds the labels, wherever it stands."""
    if table.names is None or not set(trained) <= set(table.names):
        return table
    wanted = {tidy(str(label)) for label in labels.tolist()}
    others = [place for place, name in enumerate(table.names) if name not in trained]
    columns = [[str(row[place]) for row in table.rows] for place in others]
    if table.labels is not None:
        columns.insert(0, table.labels)
    fitting = [column for column in columns if wanted <= set(map(tidy, column))]
    if any(column != fitting[0] for column in fitting):
        raise NlapError("two of its columns could each be the labels. Keep one.")
    if fitting:
        return table._replace(labels=fitting[0])
    if table.labels is None and columns:
        raise NlapError("none of its columns names every vertex. Put the labels in the first.")
    return table


def _rows_for(labels: np.ndarray, table: _Table) -> list[int]:
    if table.labels is None:
        if len(table.rows) != len(labels):
            raise NlapError(
                f"it has {count(len(table.rows), 'row')} and no labels, for {len(labels):,} "
                "vertices. Give a row for each, with its label in the first column."
            )
        return list(range(len(labels)))
    places: dict[str, int] = {}
    for place, label in enumerate(table.labels):
        if places.setdefault(tidy(label), place) != place:
            raise NlapError(f"{label!r} has two rows. Keep one.")
    wanted = [tidy(str(label)) for label in labels.tolist()]
    missing = [label for label in wanted if label not in places]
    if missing:
        raise NlapError(
            f"it has no row for the vertex {missing[0]!r}; {len(missing):,} of {len(wanted):,} "
            f"have none, and its first row is for {table.labels[0]!r}. Give each vertex a row, "
            "with its label in the first column."
        )
    return [places[label] for label in wanted]


def _numbers_in(
    table: _Table,
    rows: Sequence[int],
    columns: Sequence[int],
    trained: Sequence[str],
    options: ReadOptions,
) -> np.ndarray:
    numbers = Numbers(options)
    values = np.empty((len(rows), len(columns)))
    for vertex, row in enumerate(rows):
        line = table.lines[row] if table.lines else row + 1
        for feature, column in enumerate(columns):
            cell = table.rows[row][column]
            try:
                value = numbers.read(cell, line) if isinstance(cell, str) else float(cell)
            except (TypeError, ValueError):
                value = np.nan
            if not np.isfinite(value):
                name = table.names[column] if table.names else trained[feature]
                owner = f"row {row}" if table.labels is None else repr(table.labels[row])
                raise NlapError(
                    f"{name!r} of {owner} is {cell!r}, where a number is needed. Fill it in, or "
                    "code it as the training data did."
                )
            values[vertex, feature] = value
    numbers.settle()
    return values
