"""What `data.path` names: a stack of matrices, a folder of files, or one file."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nlap_torch.data.items import Items
from nlap_torch.data.stacks import Stack, holds_a_stack
from nlap_torch.errors import NlapError

# The labels of a folder, unless others are named.
_USUAL_LABELS = "labels.csv"
_BYTES_AT_EACH_END = 2**24


@dataclass(frozen=True)
class OnDisk:
    """Matrices that have not been read yet.

    Attributes:
        path: Where they are.
        labels: Where their labels are, if not with them.
        reading: The reading flags of `nlap find`, for files that hold one matrix each.
        usual_reading: Flags that `reading` overrides, and that a stack may pass over.
    """

    path: Path
    labels: Path | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    usual_reading: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for path in (self.path, self.labels):
            if path is not None and not path.exists():
                raise NlapError(f"Cannot read {path}: there is no such file. Check the path.")

    def read(self, two_mode: bool, labelled: bool = True) -> Items:
        """`two_mode` has even square matrices read as rows against columns."""
        is_numpy = self.path.suffix in (".npy", ".npz")
        if not self.path.is_dir() and (holds_a_stack(self.path) or (labelled and is_numpy)):
            if self.reading:
                raise NlapError(f"{self.path} is a stack of arrays. Leave the reading flags out.")
            return Stack(self.path, self.labels, labelled)

        from nlap_torch.data import folders  # The readers are slow to import.

        reading = {**self.usual_reading, **self.reading}
        if two_mode:
            reading.setdefault("two_mode", True)
        if not self.path.is_dir():
            return folders.Files({self.path.name: self.path}, None, reading)
        return folders.read_folder(self.path, self._folder_labels if labelled else None, reading)

    @property
    def _folder_labels(self) -> Path | None:
        usual = self.path / _USUAL_LABELS
        return self.labels or (usual if usual.exists() else None)

    def fingerprint(self) -> int:
        """A checksum of what a run would train on, to notice it being resumed on other data."""
        paths = [self.path, self.labels]
        names = ""
        if self.path.is_dir():
            from nlap_torch.data import folders

            listing = folders.list_folder(self.path, self._folder_labels, self.reading)
            paths = list(listing.paths.values())
            names = repr(sorted((listing.labels or {}).items()))
        checksum = zlib.crc32(names.encode())
        for path in filter(None, paths):
            checksum = zlib.crc32(_ends_of(path), checksum)
        return checksum


def _ends_of(path: Path) -> bytes:
    """All of a small file, or a large one's size and its two ends."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        head = file.read(_BYTES_AT_EACH_END)
        file.seek(max(size - _BYTES_AT_EACH_END, len(head)))
        return head + file.read() + str(size).encode()
