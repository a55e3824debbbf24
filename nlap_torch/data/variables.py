"""The named arrays of a NumPy, MATLAB or HDF5 file, each read only when it is asked for."""

import io
import math
import struct
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from nlap_torch.errors import NlapError
from nlap_torch.memory import require_memory
from nlap_torch.readers.errors import optional
from nlap_torch.readers.formats import hdf5, matlab
from nlap_torch.readers.formats.compressed import check_indices
from nlap_torch.readers.formats.npy import npy_header
from nlap_torch.readers.options import ReadOptions

# A zip member's local header gives, at this offset, the lengths of its name and its extra field.
# Those two come next, and then the member's bytes.
_ZIP_LENGTHS_OFFSET = 26
_ZIP_LENGTHS = struct.Struct("<HH")
_CHUNK_BYTES = 2**20
_PICKLED = (
    "it holds pickled objects, which are never loaded. Save plain arrays. For matrices of "
    "differing sizes: numpy.savez(path, *matrices, labels=labels)."
)


class Variable(NamedTuple):
    """An array, dense or sparse, of numbers or of text. `size` is its bytes, once it is read."""

    shape: tuple[int, ...]
    size: int
    read: Callable[[], Any]


def numpy_variables(path: Path, npy_name: str) -> dict[str, Variable] | None:
    """Those of an .npz, or an .npy's one array under `npy_name`. None for any other file.

    They are memory-mapped, unless they are compressed.
    """
    with open(path, "rb") as file:
        if file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX:
            file.seek(0)
            header = npy_header(file)
            mapped = partial(_mapped, np.memmap(path, mode="r"), file.tell(), *header)
            return {npy_name: Variable(header.shape, 0, mapped)}
    if not (path.suffix == ".npz" or zipfile.is_zipfile(path)):
        return None
    content = np.memmap(path, mode="r")
    variables = {}
    archive = zipfile.ZipFile(path)  # It stays open for as long as a variable may be read.
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    for member in members:
        with archive.open(member) as file:
            shape = npy_header(file).shape
        size = 0 if member.compress_type == zipfile.ZIP_STORED else member.file_size
        read = partial(_read_member, archive, content, member)
        variables[member.filename.removesuffix(".npy")] = Variable(shape, size, read)
    return variables or None


def _read_member(archive: zipfile.ZipFile, content: np.ndarray, member: zipfile.ZipInfo) -> Any:
    """NumPy cannot map an .npz, but an uncompressed member is an .npy at some offset."""
    with archive.open(member) as file:
        header = npy_header(file)
        header_length = file.tell()
        if member.compress_type != zipfile.ZIP_STORED:
            remedy = "Save it with numpy.savez, without compression, so that it can be mapped."
            require_memory(member.file_size, torch.device("cpu"), "unpacking it", remedy)
            return _mapped(np.frombuffer(file.read(), np.uint8), 0, *header)
        while file.read(_CHUNK_BYTES):  # At the end zipfile checks the CRC.
            pass
    lengths_offset = member.header_offset + _ZIP_LENGTHS_OFFSET
    lengths = _ZIP_LENGTHS.unpack_from(content.data, lengths_offset)
    start = lengths_offset + _ZIP_LENGTHS.size + sum(lengths)
    return _mapped(content[: start + member.file_size], start + header_length, *header)


def _mapped(
    content: np.ndarray, offset: int, shape: tuple[int, ...], by_column: bool, dtype: np.dtype
) -> np.ndarray:
    if dtype.hasobject:
        raise NlapError(_PICKLED)
    if offset + math.prod(shape) * dtype.itemsize > len(content):
        raise NlapError(f"it is truncated: too short for its shape {shape}. Copy or save it again.")
    return np.ndarray(shape, dtype, content, offset, order="F" if by_column else "C")


def other_variables(
    content: bytes, options: ReadOptions, open_files: ExitStack
) -> dict[str, Variable] | None:
    """Those of a MATLAB or an HDF5 file. The members of a cell or a struct are `c.2` and `s.A`.

    They can be read until `open_files` is closed. h5py crashes at exit on a file that is not.
    """
    if hdf5.fits(content, ""):
        file = open_files.enter_context(optional("h5py", "hdf5").File(io.BytesIO(content), "r"))
        arrays = hdf5.all_arrays(file, content.startswith(b"MATLAB"), options).items()
        return {
            name: Variable(one.shape, one.size, partial(one.read, options)) for name, one in arrays
        }
    if content.startswith(b"MATLAB"):
        loaded = matlab.load_variables(content, options).items()
        return {name: Variable(one.shape, 0, partial(_checked, one)) for name, one in loaded}
    return None


def _checked(array: Any) -> Any:
    check_indices(array)
    return array
