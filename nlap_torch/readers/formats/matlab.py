"""MATLAB files from version 4 to 7, with the matrices inside structs and cells."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from nlap_torch.readers.formats import hdf5
from nlap_torch.readers.formats.npz import checked
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid, choose_array

_COMPRESSED = 15


def fits(content: bytes, suffix: str) -> bool:
    """Version 4 has no mark: five small numbers, and then the variable's name."""
    for order in "<>" if len(content) > 20 else "":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", content)
        if (
            kind < 1053
            and imaginary < 2
            and re.fullmatch(rb"\w+\0", content[20 : 20 + min(length, 99)])
        ):
            return True
    return content.startswith(b"MATLAB ")


def parse(content: bytes, options: ReadOptions) -> Grid:
    if content.startswith(b"MATLAB 7.3"):
        return hdf5.parse(content, options)
    _limit(content, options)
    stored = scipy_io.loadmat(io.BytesIO(content), spmatrix=False)
    found = dict(
        pair
        for name, value in stored.items()
        if name[:2] != "__"
        for pair in _matrices(name, value)
    )
    if "Problem.A" in found and options.select is None:  # The SuiteSparse collection.
        found = {"Problem.A": found["Problem.A"]}
    name = choose_array({name: value.shape for name, value in found.items()}, options)
    options.limit_vertices(max(found[name].shape))
    return Grid(checked(found[name]), notes=[f"variable {name!r}"])


def _limit(content: bytes, options: ReadOptions) -> None:
    """Count what the compressed variables unpack to, before SciPy holds any of it."""
    order, at, size = "<" if content[126:128] == b"IM" else ">", 128, 0
    while content.startswith(b"MATLAB") and at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}2I", content, at)
        stream, rest = zlib.decompressobj(), content[at + 8 : at + 8 + length]
        while kind == _COMPRESSED and rest and not stream.eof:
            size += len(stream.decompress(rest, 1 << 24))
            options.limit_bytes(size)
            rest = stream.unconsumed_tail
        at += 8 + length
    for _, shape, held in scipy_io.whosmat(io.BytesIO(content)):
        if held not in ("sparse", "logical"):
            options.limit_bytes(8 * int(np.prod(shape, dtype=float)))


def _matrices(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for place, item in enumerate(value.ravel("F"), 1):
            path = name if value.size == 1 else f"{name}.{place}"
            for field in value.dtype.names or ():
                yield from _matrices(f"{path}.{field}", item[field])
            if not value.dtype.names:
                yield from _matrices(path, item)
