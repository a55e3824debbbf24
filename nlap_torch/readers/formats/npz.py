"""NumPy's .npz, a zip archive of .npy files. Its arrays' names tell what it holds:

    format, shape, data, ...                        one matrix from `scipy.sparse.save_npz`
    adj_data, adj_indices, adj_indptr, adj_shape    a CSR matrix, which --select calls `adj`
    anything else                                   a dense array

A CSR matrix may have any prefix or none. Without its `data`, every entry that it lists is 1.
"""

import io
import zipfile

import numpy as np
from scipy import sparse

from nlap_torch.readers.formats.compressed import assemble, check_indices
from nlap_torch.readers.formats.npy import load_array, npy_header
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.selection import choose_array
from nlap_torch.readers.unpack import open_zip

_SUFFIX = ".npy"
_SAVED_BY_SCIPY = {"format", "shape", "data"}
_CSR_PARTS = ("data", "indices", "indptr", "shape")


class _Archive:
    """The arrays of a .npz by their names, each read only when it is asked for."""

    def __init__(self, zip_file: zipfile.ZipFile) -> None:
        self._zip_file = zip_file
        members = zip_file.namelist()
        self.names = [name.removesuffix(_SUFFIX) for name in members if name.endswith(_SUFFIX)]

    def array(self, name: str) -> np.ndarray:
        return load_array(self._zip_file.read(name + _SUFFIX))

    def shape(self, name: str) -> tuple[int, ...]:
        with self._zip_file.open(name + _SUFFIX) as member:
            return npy_header(member).shape


def fits(content: bytes, suffix: str) -> bool:
    """Whether the zip archive has any array."""
    return bool(_Archive(zipfile.ZipFile(io.BytesIO(content))).names)


def parse(content: bytes, options: ReadOptions) -> Grid:
    archive = _Archive(open_zip(content, options))
    if _SAVED_BY_SCIPY.issubset(archive.names):
        options.limit_vertices(int(archive.array("shape").max()))
        matrix = sparse.load_npz(io.BytesIO(content))
        check_indices(matrix)
        return Grid(values=matrix)

    csr_prefixes = _csr_prefixes(archive.names)
    shapes = _shapes(archive, csr_prefixes)
    name = choose_array(shapes, options)
    if name not in csr_prefixes:
        return Grid(values=archive.array(name), notes=[f"array {name!r}"])

    prefix = csr_prefixes[name]
    indices = archive.array(f"{prefix}indices")
    starts = archive.array(f"{prefix}indptr")
    has_values = f"{prefix}data" in archive.names
    values = archive.array(f"{prefix}data") if has_values else np.ones(len(indices))
    matrix = assemble(sparse.csr_array, (values, indices, starts), shapes[name], options)
    return Grid(values=matrix, notes=[f"CSR arrays {name!r}"])


def _csr_prefixes(names: list[str]) -> dict[str, str]:
    """The prefix of each CSR matrix's arrays, by the name that the matrix goes by."""
    prefixes = {}
    for name in names:
        prefix = name.removesuffix("indptr")
        if name.endswith("indptr") and f"{prefix}indices" in names and f"{prefix}shape" in names:
            prefixes[prefix.rstrip("._") or "csr"] = prefix
    return prefixes


def _shapes(archive: _Archive, csr_prefixes: dict[str, str]) -> dict[str, tuple[int, ...]]:
    """Of the dense arrays, and then of the CSR matrices."""
    parts = {prefix + part for prefix in csr_prefixes.values() for part in _CSR_PARTS}
    shapes = {name: archive.shape(name) for name in archive.names if name not in parts}
    for name, prefix in csr_prefixes.items():
        shapes[name] = tuple(archive.array(f"{prefix}shape").tolist())
    return shapes
