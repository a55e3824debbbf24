"""A user's matrices as files, one in each, in any format that `nlap find` reads."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from nlap_torch.data.items import Items, as_held, read_matrix
from nlap_torch.data.label_tables import (
    Labelled,
    Labelling,
    as_key,
    files_by_key,
    labels_by_file,
    subject_of,
    text_rows,
)
from nlap_torch.errors import NlapError, SettingWarning, count

# The labels of a folder, unless others are named.
USUAL_LABELS = ("labels.csv", "labels.tsv", "labels.txt", "participants.tsv")
# So much of a file shows whether it is a table of the folder's other files.
_BYTES_TO_TELL = 8192
_ROWS_TO_TELL = 5
# A cut may fall within a character, whose first bytes are among these.
_HIGH_BYTES = bytes(range(0x80, 0x100))
# Files that come with data, and hold none.
_PAPERWORK = ("readme", "license", "licence", "notice", "changes", "dataset_description")
_SYSTEM_FILES = ("__macosx", "thumbs.db", "desktop.ini")
_NAMES_OF_SPLITS = {"train", "training", "val", "valid", "validation", "test", "testing"}
# Notes that differ only in their numbers are reported once.
_NUMBER = re.compile(r"\d[\d,.]*")


class _Noted(NamedTuple):
    note: str
    file: str


class Listing(NamedTuple):
    """The files of a folder that hold matrices, by name, with any labels; and those left out."""

    paths: dict[str, Path]
    labels: dict[str, Labelled] | None = None
    unlabelled: Sequence[str] = ()
    notes: Sequence[str] = ()


class Files(Items):
    """The matrices of some files, which are read once and kept, the graphs among them as sparse.

    Args:
        listing: The files, and any labels.
        reading: The reading flags of `nlap find`.
    """

    is_on_disk = True

    def __init__(self, listing: Listing, reading: Mapping[str, Any]) -> None:
        paths, labels, *_ = listing
        self._paths = list(paths.values())
        self._names = list(paths)
        self.reading = reading
        items = []
        noted = defaultdict(list)
        for name, path in paths.items():
            matrix, network = read_matrix(path, reading)
            for note in network.notes:
                noted[_NUMBER.sub("", note)].append(_Noted(note, name))
            items.append((as_held(matrix), None if labels is None else labels[name].label))
        self.notes = [*(_summed_up(alike, len(paths)) for alike in noted.values()), *listing.notes]
        if labels is not None:
            self.groups = [labels[name].group for name in paths]
        super().__init__(items)

    def name(self, index: int) -> str:
        return self._names[index]

    def title(self, index: int) -> str:
        return str(self._paths[index])

    def row_names(self, index: int) -> Sequence[object]:
        """They are seldom asked for, and so are read again and not kept."""
        _, network = read_matrix(self._paths[index], self.reading)
        return [name for side in network.sides or [network.labels] for name in side.tolist()]


def _summed_up(alike: Sequence[_Noted], files: int) -> str:
    note, file = alike[0]
    if len(alike) == files and len({noted.note for noted in alike}) == 1:
        return note
    others = f" and {len(alike) - 1:,} more" if len(alike) > 1 else ""
    return f"{note} ({file}{others})"


def read_folder(folder: Path, labelling: Labelling | None, reading: Mapping[str, Any]) -> Files:
    """All of its matrices, or those that have labels."""
    listing = list_folder(folder, labelling, reading)
    if listing.unlabelled:
        warnings.warn(
            f"The labels' table has no label for {count(len(listing.unlabelled), 'file')} of "
            f"{folder}, such as {listing.unlabelled[0]!r}. They are left out.",
            SettingWarning,
            stacklevel=2,
        )
    return Files(listing, reading)


def usual_labels(folder: Path) -> Path | None:
    """The table of labels that a folder holds, if it has one by a usual name."""
    return next((folder / name for name in USUAL_LABELS if (folder / name).is_file()), None)


def list_folder(folder: Path, labelling: Labelling | None, reading: Mapping[str, Any]) -> Listing:
    """Its files in order of their names, those of its subfolders too.

    Hidden files are passed over, and so are a README, sidecars and tables of its files. The labels
    are in a table, or else are the names of the subfolders.
    """
    encoding = reading.get("encoding")
    table = None if labelling is None else labelling.path or usual_labels(folder)
    paths = files_under(folder)
    beside = _sidecars(paths) | _tables_of_files(paths, encoding) | set(USUAL_LABELS)
    if table is not None:
        real_table = table.resolve()
        beside |= {name for name, path in paths.items() if path.resolve() == real_table}
    paths = {name: path for name, path in paths.items() if name not in beside}
    if not paths:
        raise NlapError(f"{folder} holds no matrix. Put one in each file of it.")
    if labelling is None:
        return Listing(paths)
    notes: list[str] = []
    if table is None:
        labelling.require_no_columns()
        labels = _by_subfolder(folder, paths, notes)
    else:
        labels = labels_by_file(replace(labelling, path=table, encoding=encoding), [*paths], notes)
        _require_no_doubt(folder, table, labelling, labels)
    if labels is None:
        return Listing(paths)
    subjects = len({said.group for said in labels.values()})
    if labelling.groups is None and subjects < len(labels):
        notes.append(f"the files of each of {subjects:,} subjects stay in one split")
    unlabelled = [name for name in paths if name not in labels]
    labelled = {name: path for name, path in paths.items() if name in labels}
    return Listing(labelled, labels, unlabelled, notes)


def _require_no_doubt(
    folder: Path, table: Path, labelling: Labelling, labels: Mapping[str, Labelled]
) -> None:
    """Beside two folders of classes, a table of participants may only describe them."""
    is_assumed = table.stem == "participants" and not (labelling.path or labelling.column)
    pairs = {(name.partition("/")[0], said.label) for name, said in labels.items()}
    subfolders = {subfolder for subfolder, _ in pairs}
    one_mixes_labels = len(pairs) > len(subfolders)
    if is_assumed and len(subfolders) == 2 and one_mixes_labels:
        raise NlapError(
            f"The labels of {folder} could be its subfolders, or a column of {table.name}. Name "
            "the column with data.label_column, or move that table away."
        )


def _by_subfolder(
    folder: Path, paths: dict[str, Path], notes: list[str]
) -> dict[str, Labelled] | None:
    """None, unless every file lies in one of several subfolders."""
    classes = {name: name.partition("/")[0] for name in paths if "/" in name}
    distinct = set(classes.values())
    are_subjects = all(name.startswith("sub-") for name in distinct)
    if len(distinct) < 2 or len(distinct) == len(classes) or are_subjects:
        return None
    if {name.lower() for name in distinct} <= _NAMES_OF_SPLITS:
        raise NlapError(
            f"The subfolders of {folder} are splits, and not classes. Name one as data.path and "
            "another as data.test_path."
        )
    loose = [name for name in paths if name not in classes]
    if loose:
        raise NlapError(
            f"{folder} has {loose[0]} beside the subfolders of its classes. Move that, or give a "
            "table of labels as data.labels."
        )
    notes.append("each subfolder is a class")
    return {name: Labelled(label, subject_of(name)) for name, label in classes.items()}


def files_under(folder: Path, above: Sequence[Path] = ()) -> dict[str, Path]:
    """By their names within it, less hidden files and paperwork. Links to folders are followed."""
    paths: dict[str, Path] = {}
    if folder.resolve() in above:
        return paths
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name.lower() in _SYSTEM_FILES:
            continue
        if path.is_dir():
            within = files_under(path, [*above, folder.resolve()])
            paths |= {f"{path.name}/{name}": file for name, file in within.items()}
        elif path.stem.lower() not in _PAPERWORK:
            paths[path.name] = path
    return paths


def _sidecars(paths: Mapping[str, Path]) -> set[str]:
    """BIDS describes x.tsv in x.json."""
    described = {name.removesuffix(".gz").removesuffix(".tsv") + ".json" for name in paths}
    return described & paths.keys()


def _tables_of_files(paths: Mapping[str, Path], encoding: str | None) -> set[str]:
    """Those whose first rows name another file, or each name another subject."""
    files = files_by_key(paths)
    by_name = set()
    by_subject = set()
    for name, path in paths.items():
        rows = _first_rows(path, encoding)
        # A table of scores puts an apostrophe before a name that a spreadsheet would run.
        cells = [as_key(cell).removeprefix("'") for row in rows for cell in row[:2]]
        others = {cell for cell in cells if cell in files and name not in files[cell]}
        others = {cell for cell in others if not cell.isdigit()}
        if any([cell] == list(map(as_key, files[cell])) for cell in others):
            by_name.add(name)
        elif len(others & {as_key(row[0]) for row in rows}) >= _ROWS_TO_TELL - 1:
            by_subject.add(name)
    # Where files are named after vertices, most of them would pass for such tables.
    is_exception = len(by_subject) <= 2 and all(
        len(PurePosixPath(n).parts) == 1 for n in by_subject
    )
    return by_name | by_subject if is_exception else by_name


def _first_rows(path: Path, encoding: str | None) -> list[list[str]]:
    try:
        with open(path, "rb") as file:
            head = file.read(_BYTES_TO_TELL)
        if len(head) == _BYTES_TO_TELL:
            head = head.rstrip(_HIGH_BYTES)
        return [cells for _, cells in islice(text_rows(head, encoding), _ROWS_TO_TELL)]
    except (OSError, NlapError):  # The reader will say what is wrong with it.
        return []
