"""What `data.path` names: a file of many matrices, a folder, a TUDataset, or one matrix."""

import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nlap_torch.data import folders, tudataset
from nlap_torch.data.classes import ClassValue
from nlap_torch.data.datasets import group_names
from nlap_torch.data.items import Items, WithTestSet, read_options
from nlap_torch.data.label_tables import Labelling
from nlap_torch.data.stacks import MATRICES, no_set_among, read_stack
from nlap_torch.data.variables import numpy_variables, other_variables
from nlap_torch.errors import NlapError, TooLarge
from nlap_torch.readers.errors import naming_source, parsing
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read_bytes
from nlap_torch.readers.unpack import File, decompressed, members_of

AnyPath = str | os.PathLike[str]

# The reading flags that act on a set in one file.
_FLAGS_OF_A_SET = {"select", "max_bytes", "max_vertices"}
_FLAGS_IN_TRAINING = "To nlap train, a flag such as --select A is +data.reading.select=A."
_CHUNK_BYTES = 2**20
_BYTES_AT_EACH_END = 2**24


@dataclass(frozen=True)
class OnDisk:
    """Matrices that have not been read yet.

    Attributes:
        path: Where they are.
        labelling: Where their labels are. None passes over any.
        reading: The reading flags of `nlap find`.
        usual_reading: Flags that `reading` overrides, and that a set in one file may pass over.
    """

    path: Path
    labelling: Labelling | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    usual_reading: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for path in (self.path, self._labels_path):
            if path is not None and not path.exists():
                raise NlapError(f"Cannot read {path}: there is no such file. Check the path.")
        if self._labels_path is not None and self._labels_path.is_dir():
            raise NlapError(f"{self._labels_path} is a folder. Name the file of the labels.")

    @property
    def _labels_path(self) -> Path | None:
        return self.labelling.path if self.labelling else None

    def read(self, two_mode: bool) -> Items:
        """`two_mode` has even square matrices read as rows against columns."""
        reading = {**self.usual_reading, **self.reading}
        if two_mode:
            reading.setdefault("two_mode", True)
        with self._naming_the_file(), ExitStack() as open_files:
            items = self._read_set(read_options(reading), open_files)
        if items is not None:
            if self.reading.keys() - _FLAGS_OF_A_SET:
                raise NlapError(
                    f"{self.path} is a stack of arrays or a set of graphs. Leave the reading flags "
                    "out, but for select and the limits."
                )
            items.reading = self.reading
            return items
        if self.path.is_dir():
            return folders.read_folder(self.path, self.labelling, reading)
        return folders.Files(folders.Listing({self.path.name: self.path}), reading)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            with parsing("a set of matrices"):
                yield
        except TooLarge as error:
            raise TooLarge(f"{self.path}: {error}") from error
        except NlapError as error:
            named = naming_source(str(self.path), error)
            if self.labelling is not None and "--" in str(error):
                raise NlapError(f"{named} {_FLAGS_IN_TRAINING}") from error
            raise named from error

    def _read_set(self, options: ReadOptions, open_files: ExitStack) -> Items | None:
        """The set, if one file or one TUDataset holds it."""
        is_from_matlab = False
        members: tudataset.Members = {}
        variables = None
        if self.path.is_dir():
            paths = self._files_of_a_tudataset()
            options.limit_bytes(sum(path.stat().st_size for path in paths.values()))
            members = {name: path.read_bytes for name, path in paths.items()}
        else:
            variables = numpy_variables(self.path, MATRICES)
            if variables is None:
                content = decompressed(File(self.path.name, read_bytes(self.path)), options).content
                is_from_matlab = content.startswith(b"MATLAB")
                variables = other_variables(content, options, open_files)
                members = members_of(content, options)
        if tudataset.set_names(members):
            return tudataset.TUDataset(self.path, members, self.labelling, options)
        if self.labelling is not None and len(members) > 1 and self.path.suffix != ".xlsx":
            raise NlapError("it is an archive, and no TUDataset. Unpack it, and name the folder.")
        if variables is None:
            return None
        stack = read_stack(self.path, variables, self.labelling, options, is_from_matlab)
        if stack is None and self.labelling is not None and options.select is not None:
            raise NlapError(f"it has no set of matrices {options.select!r}. Check --select.")
        if stack is None and self.labelling is not None:
            raise no_set_among(variables)
        return stack

    def _files_of_a_tudataset(self) -> dict[str, Path]:
        paths = folders.files_under(self.path)
        starts = tuple(tudataset.set_names(paths))
        return {name: path for name, path in paths.items() if name.startswith(starts)}

    def fingerprint(self) -> int:
        """A checksum of every byte and every label that a run would train on."""
        paths = [self.path, self._labels_path]
        named = ""
        if self.path.is_dir():
            paths = [*self._files_of_a_tudataset().values(), self._labels_path]
        if not any(paths[:-1]):
            listing = folders.list_folder(self.path, self.labelling, self.reading)
            paths = list(listing.paths.values())
            named = ascii([list(listing.paths), sorted((listing.labels or {}).items())])
        checksum = zlib.crc32(named.encode())
        for path in filter(None, paths):
            if not path.exists():
                raise NlapError(f"{path} is a link to nothing. Fetch its file, or remove it.")
            with open(path, "rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    checksum = zlib.crc32(chunk, checksum)
        return checksum

    def fingerprint_in_format_2(self) -> int:
        """As a `result.json` of that format has it: of a large file, only the two ends."""
        paths = [self.path, self._labels_path]
        named = ""
        if self.path.is_dir():
            listing = folders.list_folder(self.path, self.labelling, self.reading)
            paths = list(listing.paths.values())
            labels = (listing.labels or {}).items()
            named = repr(sorted((name, int(said.label == "1")) for name, said in labels))
        checksum = zlib.crc32(named.encode())
        for path in filter(None, paths):
            checksum = zlib.crc32(_ends_of(path), checksum)
        return checksum


def on_disk(
    path: AnyPath,
    labels: AnyPath | None,
    label_column: str | None,
    groups: str | None,
    reading: Mapping[str, Any],
    test_path: AnyPath | None,
) -> list[OnDisk]:
    """A labelled set, and any test set of its own. Two folders may share one table of labels."""
    path = Path(path).expanduser()
    table = Path(labels).expanduser() if labels else None
    labelling = Labelling(table, label_column, groups)
    if not test_path:
        return [OnDisk(path, labelling, reading)]
    test_path = Path(test_path).expanduser()
    first, second = path.resolve(), test_path.resolve()
    if second.is_relative_to(first) or first.is_relative_to(second):
        raise NlapError(
            "One of data.path and data.test_path is, or lies in, the other. A test needs matrices "
            "of its own, so keep the two apart."
        )
    of_test = replace(labelling, path=None)
    is_beside_both = table is not None and table.parent != path
    if is_beside_both and path.is_dir() and test_path.is_dir():
        labelling = replace(labelling, serves_two_sets=True)
        of_test = of_test if folders.usual_labels(test_path) else labelling
    return [OnDisk(path, labelling, reading), OnDisk(test_path, of_test, reading)]


def read_labelled(sets: Sequence[OnDisk], two_mode: bool, positive: ClassValue | None) -> Items:
    """What `on_disk` has given, as one."""
    training, *tests = (one.read(two_mode) for one in sets)
    training.positive = positive
    if not (tests and training.has_labels):
        return training
    labelling = sets[-1].labelling
    assert labelling is not None
    if labelling.groups or labelling.serves_two_sets:
        in_both = set(group_names(training)) & set(group_names(tests[0]))
        if in_both:
            raise NlapError(
                f"{min(in_both)!r} is in data.test_path and in data.path. No group or subject may "
                "lie in both."
            )
    return WithTestSet(training, tests[0])


def _ends_of(path: Path) -> bytes:
    size = path.stat().st_size
    with open(path, "rb") as file:
        head = file.read(_BYTES_AT_EACH_END)
        file.seek(max(size - _BYTES_AT_EACH_END, len(head)))
        return head + file.read() + str(size).encode()
