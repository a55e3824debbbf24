"""A user's matrices as files, one in each, in any format that `nlap find` reads."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from nlap_torch.data.items import Items, on_host, read_matrix
from nlap_torch.errors import NlapError, SettingWarning, count
from nlap_torch.readers.errors import naming_source
from nlap_torch.readers.formats.delimited import Delimited
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read_bytes
from nlap_torch.readers.text import to_utf8

# So much of a file shows whether it is a table of the folder's other files.
_BYTES_TO_TELL = 8192
_ROWS_TO_TELL = 5
# A cut may fall within a character, whose first bytes are among these.
_HIGH_BYTES = bytes(range(0x80, 0x100))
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
    paths, labels, unlabelled = list_folder(folder, labels_path, reading)
    if unlabelled:
        warnings.warn(
            f"{labels_path} has no label for {count(len(unlabelled), 'file')} of {folder}, such "
            f"as {unlabelled[0]!r}. They are left out.",
            SettingWarning,
            stacklevel=2,
        )
    return Files(paths, labels, reading)


def list_folder(folder: Path, labels_path: Path | None, reading: Mapping[str, Any]) -> Listing:
    """Its files in order of their names, those of its subfolders too.

    Hidden files are passed over, and so are a README and tables of its files, such as labels.
    """
    encoding = reading.get("encoding")
    paths = _files_under(folder)
    tables = {name for name, path in paths.items() if _names_in(path, paths, encoding) - {name}}
    paths = {name: path for name, path in paths.items() if name not in tables}
    if not paths:
        raise NlapError(f"{folder} holds no matrix. Put one in each file of it.")
    if labels_path is None:
        return Listing(paths, labels=None, unlabelled=[])

    labels = _read_labels(labels_path, paths, encoding)
    absent = [name for name in labels if name not in paths]
    if absent:
        raise NlapError(
            f"{labels_path} names {absent[0]}, which is not in {folder}. Name each file as it is "
            "called within that folder."
        )
    unlabelled = [name for name in paths if name not in labels]
    return Listing({name: paths[name] for name in paths if name in labels}, labels, unlabelled)


def _files_under(folder: Path) -> dict[str, Path]:
    paths = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_hidden = any(part.startswith(".") for part in name.parts)
        if not (is_hidden or path.is_dir() or path.stem.lower() in _PAPERWORK):
            paths[name.as_posix()] = path
    return paths


def _names_in(path: Path, names: Collection[str], encoding: str | None) -> set[str]:
    """Those that start one of its first rows, and that no vertex would have."""
    try:
        with open(path, "rb") as file:
            head = file.read(_BYTES_TO_TELL)
        if len(head) == _BYTES_TO_TELL:
            head = head.rstrip(_HIGH_BYTES)
        cells = [cell for row in islice(_rows(head, encoding), _ROWS_TO_TELL) for cell in row[:2]]
    except (OSError, NlapError):  # The reader will say what is wrong with it.
        return set()
    # A table of scores puts an apostrophe before a name that a spreadsheet would run.
    cells += [cell.removeprefix("'") for cell in cells]
    candidates = {_as_name(cell, names) for cell in cells}
    return {name for name in candidates if name in names and not name.isdigit()}


def _rows(content: bytes, encoding: str | None) -> Iterator[list[str]]:
    options = ReadOptions(encoding=encoding)
    return (cells for _, cells in Delimited(to_utf8(content, options, notes=[]), options))


def _as_name(cell: str, names: Collection[str]) -> str:
    """As the folder spells it. A Mac may store é as two characters, where a table has one."""
    name = cell.removeprefix("./")
    spellings = (name, normalize("NFC", name), normalize("NFD", name))
    return next((spelling for spelling in spellings if spelling in names), name)


def _read_labels(path: Path, names: Collection[str], encoding: str | None) -> dict[str, int]:
    """From columns headed `file` and `label`, or else from the first two."""
    try:
        rows = list(_rows(read_bytes(path), encoding))
    except NlapError as error:
        named = naming_source(str(path), error)
        named.details = [
            "For a folder, the labels are a CSV table with the columns file and label."
        ]
        raise named from error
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
        name = _as_name(row[file_column], names)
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
