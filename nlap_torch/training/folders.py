"""A user's matrices as files, one in each, in any format that `nlap find` reads."""

import csv
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, SettingWarning, count
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read
from nlap_torch.training.items import HostMatrix, Items, on_host

_DELIMITERS = "\t;,"
# So much of a file shows whether it is a table of the folder's other files.
_LINES_TO_TELL = 2
_LONGEST_LINE = 4096


class Files(Items):
    """The matrices of some files, which are read once and kept.

    Args:
        paths: Each file, by the name that it goes under.
        labels: Each name's label, if they have labels.
        reading: The reading flags of `nlap find`.
    """

    def __init__(
        self,
        paths: Mapping[str, Path],
        labels: Mapping[str, int] | None,
        reading: Mapping[str, Any],
    ) -> None:
        self._paths = list(paths.values())
        self._names = list(paths)
        items: list[tuple[HostMatrix, int | None]] = []
        for name, path in paths.items():
            matrix, notes = read_matrix(path, reading)
            if not items:
                self.notes = [f"{name} was {notes[0]}", *notes[1:]]
            items.append((on_host(matrix), None if labels is None else labels[name]))
        super().__init__(items)

    def name(self, index: int) -> str:
        return self._names[index]

    def title(self, index: int) -> str:
        return str(self._paths[index])


def read_folder(
    folder: Path, labels_path: Path | None, labelled: bool, reading: Mapping[str, Any]
) -> Files:
    """Its files in order of their names, those of its subfolders too.

    Hidden files are passed over, and so are tables of its files, such as labels or scores.
    """
    paths = _files_under(folder)
    tables = [name for name, path in paths.items() if _lists_files(path, paths)]
    paths = {name: path for name, path in paths.items() if name not in tables}
    if not paths:
        raise NlapError(f"{folder} holds no matrix. Put one in each file of it.")
    if not labelled or labels_path is None:
        return Files(paths, None, reading)

    labels = _read_labels(labels_path)
    absent = [name for name in labels if name not in paths]
    if absent:
        raise NlapError(
            f"{labels_path} names {absent[0]}, which is not in {folder}. Name each file as it is "
            "called within that folder."
        )
    unlabelled = [name for name in paths if name not in labels]
    if unlabelled:
        warnings.warn(
            f"{labels_path} has no label for {count(len(unlabelled), 'file')} of {folder}, such "
            f"as {unlabelled[0]!r}. They are left out.",
            SettingWarning,
            stacklevel=2,
        )
    return Files({name: paths[name] for name in paths if name in labels}, labels, reading)


def read_matrix(data: object, reading: Mapping[str, Any]) -> tuple[HostMatrix, Sequence[str]]:
    """The matrix of a file or a graph, with its values and its diagonal; and the reader's notes."""
    try:
        options = replace(ReadOptions(**reading), whole=True)
    except TypeError as error:
        raise NlapError(f"reading takes the reading flags of nlap find: {error}") from error
    network = read(data, options)
    matrix = network.rectangle
    if network.diagonal is not None and network.diagonal.any():
        on_diagonal = sparse.diags_array if sparse.issparse(matrix) else np.diag
        matrix = matrix + on_diagonal(network.diagonal)
    return matrix, network.notes


def _files_under(folder: Path) -> dict[str, Path]:
    paths = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_hidden = any(part.startswith(".") for part in name.parts)
        if not is_hidden and not path.is_dir():
            paths[name.as_posix()] = path
    return paths


def _lists_files(path: Path, names: Collection[str]) -> bool:
    """Whether its first row, or the one after a header, starts with a name that no vertex has."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace", newline="") as file:
            lines = list(islice(iter(lambda: file.readline(_LONGEST_LINE), ""), _LINES_TO_TELL))
        cells = [cell for row in _rows(lines) for cell in row[:2]]
    except (OSError, csv.Error):  # The reader will say what is wrong with it.
        return False
    # A table of scores puts an apostrophe before a name that a spreadsheet would run.
    candidates = {_as_name(form) for cell in cells for form in (cell, cell.removeprefix("'"))}
    return any(name in names and not name.isdigit() for name in candidates)


def _rows(lines: Sequence[str]) -> list[list[str]]:
    """Split at the first of `_DELIMITERS` that most lines have, or else at spaces."""
    lines = [line for line in lines if line.strip()]
    usual = [mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)]
    delimiter = usual[0] if usual else " "
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows if "".join(row).strip()]


def _as_name(cell: str) -> str:
    return cell.removeprefix("./")


def _read_labels(path: Path) -> dict[str, int]:
    """From columns headed `file` and `label`, or else from the first two."""
    try:
        rows = _rows(path.read_text(encoding="utf-8-sig").splitlines())
    except (OSError, UnicodeError, csv.Error) as error:
        raise NlapError(
            f"Cannot read {path} ({error}). For a folder, the labels are a CSV table in UTF-8, "
            "with the columns file and label."
        ) from error
    # Whatever stands above the header, such as a title, is passed over.
    lowered = [[cell.lower() for cell in row] for row in rows]
    header_place = next((place for place, row in enumerate(lowered) if "label" in row), None)
    if header_place is None:
        file_column, label_column = 0, 1
        has_header = bool(rows) and _label_in(rows[0], 1) is None and _has_no_digit(rows[0], 1)
        rows = rows[has_header:]
    else:
        header = lowered[header_place]
        label_column = header.index("label")
        others = [column for column, name in enumerate(header) if name not in ("", "label")]
        file_column = header.index("file") if "file" in header else min(others, default=0)
        rows = rows[header_place + 1 :]

    labels: dict[str, int] = {}
    for row in rows:
        label = _label_in(row, label_column)
        if label is None or not "".join(row[file_column : file_column + 1]):
            raise NlapError(
                f"{path} has the row {row}. Each needs a file, and 0 (noise) or 1 (signal)."
            )
        name = _as_name(row[file_column])
        if labels.setdefault(name, label) != label:
            raise NlapError(f"{path} gives {name} both labels. Keep one.")
    if set(labels.values()) != {0, 1}:
        raise NlapError(f"{path}: labels must be 0 (noise) or 1 (signal), with some of each.")
    return labels


def _label_in(row: Sequence[str], column: int) -> int | None:
    cell = "".join(row[column : column + 1]).lower()
    try:
        number = float({"false": "0", "true": "1"}.get(cell, cell))
    except ValueError:
        return None
    return int(number) if number in (0, 1) else None


def _has_no_digit(row: Sequence[str], column: int) -> bool:
    return column < len(row) and not any(map(str.isdigit, row[column]))
