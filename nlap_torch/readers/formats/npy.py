"""NumPy's .npy. It is never unpickled."""

import io
import math
from typing import IO

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, Fortran order and type of the .npy data that starts here."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)


def load(content: bytes) -> np.ndarray:
    """One array."""
    shape, _, dtype = npy_header(io.BytesIO(content))
    if dtype.hasobject:
        raise NlapError("it holds pickled objects, which are never loaded. Save a numeric array.")
    if math.prod(shape) * dtype.itemsize > len(content):
        raise NlapError(f"it declares the shape {shape} and is too short for that. Save it again.")
    return np.load(io.BytesIO(content), allow_pickle=False)


def parse(content: bytes, options: ReadOptions) -> Grid:
    return Grid(load(content))
