"""A user's matrices as one stack, in an .npy or .npz file."""

import os
import struct
import warnings
import zipfile
import zlib
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from nlap_torch.data.items import REAL_KINDS, Form, Items
from nlap_torch.errors import NlapError, SettingWarning
from nlap_torch.memory import require_memory
from nlap_torch.readers.formats.npy import npy_header

# What each array's rows are to an item.
_PARTS = {"matrices": "matrix", "labels": "label", "signals": "signal", "features": "features"}
# A zip member's local header gives, at this offset, the lengths of its name and its extra field.
# Those two come next, and then the member's bytes.
_ZIP_LENGTHS_OFFSET = 26
_ZIP_LENGTHS = struct.Struct("<HH")


class Stack(Items):
    """The matrices of such a file, memory-mapped where that is possible.

    Args:
        path: An .npz with `matrices`, and perhaps `labels`, `signals`, `features` and
            `feature_names`; or an .npy of matrices.
        labels_path: An .npy of labels, if `path` has none.
        labelled: If false, any labels and signals are passed over.
    """

    may_leave_features = True

    def __init__(self, path: Path, labels_path: Path | None, labelled: bool) -> None:
        arrays = _read_arrays(path, npy_name="matrices")
        if labels_path:
            arrays |= _read_arrays(labels_path, npy_name="labels")
        lacks_labels = labelled and "signals" in arrays and "labels" not in arrays
        if "matrices" not in arrays or lacks_labels:
            raise NlapError(
                f"{path} gives the arrays {sorted(arrays)}. Save `matrices` (N, n, n) and `labels` "
                "(N,) in one .npz, or give two .npy files as data.path and data.labels."
            )
        wanted: tuple[str, ...] = ("matrices", "labels", "signals") if labelled else ("matrices",)
        _check(path, [arrays[name] for name in wanted if name in arrays])
        if _has_row_features(path, arrays):
            self.feature_names = _feature_names(path, arrays)
            wanted = (*wanted, "features")
        parts = {_PARTS[name]: arrays[name] for name in wanted if name in arrays}
        super().__init__(_Columns(parts))

    @cached_property
    def forms(self) -> list[Form]:
        return [Form.of(self[0].matrix)] * len(self)


def holds_a_stack(path: Path) -> bool:
    """Whether it is such a file, and not one matrix in some format."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return "matrices.npy" in archive.namelist()
        return np.lib.format.open_memmap(path, mode="r").ndim > 2
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return False


class _Columns:
    """Arrays of one length, as a Dataset of their rows."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays = arrays

    def __len__(self) -> int:
        return len(self.arrays["matrix"])

    def __getitem__(self, index: int) -> dict[str, np.ndarray]:
        return {part: np.asarray(array[index]) for part, array in self.arrays.items()}


def _has_row_features(path: Path, arrays: dict[str, np.ndarray]) -> bool:
    """A file may keep something else under that name."""
    if "features" not in arrays:
        return False
    features = arrays["features"]
    fits = features.ndim == 3 and len(features) == len(arrays["matrices"])
    if fits and features.dtype.kind in REAL_KINDS:
        return True
    warnings.warn(
        f"{path}: its features, {features.dtype} of shape {features.shape}, are passed over. "
        "Row features are real numbers of shape (N, n, d).",
        SettingWarning,
        stacklevel=2,
    )
    return False


def _feature_names(path: Path, arrays: dict[str, np.ndarray]) -> list[str] | None:
    if "feature_names" not in arrays:
        return None
    names = arrays["feature_names"].astype(str).ravel().tolist()
    if not len(names) == len(set(names)) == arrays["features"].shape[-1]:
        raise NlapError(f"{path}: feature_names must have a distinct name for each feature.")
    return names


def _check(path: Path, arrays: list[np.ndarray]) -> None:
    """The matrices, and then any labels, and then any signals."""
    shapes = [array.shape for array in arrays]
    if not _shapes_agree(shapes):
        raise NlapError(
            f"{path}: matrices, labels and the optional signals must have shapes (N, n, n), "
            f"(N,) and (N, n); got {shapes}."
        )
    if any(array.dtype.kind not in REAL_KINDS for array in arrays):
        raise NlapError(f"{path}: the arrays must hold real numbers. Convert them.")
    if len(arrays) > 1 and set(np.unique(arrays[1]).tolist()) != {0, 1}:
        raise NlapError(f"{path}: labels must be 0 (noise) or 1 (signal), with some of each.")


def _shapes_agree(shapes: list[tuple[int, ...]]) -> bool:
    if len(shapes[0]) != 3:
        return False
    count, rows, columns = shapes[0]
    labels_agree = shapes[1:2] in ([], [(count,)])
    signals_agree = shapes[2:] in ([], [(count, rows + columns)], [(count, rows)])
    return labels_agree and signals_agree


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
