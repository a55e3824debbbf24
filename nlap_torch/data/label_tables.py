"""A table of labels, or a bare list of them, matched to the matrices that it is about."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from nlap_torch.data.classes import class_name
from nlap_torch.errors import NlapError, SettingWarning, count
from nlap_torch.readers.errors import naming_source, parsing
from nlap_torch.readers.formats import npy, xlsx
from nlap_torch.readers.formats.delimited import Delimited
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read_bytes
from nlap_torch.readers.text import to_utf8
from nlap_torch.readers.unpack import File, unpack

# Headings that leave no doubt which column holds the labels.
LABEL_NAMES = ("label", "labels", "class")
# A subject's name ends where a file's name goes on with anything but a letter or a digit.
_END_OF_A_WORD = re.compile(r"(?<=[^\W_])(?![^\W_])")
_BIDS_SUBJECT = re.compile(r"(?<![^\W_])sub-[^\W_]+")
_HOW_TO_LABEL = "For a folder, the labels are a CSV table with the columns file and label."

Rows = list[list[str]]


@dataclass(frozen=True)
class Labelling:
    """Where a set's labels are.

    Attributes:
        path: A table or a list, if the labels are not kept with the matrices.
        column: The heading of the labels there, or the name of their array.
        groups: The same for the groups.
        encoding: That of the table, if the user has named it.
        serves_two_sets: Whether the table may also name the files of another folder.
    """

    path: Path | None = None
    column: str | None = None
    groups: str | None = None
    encoding: str | None = None
    serves_two_sets: bool = False

    def require_no_columns(self) -> None:
        """For a set that has no table of labels."""
        if self.column or self.groups:
            raise NlapError(
                "data.label_column and data.groups name columns of the labels' table, and there "
                "is none. Give it as data.labels."
            )


class Labelled(NamedTuple):
    """What a table says of one file. Without a column of groups, its group is its subject."""

    label: str
    group: str


def natural_order(name: str) -> list[str | int]:
    """A key by which g2 comes before g10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def subject_of(name: str) -> str:
    """The subject in a name as BIDS writes it, or else the name itself."""
    subject = _BIDS_SUBJECT.search(name)
    return subject[0] if subject else name


def text_rows(content: bytes, encoding: str | None) -> Delimited:
    """The rows of a text table, as the readers split any."""
    options = ReadOptions(encoding=encoding)
    return Delimited(to_utf8(content, options, notes=[]), options)


def files_by_key(names: Collection[str]) -> dict[str, list[str]]:
    """The files that a cell may stand for: one by its name, or all whose names begin with it."""
    files = defaultdict(list)
    for name in names:
        wholes = {as_key(name), as_key(PurePosixPath(name).name)}
        starts = {one[: end.start()] for one in wholes for end in _END_OF_A_WORD.finditer(one)}
        for start in starts:
            files[start].append(name)
    return dict(files) | {as_key(name): [name] for name in names}


def as_key(cell: str) -> str:
    """A Mac may store é as two characters, where a table has one. Windows turns the slashes."""
    return normalize("NFC", cell).replace("\\", "/").removeprefix("./")


def labels_in_order(
    labelling: Labelling, matrices: int, notes: list[str], names: Sequence[str] = ()
) -> tuple[list[str], list[str] | None]:
    """The labels and any groups of the matrices of one file, which may have `names` there.

    A table that has those names is matched by them. Any other has a row for each, in their order.
    """
    rows = _read_rows(labelling)
    named = files_by_key(names)
    cells = {as_key(cell) for row in rows for cell in row}
    names_in_table = [cell for cell in cells if cell in named and not cell.isdigit()]
    if len(names_in_table) < 2:
        return _in_order(rows, labelling, matrices, notes)
    by_name = _by_name(rows, labelling, names, notes)
    lacking = [name for name in names if name not in by_name]
    if lacking:
        raise NlapError(f"{labelling.path} has no label for {lacking[0]}. Add a row for it.")
    return [by_name[name].label for name in names], [by_name[name].group for name in names]


def _in_order(
    rows: Rows, labelling: Labelling, matrices: int, notes: list[str]
) -> tuple[list[str], list[str] | None]:
    if len(rows) == 1:  # The list is on one line.
        rows = [[cell] for cell in rows[0]]
    header, rows = _split_at_header(rows, labelling)
    if header is None and _stands_alone(rows, column=-1):
        has_both_without_it = len({row[-1] for row in rows[1:]}) > 1
        if has_both_without_it:
            header, *rows = rows
    if len(rows) != matrices:
        raise NlapError(
            f"{labelling.path} has {count(len(rows), 'label')} for {matrices:,} matrices. Give one "
            "for each, in their order, and head them `label` or not at all."
        )
    _require_in_order(header, rows, labelling)
    label_column, group_column = _columns(header, rows, labelling, None, notes)
    groups = None if group_column is None else [row[group_column] for row in rows]
    return [row[label_column] for row in rows], groups


def _require_in_order(header: list[str] | None, rows: Rows, labelling: Labelling) -> None:
    """A column that numbers the matrices must agree with the order of the rows."""
    for column, heading in enumerate(header or ()):
        numbers = [int(row[column]) for row in rows if row[column].isdecimal()]
        start = min(numbers, default=0)
        counted = list(range(start, start + len(rows)))
        numbers_the_rows = len(rows) > 2 and start <= 1 and sorted(numbers) == counted
        if heading and numbers_the_rows and numbers != counted:
            raise NlapError(
                f"{labelling.path} is read in the order of its rows, and its column {heading!r} "
                "numbers them in another. Sort it by that column, or take the column out."
            )


def labels_by_file(
    labelling: Labelling, names: Sequence[str], notes: list[str]
) -> dict[str, Labelled]:
    """What the table says of each of these files that it names, by the file or by its subject."""
    rows = _read_rows(labelling)
    if len(rows) == 1 or len(rows[0]) == 1:
        return _by_bare_list(rows, labelling, names, notes)
    return _by_name(rows, labelling, names, notes)


def _by_name(
    rows: Rows, labelling: Labelling, names: Sequence[str], notes: list[str]
) -> dict[str, Labelled]:
    header, rows = _split_at_header(rows, labelling)
    files = files_by_key(names)
    file_column = _file_column(header, rows, files, labelling)
    if header is None and as_key(rows[0][file_column]) not in files:
        others = [column for column in range(len(rows[0])) if column != file_column]
        if any(_stands_alone(rows, column) for column in others):
            header, *rows = rows
    label_column, group_column = _columns(header, rows, labelling, file_column, notes)

    by_key: dict[str, Labelled] = {}
    for row in rows:
        key = as_key(row[file_column])
        label = class_name(row[label_column])
        if not key or (label is None and files.get(key) == [key]):
            raise NlapError(f"{labelling.path} has the row {row}. Each needs a file and a label.")
        said = Labelled(label or "", subject_of(key) if group_column is None else row[group_column])
        if by_key.setdefault(key, said) != said:
            raise NlapError(f"{labelling.path} gives {key} both labels, or two groups. Keep one.")
    _check_absent([key for key in by_key if key not in files], names, labelling)
    # The longest name stands, so a session's own row goes before its subject's.
    by_length = sorted(by_key, key=len)
    found = {name: by_key[key] for key in by_length for name in files.get(key, ())}
    return {name: said for name, said in found.items() if said.label}


def _by_bare_list(
    rows: Rows, labelling: Labelling, names: Sequence[str], notes: list[str]
) -> dict[str, Labelled]:
    """Only if every usual way of sorting the files agrees."""
    labels, _ = _in_order(rows, labelling, len(names), notes)
    orders = (sorted(names), sorted(names, key=str.casefold), sorted(names, key=natural_order))
    if any(order != list(names) for order in orders):
        raise NlapError(
            f"{labelling.path} is a bare list, and the files' order is in doubt, as between g2 and "
            f"g10. {_HOW_TO_LABEL}"
        )
    notes.append(f"labels in the order of the files' names, {names[0]} to {names[-1]}")
    return {
        name: Labelled(label, subject_of(name)) for name, label in zip(names, labels, strict=True)
    }


def _read_rows(labelling: Labelling) -> Rows:
    """All of one width."""
    path = labelling.path
    assert path is not None
    options = ReadOptions()
    try:
        content = unpack(File(path.name, read_bytes(path)), options, notes=[]).content
        with parsing("a table of labels"):
            if content.startswith(np.lib.format.MAGIC_PREFIX):
                values = npy.load_array(content).astype(str)
                rows = values.reshape(len(values), -1).tolist()
            elif content.startswith(b"PK"):
                rows = [cells for _, cells in xlsx.parse(content, options).rows]
            else:
                rows = [cells for _, cells in text_rows(content, labelling.encoding)]
        if not rows:
            raise NlapError("it is empty. Check the export that made it.")
    except NlapError as error:
        named = naming_source(str(path), error)
        named.details = [_HOW_TO_LABEL]
        raise named from error
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    filled = [column for column in range(width) if any(row[column] for row in rows)]
    return [[row[column] for column in filled] for row in rows]


def _split_at_header(rows: Rows, labelling: Labelling) -> tuple[list[str] | None, Rows]:
    """Where a heading shows it. Whatever stands above, such as a title, is passed over."""
    named = labelling.column or labelling.groups
    headings = {named.lower()} if named else set(LABEL_NAMES)
    for place, row in enumerate(rows):
        if headings & {cell.lower() for cell in row}:
            if place + 1 == len(rows):
                raise NlapError(f"{labelling.path} has a header and no rows. Add the labels.")
            return row, rows[place + 1 :]
    if named:
        raise _no_such_column(labelling, named, rows[0])
    return None, rows


def _stands_alone(rows: Rows, column: int) -> bool:
    """Whether the first cell is a word that comes in no other row, as a heading is."""
    first = rows[0][column]
    is_word = any(map(str.isalpha, class_name(first) or ""))
    return is_word and all(row[column] != first for row in rows[1:])


def _file_column(
    header: list[str] | None, rows: Rows, files: dict[str, list[str]], labelling: Labelling
) -> int:
    """The one headed `file`, or else the one that names the most files."""
    headings = [heading.lower() for heading in header or ()]
    if "file" in headings:
        return headings.index("file")

    def named(column: int) -> tuple[int, int]:
        keys = {as_key(row[column]) for row in rows} & files.keys()
        return len(keys), sum(map(len, keys))

    # pandas writes its index under no heading.
    columns = [column for column, cell in enumerate(header or rows[0]) if cell] or [0]
    scores = {column: named(column) for column in columns}
    most = max(scores.values())
    if not any(most):
        raise NlapError(
            f"{labelling.path} names none of the folder's files: it has the row {rows[-1]}. Give "
            "each row a file's name, or a subject that the name begins with."
        )
    best, *rivals = [column for column in columns if scores[column] == most]
    if any(row[rival] != row[best] for rival in rivals for row in rows):
        raise NlapError(
            f"Two columns of {labelling.path} could name the files. Head the right one `file`."
        )
    return best


def _columns(
    header: list[str] | None,
    rows: Rows,
    labelling: Labelling,
    file_column: int | None,
    notes: list[str],
) -> tuple[int, int | None]:
    """Those of the labels and of any groups."""
    headings = [heading.lower() for heading in header or ()]

    def place_of(heading: str) -> int:
        if heading.lower() not in headings:
            raise _no_such_column(labelling, heading, header or rows[0])
        return headings.index(heading.lower())

    group_column = None if labelling.groups is None else place_of(labelling.groups)
    named = labelling.column or next((name for name in LABEL_NAMES if name in headings), None)
    # A file, then 0 or 1, and then remarks, is a table that earlier releases took.
    names_files = file_column == 0 and all(PurePosixPath(row[0]).suffix for row in rows)
    is_as_released = names_files and {class_name(row[1]) for row in rows} == {"0", "1"}
    is_in_doubt = is_as_released and not labelling.column and named != "label"
    if named and not is_in_doubt:
        return place_of(named), group_column

    others = [column for column in range(len(rows[0])) if column not in (file_column, group_column)]
    others = [column for column in others if not header or header[column]]
    if not (len(others) == 1 or (is_as_released and others)):
        raise NlapError(
            f"{labelling.path} has the columns {', '.join(header or rows[0])}. Name that of the "
            "labels with data.label_column, or head it `label`."
        )
    if header:
        notes.append(f"labels from the column {header[others[0]]!r}")
    return others[0], group_column


def _no_such_column(labelling: Labelling, heading: str, header: Sequence[str]) -> NlapError:
    return NlapError(
        f"{labelling.path} has no column {heading!r}. Its first row is: {', '.join(header)}."
    )


def _check_absent(absent: Sequence[str], names: Sequence[str], labelling: Labelling) -> None:
    """A subject may well have no matrix. A file that is named has to be there."""
    if not absent or labelling.serves_two_sets:
        return
    suffixes = {PurePosixPath(name).suffix for name in names} - {""}
    files = [key for key in absent if PurePosixPath(key).suffix in suffixes]
    if files:
        raise NlapError(
            f"{labelling.path} names {files[0]}, which is not in the folder. Name each file as it "
            "is called within that folder."
        )
    warnings.warn(
        f"{labelling.path} has {count(len(absent), 'row')} with no file, such as {absent[0]!r}.",
        SettingWarning,
        stacklevel=2,
    )
