"""A user's matrices as files, one in each, in any format that `nlap find` reads."""

import csv
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlap_torch.data.items import HostMatrix, Items, on_host
from nlap_torch.errors import NlapError, SettingWarning, count
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read

_FLAGS_IN_TRAINING = "To nlap train, a flag such as --missing zero is +data.reading.missing=zero."
_DELIMITERS = "\t;,"
# So much of a file shows whether it is a table of the folder's other files.
_LINES_TO_TELL = 2
_LONGEST_LINE = 4096
# Files that come with data, and hold none.
_PAPERWORK = ("readme", "license", "licence", "notice")
# Notes that differ only in their numbers are reported once.
_NUMBER = re.compile(r"\d[\d,.]*")


class _Noted(NamedTuple):
    note: str
    file: str


class Listing(NamedTuple):
    """The files of a folder that hold matrices, by name, with any labels; and those left out."""

    paths: dict[str, Path]
    labels: dict[str, int] | None
    unlabelled: list[str]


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
        self.reading = reading
        items = []
        noted = defaultdict(list)
        for name, path in paths.items():
            matrix, notes = read_matrix(path, reading)
            for note in notes:
                noted[_NUMBER.sub("", note)].append(_Noted(note, name))
            items.append((on_host(matrix), None if labels is None else labels[name]))
        self.notes = [_summed_up(alike, len(paths)) for alike in noted.values()]
        super().__init__(items)

    def name(self, index: int) -> str:
        return self._names[index]

    def title(self, index: int) -> str:
        return str(self._paths[index])


def _summed_up(alike: Sequence[_Noted], files: int) -> str:
    note, file = alike[0]
    if len(alike) == files and len({noted.note for noted in alike}) == 1:
        return note
    others = f" and {len(alike) - 1:,} more" if len(alike) > 1 else ""
    return f"{note} ({file}{others})"


def read_folder(folder: Path, labels_path: Path | None, reading: Mapping[str, Any]) -> Files:
    """All of its matrices, or those that have labels."""
    paths, labels, unlabelled = list_folder(folder, labels_path)
    if unlabelled:
        warnings.warn(
            f"{labels_path} has no label for {count(len(unlabelled), 'file')} of {folder}, such "
            f"as {unlabelled[0]!r}. They are left out.",
            SettingWarning,
            stacklevel=2,
        )
    return Files(paths, labels, reading)


def list_folder(folder: Path, labels_path: Path | None) -> Listing:
    """Its files in order of their names, those of its subfolders too.

    Hidden files are passed over, and so are a README and tables of its files, such as labels.
    """
    paths = _files_under(folder)
    tables = {name for name, path in paths.items() if _names_in(path, paths) - {name}}
    paths = {name: path for name, path in paths.items() if name not in tables}
    if not paths:
        raise NlapError(f"{folder} holds no matrix. Put one in each file of it.")
    if labels_path is None:
        return Listing(paths, labels=None, unlabelled=[])

    labels = _read_labels(labels_path)
    absent = [name for name in labels if name not in paths]
    if absent:
        raise NlapError(
            f"{labels_path} names {absent[0]}, which is not in {folder}. Name each file as it is "
            "called within that folder."
        )
    unlabelled = [name for name in paths if name not in labels]
    return Listing({name: paths[name] for name in paths if name in labels}, labels, unlabelled)


def read_matrix(data: object, reading: Mapping[str, Any]) -> tuple[HostMatrix, Sequence[str]]:
    """The matrix of a file or a graph, with its values and its diagonal; and the reader's notes."""
    try:
        options = replace(ReadOptions(**reading), whole=True)
    except TypeError as error:
        raise NlapError(f"reading takes the reading flags of nlap find: {error}") from error
    try:
        network = read(data, options)
    except NlapError as error:
        error.details = [*error.details, _FLAGS_IN_TRAINING]
        raise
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
        if not (is_hidden or path.is_dir() or path.stem.lower() in _PAPERWORK):
            paths[name.as_posix()] = path
    return paths


def _names_in(path: Path, names: Collection[str]) -> set[str]:
    """Those that start its first row, or the one after a header, and that no vertex would have."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace", newline="") as file:
            lines = list(islice(iter(lambda: file.readline(_LONGEST_LINE), ""), _LINES_TO_TELL))
        cells = [cell for row in _rows(lines) if row[0][:1] not in ("#", "%") for cell in row[:2]]
    except (OSError, csv.Error):  # The reader will say what is wrong with it.
        return set()
    # A table of scores puts an apostrophe before a name that a spreadsheet would run.
    candidates = {_as_name(form) for cell in cells for form in (cell, cell.removeprefix("'"))}
    return {name for name in candidates if name in names and not name.isdigit()}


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
