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
from nlap_torch.readers.arrays import npy_header
from nlap_torch.spectral.checks import check_matrix
from nlap_torch.training.batches import TEST, TRAIN, Batch, Place, Source
from nlap_torch.training.memory import require_memory
from nlap_torch.training.settings import DataSettings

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
        count, n = (*shapes[0], 0, 0)[:2]
        if shapes != [(count, n, n), (count,), (count, n)][: len(shapes)]:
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
        ends = [torch.as_tensor(dataset[item][0]).double() for item in (0, len(dataset) - 1)]
    except (TypeError, ValueError, LookupError, NotImplementedError) as error:
        raise NlapError(
            f"The Dataset needs a length, and items (matrix, label) by index: {error}"
        ) from error
    return zlib.crc32(b"".join(end.detach().cpu().numpy().tobytes() for end in ends), len(dataset))


class UserData(Source):
    """Batches gathered from a data set on the host, standardised, and moved to the device."""

    def __init__(self, settings: DataSettings, dataset: Any, seed: int, place: Place) -> None:
        self.n = len(dataset[0][0])
        super().__init__(settings, len(dataset), self.n, seed, place)
        shuffled = generator((_SPLIT, seed)).permutation(len(dataset))
        self.dataset, self.members = dataset, np.split(shuffled, np.cumsum(self.totals[:2]))
        self.centre, self.scale = 0.0, 1.0
        first = self._gather(self.members[TRAIN][:1])
        self.has_signals = first.signal is not None
        if settings.standardize:
            self._fit_scale()

    def _fit_scale(self) -> None:
        """One centre and scale for all matrices, from the noise among the training ones."""
        moments = []
        off_diagonal = ~torch.eye(self.n, dtype=torch.bool)
        for item in self.members[TRAIN]:
            matrix, label = self.dataset[int(item)][:2]
            if label == 0:
                self._gather(np.array([item]))
                entries = torch.as_tensor(matrix).cpu().double()[off_diagonal]
                moments.append((entries.mean().item(), entries.var(correction=0).item()))
            if len(moments) == _SCALE_FROM:
                break
        means, variances = np.array(moments or [(0.0, 0.0)]).T
        self.centre, self.scale = means.mean(), math.sqrt(self.n * (variances.mean() + means.var()))
        if not self.scale > 0:
            raise NlapError(
                "The training split has no varying matrix with label 0 to take a scale from. "
                "Add some, or scale the matrices yourself and set data.standardize=false."
            )

    def batch(self, split: int, epoch: int, step: int) -> Batch:
        members = self.members[split]
        if split == TRAIN:
            members = members[self.order(epoch, len(members))]
        if split != TEST:
            members = members[self.place.rank :: self.place.world]
        return self._gather(members[self.rows(split, step)])

    def _gather(self, items: np.ndarray) -> Batch:
        try:
            rows = zip(*(self.dataset[int(item)] for item in items), strict=True)
            matrix, label, *signal = (
                torch.stack([torch.as_tensor(x) for x in row]) for row in rows
            )
        except (TypeError, ValueError, RuntimeError) as error:
            raise NlapError(
                "Each item must be (matrix, label) or (matrix, label, signal), all of one "
                f"size: {error}"
            ) from error
        # Centre before rounding to 32 bits, or a large offset would take the digits with it.
        wide = matrix if matrix.dtype == torch.float64 else matrix.to(self.place.dtype)
        matrix = ((wide - self.centre) / self.scale).to(self.place.device, self.place.dtype)
        for item, one, mark in zip(items, matrix, label.flatten().tolist(), strict=False):
            try:
                check_matrix(one)
            except NlapError as error:
                raise NlapError(f"Matrix {item} of the data: {error}") from error
            if mark not in (0, 1):
                raise NlapError(f"Matrix {item} of the data has label {mark}. Use 0 or 1.")
        unit = torch.nn.functional.normalize(signal[0].to(matrix), dim=-1) if signal else None
        return Batch(matrix, None, matrix.sum(-1), label.flatten().to(matrix), unit)
