"""What `data.path` names: a stack of matrices, a folder of files, or one file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.training.array_files import Stack, holds_a_stack
from nlap_torch.training.items import Items

# The labels of a folder, unless others are named.
_USUAL_LABELS = "labels.csv"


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

        from nlap_torch.training import folders  # The readers are slow to import.

        reading = {**self.usual_reading, **self.reading}
        if two_mode:
            reading.setdefault("two_mode", True)
        if not self.path.is_dir():
            return folders.Files({self.path.name: self.path}, None, reading)
        usual = self.path / _USUAL_LABELS
        labels = self.labels or (usual if usual.exists() else None)
        return folders.read_folder(self.path, labels, labelled, reading)
