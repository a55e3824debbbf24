"""MATLAB's .mat, which holds named variables. SciPy reads versions 4 to 7, and 7.3 is HDF5.

    version 4       for each variable: five integers, its name, and its values
    versions 5-7    a header of 128 bytes, then for each variable a tag and its data, perhaps packed

Matrices inside structs and cells count too. --select names a field as `s.A`, and a cell as `c.2`.
"""

import io
import re
import struct
import zlib
from collections.abc import Iterator

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from nlap_torch.readers.formats import hdf5
from nlap_torch.readers.formats.compressed import check_indices
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.selection import choose_array

_V4_HEADER_BYTES = 20
# The digits of version 4's type code are at most 1 for the byte order, 0, 5 for the type of the
# numbers, and 2 for the type of the matrix.
_V4_LARGEST_TYPE_CODE = 1052
# No more of a name than this is looked at.
_V4_LONGEST_NAME = 99

_V5_HEADER_BYTES = 128
_V5_TAG_BYTES = 8
_V5_COMPRESSED = 15
# Unpacked data is counted and thrown away in pieces of this size.
_PIECE_BYTES = 2**24
# NumPy's codes for booleans, integers, floats and complex numbers.
_NUMERIC_KINDS = "biufc"
_TEXT_KIND = "U"


def fits(content: bytes, suffix: str) -> bool:
    """Version 4 has no mark, and is known by its first variable's header in either byte order."""
    if content.startswith(b"MATLAB "):
        return True
    return _starts_as_version_4(content, "<") or _starts_as_version_4(content, ">")


def parse(content: bytes, options: ReadOptions) -> Grid:
    if content.startswith(b"MATLAB 7.3"):
        return hdf5.parse(content, options)
    variables = load_variables(content, options).items()
    matrices = {name: array for name, array in variables if array.dtype.kind != _TEXT_KIND}
    if hdf5.SUITESPARSE_MATRIX in matrices and options.select is None:
        name = hdf5.SUITESPARSE_MATRIX
    else:
        name = choose_array({name: matrix.shape for name, matrix in matrices.items()}, options)
    matrix = matrices[name]
    options.limit_vertices(max(matrix.shape))
    check_indices(matrix)
    return Grid(values=matrix, notes=[f"variable {name!r}"])


def _starts_as_version_4(content: bytes, byte_order: str) -> bool:
    if len(content) <= _V4_HEADER_BYTES:
        return False
    header = struct.unpack_from(f"{byte_order}5I", content)
    type_code, _rows, _columns, is_complex, name_length = header
    if type_code > _V4_LARGEST_TYPE_CODE or is_complex not in (0, 1):
        return False
    name_end = _V4_HEADER_BYTES + min(name_length, _V4_LONGEST_NAME)
    return re.fullmatch(rb"\w+\0", content[_V4_HEADER_BYTES:name_end]) is not None


def _limit_unpacked_size(content: bytes, options: ReadOptions) -> None:
    """Count what the compressed variables unpack to, before SciPy holds any of it."""
    size = 0
    for packed in _compressed_variables(content):
        stream = zlib.decompressobj()
        while packed and not stream.eof:
            size += len(stream.decompress(packed, _PIECE_BYTES))
            options.limit_bytes(size)
            packed = stream.unconsumed_tail


def _compressed_variables(content: bytes) -> Iterator[bytes]:
    # The header ends in "MI", which a little-endian machine writes backwards.
    byte_order = "<" if content[_V5_HEADER_BYTES - 2 : _V5_HEADER_BYTES] == b"IM" else ">"
    tag_start = _V5_HEADER_BYTES
    while tag_start + _V5_TAG_BYTES <= len(content):
        data_type, length = struct.unpack_from(f"{byte_order}2I", content, tag_start)
        data_start = tag_start + _V5_TAG_BYTES
        if data_type == _V5_COMPRESSED:
            yield content[data_start : data_start + length]
        tag_start = data_start + length


def _limit_dense_sizes(content: bytes, options: ReadOptions) -> None:
    for _, shape, matlab_class in scipy_io.whosmat(io.BytesIO(content)):
        # A sparse matrix of truth values is listed as logical.
        if matlab_class not in ("sparse", "logical"):
            entries = int(np.prod(shape, dtype=float))
            options.limit_bytes(entries * np.dtype(float).itemsize)


def load_variables(content: bytes, options: ReadOptions) -> dict[str, np.ndarray | sparse.sparray]:
    """Each array of numbers or of text in a file of version 4 to 7, by its name."""
    if content.startswith(b"MATLAB"):
        _limit_unpacked_size(content, options)
    _limit_dense_sizes(content, options)
    matrices: dict[str, np.ndarray | sparse.sparray] = {}
    for name, value in scipy_io.loadmat(io.BytesIO(content), spmatrix=False).items():
        # SciPy adds entries such as __header__.
        if not name.startswith("__"):
            matrices.update(_matrices_within(name, value))
    return matrices


def _matrices_within(name: str, value: object) -> Iterator[tuple[str, np.ndarray | sparse.sparray]]:
    """The value if it is an array, or else those in a struct or a cell array, by name."""
    if sparse.issparse(value):
        yield name, value
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.kind in _NUMERIC_KINDS + _TEXT_KIND:
        yield name, value
    elif value.dtype.names:
        for path, record in _elements(name, value):
            for field in value.dtype.names:
                yield from _matrices_within(f"{path}.{field}", record[field])
    elif value.dtype == object:
        for path, cell in _elements(name, value):
            yield from _matrices_within(path, cell)


def _elements(name: str, array: np.ndarray) -> Iterator[tuple[str, np.void]]:
    """They are numbered as in MATLAB, from 1 and by column. An only element has no number."""
    for place, element in enumerate(array.ravel(order="F"), start=1):
        path = name if array.size == 1 else f"{name}.{place}"
        yield path, element
