"""Training on a user's own labelled matrices: .npy, .npz or a torch Dataset."""

import math
import struct
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.npy import npy_header
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.training.batch import Batch
from nlap_torch.training.memory import require_memory
from nlap_torch.training.sources import TEST, TRAIN, Place, Plan, Source

_SPLIT = 104
_SCALE_FROM = 256


class Arrays:
    """Items (matrix, label) or (matrix, label, signal) from files, memory-mapped where possible."""

    def __init__(self, path: str, labels: str | None) -> None:
        arrays = _open(Path(path), "matrices")
        if labels:
            arrays |= _open(Path(labels), "labels")
        if not {"matrices", "labels"} <= set(arrays):
            raise NlapError(
                f"{path} gives the arrays {sorted(arrays)}. Save `matrices` (N, n, n) and `labels` "
                "(N,) in one .npz, or give two .npy files as data.path and data.labels."
            )
        self.columns = [
            arrays[name] for name in ("matrices", "labels", "signals") if name in arrays
        ]
        shapes = [column.shape for column in self.columns]
        count, m, n = (*shapes[0], 0, 0, 0)[:3]
        if shapes != [(count, m, n), (count,), (count, n if m == n else m + n)][: len(shapes)]:
            raise NlapError(
                f"{path}: matrices, labels and the optional signals must have shapes (N, n, n), "
                f"(N,) and (N, n); got {shapes}."
            )
        if any(column.dtype.kind not in "biuf" for column in self.columns):
            raise NlapError(f"{path}: the arrays must hold real numbers. Convert them.")
        if set(np.unique(self.columns[1]).tolist()) != {0, 1}:
            raise NlapError(f"{path}: labels must be 0 (noise) or 1 (signal), with some of each.")

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, item: int) -> tuple[np.ndarray, ...]:
        return tuple(np.array(column[item]) for column in self.columns)


def _open(path: Path, name: str) -> dict[str, np.ndarray]:
    try:
        if not zipfile.is_zipfile(path):
            return {name: np.lib.format.open_memmap(path, mode="r")}
        with zipfile.ZipFile(path) as archive:
            return {
                member.filename.removesuffix(".npy"): _member(path, archive, member)
                for member in archive.infolist()
            }
    except NlapError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise NlapError(
            f"Cannot read {path} ({error}). Save plain numeric arrays with numpy.save or savez."
        ) from error


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """NumPy cannot map an .npz, but an uncompressed member is an .npy at some offset."""
    if member.compress_type != zipfile.ZIP_STORED:
        remedy = "Save it with numpy.savez, without compression, so that it can be memory-mapped."
        require_memory(member.file_size, torch.device("cpu"), f"Unpacking {path}", remedy)
        return np.lib.format.read_array(archive.open(member), allow_pickle=False)
    with open(path, "rb") as file:
        file.seek(member.header_offset + 26)  # The lengths of the name and the extra field.
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        shape, fortran, dtype = npy_header(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects")
        return np.memmap(path, dtype, "r", file.tell(), shape, "F" if fortran else "C")


def dataset_fingerprint(dataset: Any) -> int:
    """Enough of a Dataset to notice that a run is being resumed on another."""
    try:
        ends = [_on_host(dataset[item][0]).astype(float) for item in (0, len(dataset) - 1)]
    except (TypeError, ValueError, LookupError, NotImplementedError) as error:
        raise NlapError(
            f"The Dataset needs a length, and items (matrix, label) by index: {error}"
        ) from error
    return zlib.crc32(b"".join(end.tobytes() for end in ends), len(dataset))


class UserData(Source):
    """Batches gathered, standardised and checked on the host, and then moved to the device.

    Without a `scaling`, one centre and scale are taken from the noise among the training matrices.
    """

    def __init__(
        self, plan: Plan, dataset: Any, place: Place, scaling: tuple[float, float] | None
    ) -> None:
        dataset_fingerprint(dataset)
        shape = tuple(_on_host(dataset[0][0]).shape)
        if len(shape) != 2:
            raise NlapError(f"Each item must start with a matrix; got shape {shape}.")
        super().__init__(plan, len(dataset), shape[:1] if shape[0] == shape[1] else shape, place)
        shuffled = generator((_SPLIT, plan.seed)).permutation(len(dataset))
        self.dataset, self.members = dataset, np.split(shuffled, np.cumsum(self.totals[:2]))
        self.scaling = scaling or (0.0, 1.0)
        self.has_signals = len(self._on_host(self.members[TRAIN][:1])) > 2
        self.scaling = scaling or self._fit_scaling()

    def _fit_scaling(self) -> tuple[float, float]:
        moments = []
        counted = ~np.eye(self.sides[0], dtype=bool) if len(self.sides) == 1 else slice(None)
        for item in self.members[TRAIN]:
            matrix, label = self.dataset[int(item)][:2]
            if label == 0:
                self._on_host(np.array([item]))
                entries = _on_host(matrix).astype(float)[counted]
                moments.append((entries.mean(), entries.var()))
            if len(moments) == _SCALE_FROM:
                break
        means, variances = np.array(moments or [(0.0, 0.0)]).T
        scale = math.sqrt(math.sqrt(self.cells) * (variances.mean() + means.var()))
        if not scale > 0:
            raise NlapError(
                "The training split has no varying matrix with label 0 to take a scale from. "
                "Add some, or scale the matrices yourself and set data.standardize=false."
            )
        return float(means.mean()), scale

    def batch(self, split: int, epoch: int, step: int) -> Batch:
        members = self.members[split]
        if split == TRAIN:
            members = members[self.order(epoch, len(members))]
        if split != TEST:
            members = members[self.place.rank :: self.place.world]
        columns = self._on_host(members[self.rows(split, step)])
        matrix, label, *signal = (torch.from_numpy(c).to(self.place.device) for c in columns)
        return Batch(self.kind(matrix), label, *signal)

    def _on_host(self, items: np.ndarray) -> list[np.ndarray]:
        dtype = f"f{self.place.dtype.itemsize}"
        try:
            rows = zip(*(self.dataset[int(item)] for item in items), strict=True)
            matrix, label, *signal = (np.stack([_on_host(x) for x in row]) for row in rows)
            # Centre before rounding to 32 bits, or a large offset would take the digits with it.
            matrix = matrix if matrix.dtype == np.float64 else matrix.astype(dtype, copy=False)
            matrix = ((matrix - self.scaling[0]) / self.scaling[1]).astype(dtype, copy=False)
            matrix = matrix.reshape(len(items), self.sides[0], self.sides[-1])
            label = label.reshape(len(items)).astype(dtype)
            signal = [x.reshape(len(items), sum(self.sides)).astype(dtype) for x in signal[:1]]
        except (TypeError, ValueError, RuntimeError) as error:
            raise NlapError(
                "Each item must be (matrix, label) or (matrix, label, signal), all of one "
                f"size: {error}"
            ) from error
        for item in items[~np.isin(label, (0, 1))][:1]:
            raise NlapError(
                f"Matrix {item} of the data has label {self.dataset[item][1]}. Use 0 or 1."
            )
        self._check(matrix, items)
        sizes = [np.linalg.norm(x, axis=-1, keepdims=True).clip(1e-12) for x in signal]
        return [matrix, label, *(x / size for x, size in zip(signal, sizes, strict=True))]

    def _check(self, matrices: np.ndarray, items: np.ndarray) -> None:
        """All at once, and one by one only to name the culprit."""
        try:
            check_values(self.kind(torch.from_numpy(matrices)))
        except NlapError as error:
            for place in range(len(items) if len(items) > 1 else 0):
                self._check(matrices[place : place + 1], items[place : place + 1])
            raise NlapError(f"Matrix {items[0]} of the data: {error}") from error


def _on_host(value: Any) -> np.ndarray:
    if isinstance(value, torch.Tensor):
        return (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    return np.asarray(value)
