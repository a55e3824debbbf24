"""A user's labelled matrices in .npy or .npz files, as a Dataset."""

import os
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import torch

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.npy import npy_header
from nlap_torch.training.memory import require_memory

# NumPy's codes for booleans, signed and unsigned integers, and floats.
_REAL_KINDS = "biuf"
# A zip member's local header gives, at this offset, the lengths of its name and its extra field.
# Those two come next, and then the member's bytes.
_ZIP_LENGTHS_OFFSET = 26
_ZIP_LENGTHS = struct.Struct("<HH")


class ArrayFiles:
    """Items (matrix, label) or (matrix, label, signal), memory-mapped where that is possible.

    Args:
        path: An .npz with `matrices`, `labels` and perhaps `signals`, or an .npy of matrices.
        labels_path: An .npy of labels, if `path` has none.
    """

    def __init__(self, path: str, labels_path: str | None) -> None:
        arrays = _read_arrays(Path(path), npy_name="matrices")
        if labels_path:
            arrays |= _read_arrays(Path(labels_path), npy_name="labels")
        if "matrices" not in arrays or "labels" not in arrays:
            raise NlapError(
                f"{path} gives the arrays {sorted(arrays)}. Save `matrices` (N, n, n) and `labels` "
                "(N,) in one .npz, or give two .npy files as data.path and data.labels."
            )
        self.matrices = arrays["matrices"]
        self.labels = arrays["labels"]
        self.signals = arrays.get("signals")
        self._check(path)

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, index: int) -> tuple[np.ndarray, ...]:
        return tuple(np.array(array[index]) for array in self._arrays())

    def _arrays(self) -> list[np.ndarray]:
        if self.signals is None:
            return [self.matrices, self.labels]
        return [self.matrices, self.labels, self.signals]

    def _check(self, path: str) -> None:
        if not self._shapes_agree():
            raise NlapError(
                f"{path}: matrices, labels and the optional signals must have shapes (N, n, n), "
                f"(N,) and (N, n); got {[array.shape for array in self._arrays()]}."
            )
        if any(array.dtype.kind not in _REAL_KINDS for array in self._arrays()):
            raise NlapError(f"{path}: the arrays must hold real numbers. Convert them.")
        if set(np.unique(self.labels).tolist()) != {0, 1}:
            raise NlapError(f"{path}: labels must be 0 (noise) or 1 (signal), with some of each.")

    def _shapes_agree(self) -> bool:
        if self.matrices.ndim != 3:
            return False
        count, rows, columns = self.matrices.shape
        vertices = rows if rows == columns else rows + columns
        if self.signals is not None and self.signals.shape != (count, vertices):
            return False
        return self.labels.shape == (count,)


def _read_arrays(path: Path, npy_name: str) -> dict[str, np.ndarray]:
    """The arrays of an .npz by their names, or the one array of an .npy under `npy_name`."""
    try:
        if not zipfile.is_zipfile(path):
            return {npy_name: np.lib.format.open_memmap(path, mode="r")}
        with zipfile.ZipFile(path) as archive:
            return {
                member.filename.removesuffix(".npy"): _read_member(path, archive, member)
                for member in archive.infolist()
            }
    except NlapError:  # It is a ValueError too, and has its own remedy.
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise NlapError(
            f"Cannot read {path} ({error}). Save plain numeric arrays with numpy.save or savez."
        ) from error


def _read_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    if member.compress_type == zipfile.ZIP_STORED:
        return _map_member(path, member)
    remedy = "Save it with numpy.savez, without compression, so that it can be memory-mapped."
    require_memory(member.file_size, torch.device("cpu"), f"Unpacking {path}", remedy)
    return np.lib.format.read_array(archive.open(member), allow_pickle=False)


def _map_member(path: Path, member: zipfile.ZipInfo) -> np.ndarray:
    """NumPy cannot map an .npz, but an uncompressed member is an .npy at some offset."""
    with open(path, "rb") as file:
        file.seek(member.header_offset + _ZIP_LENGTHS_OFFSET)
        name_length, extra_length = _ZIP_LENGTHS.unpack(file.read(_ZIP_LENGTHS.size))
        file.seek(name_length + extra_length, os.SEEK_CUR)
        shape, fortran_order, dtype = npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError("it holds pickled objects")
    return np.memmap(
        path, dtype, mode="r", offset=offset, shape=shape, order="F" if fortran_order else "C"
    )
