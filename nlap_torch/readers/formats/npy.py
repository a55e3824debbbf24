"""NumPy's .npy: a mark and a version, a header as text, and then the values' bytes.

    \\x93NUMPY 1 0 {'descr': '<f8', 'fortran_order': False, 'shape': (3, 3)} ...

An array of objects would have to be unpickled, which runs code, so it is never loaded.
"""

import io
import math
from typing import IO, NamedTuple

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid


class NpyHeader(NamedTuple):
    """What a .npy file says of the values that follow."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def parse(content: bytes, options: ReadOptions) -> Grid:
    return Grid(values=load_array(content))


def load_array(content: bytes) -> np.ndarray:
    """The header is checked first, since NumPy makes room for whatever it declares."""
    header = npy_header(io.BytesIO(content))
    if header.dtype.hasobject:
        raise NlapError("it holds pickled objects, which are never loaded. Save a numeric array.")
    if math.prod(header.shape) * header.dtype.itemsize > len(content):
        raise NlapError(
            f"it declares the shape {header.shape} and is too short for that. Save it again."
        )
    return np.load(io.BytesIO(content), allow_pickle=False)


def npy_header(file: IO[bytes]) -> NpyHeader:
    """Read the header that starts at the file's position, and stop at the first value."""
    version = np.lib.format.read_magic(file)
    if version == (1, 0):
        return NpyHeader(*np.lib.format.read_array_header_1_0(file))
    return NpyHeader(*np.lib.format.read_array_header_2_0(file))
