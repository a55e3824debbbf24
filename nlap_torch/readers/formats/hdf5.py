"""HDF5, a tree of named groups and arrays. MATLAB's version 7.3 is HDF5 too.

    /counts                     a dense matrix
    /net/A                      a group with the attribute MATLAB_sparse, its number of rows
    /net/A/data, ir, jc         its values, their rows, and where each column starts

--select names these `counts` and `net.A`. Links are not followed. Several formats are laid out in
HDF5, and `_LAYOUTS` has a module for each, with `fits` and `read`.
"""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from nlap_torch.readers.errors import optional
from nlap_torch.readers.formats import biom, h5ad, loom, tenx
from nlap_torch.readers.formats import hdf5_access as access
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import REAL_KINDS, Grid
from nlap_torch.readers.selection import choose_array

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

# The SuiteSparse collection keeps its matrix here, beside other arrays that describe it.
SUITESPARSE_MATRIX = "Problem.A"
_LAYOUTS = (h5ad, loom, biom, tenx)
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The signature is at the start, or after a user's block of this length times a power of two.
_SHORTEST_USER_BLOCK = 512


class _Array(NamedTuple):
    """A dataset, or a sparse matrix's group of them, that has not been read yet."""

    item: Group | Dataset
    shape: tuple[int, ...]
    reader: Callable[[Any, ReadOptions], np.ndarray | sparse.sparray]

    @property
    def is_text(self) -> bool:
        return self.reader is _read_text

    @property
    def size(self) -> int:
        """The bytes of its numbers."""
        if access.is_group(self.item):
            return sum(access.member(self.item, part).nbytes for part in self.item)
        return 0 if self.is_text else self.item.nbytes

    def read(self, options: ReadOptions) -> np.ndarray | sparse.sparray:
        return self.reader(self.item, options)


def fits(content: bytes, suffix: str) -> bool:
    offsets = (_SHORTEST_USER_BLOCK << power for power in range(len(content).bit_length()))
    is_signed = any(content.startswith(_SIGNATURE, offset) for offset in (0, *offsets))
    return is_signed or content.startswith((b"\x89HDF", b"MATLAB 7.3"))


def parse(content: bytes, options: ReadOptions) -> Grid:
    h5py = optional("h5py", "hdf5")
    with h5py.File(io.BytesIO(content), "r") as file:
        for layout in _LAYOUTS:
            if layout.fits(file, options):
                return layout.read(file, options)
        arrays = _find_arrays(file, by_matlab=content.startswith(b"MATLAB"))
        shapes = {name: array.shape for name, array in arrays.items()}
        if SUITESPARSE_MATRIX in arrays and not options.select:
            name = SUITESPARSE_MATRIX
        else:
            name = choose_array(shapes, options)
        return Grid(values=arrays[name].read(options), notes=[f"variable {name!r}"])


def _find_arrays(file: File, by_matlab: bool) -> dict[str, _Array]:
    """Those of numbers."""
    arrays = {name: _as_array(item, by_matlab) for name, item in _items(file).items()}
    return {name: one for name, one in arrays.items() if one and one.shape and not one.is_text}


def all_arrays(file: File, by_matlab: bool, options: ReadOptions) -> dict[str, _Array]:
    """Text too, and what MATLAB's cells and struct arrays refer to, as `c.2` and `s.A.2`."""
    h5py = optional("h5py", "hdf5")
    items = _items(file)
    for name, item in list(items.items()):
        if isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and item.shape:
            for place, element in enumerate(access.read_references(item, options), start=1):
                items[f"{name}.{place}"] = element
                if access.is_group(element) and _as_array(element, by_matlab) is None:
                    fields = _items(element).items()
                    items |= {f"{name}.{place}.{field}": value for field, value in fields}
    arrays = {name: _as_array(item, by_matlab) for name, item in items.items()}
    return {name: array for name, array in arrays.items() if array}


def _items(group: Group) -> dict[str, Group | Dataset]:
    items: dict[str, Group | Dataset] = {}

    def visit(path: str, item: Group | Dataset) -> None:
        name = path.replace("/", ".")
        parent = items.get(name.rpartition(".")[0])
        # MATLAB has its own records under #refs#. A sparse matrix's parts are no arrays themselves.
        if not (path.startswith("#") or (parent is not None and _as_array(parent, False))):
            items[name] = item

    group.visititems(visit)
    return items


def _as_array(item: Group | Dataset, by_matlab: bool) -> _Array | None:
    h5py = optional("h5py", "hdf5")
    if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
        return _Array(item, _matlab_sparse_shape(item), _read_matlab_sparse)
    if h5ad.is_sparse(item):  # Such as a graph of neighbours.
        return _Array(item, h5ad.shape_of(item), h5ad.read_matrix)
    if not (isinstance(item, h5py.Dataset) and item.shape is not None):
        return None
    # MATLAB stores text as integers.
    if item.attrs.get("MATLAB_class") in (b"char", "char") or h5py.check_string_dtype(item.dtype):
        return _Array(item, item.shape[-1:], _read_text)
    if item.dtype.kind not in REAL_KINDS:
        return None
    if by_matlab:
        return _Array(item, item.shape[::-1], _read_by_column)
    return _Array(item, item.shape, access.read_numbers)


def _read_by_column(dataset: Dataset, options: ReadOptions) -> np.ndarray:
    """MATLAB stores its arrays by column."""
    return access.read_numbers(dataset, options).T


def _matlab_sparse_shape(group: Group) -> tuple[int, int]:
    rows = int(group.attrs["MATLAB_sparse"])
    columns = len(access.member(group, "jc")) - 1
    return rows, columns


def _read_matlab_sparse(group: Group, options: ReadOptions) -> sparse.sparray:
    shape = _matlab_sparse_shape(group)
    if not access.has(group, "data"):  # MATLAB leaves that out of a matrix of zeros.
        options.limit_vertices(max(shape))
        return sparse.csc_array(shape)
    return access.read_compressed(group, sparse.csc_array, shape, options, ("data", "ir", "jc"))


def _read_text(dataset: Dataset, options: ReadOptions) -> np.ndarray:
    """MATLAB stores each word in a column of character codes."""
    if not dataset.shape:
        return np.array(dataset[()])
    if dataset.dtype.kind not in REAL_KINDS:
        return access.read_names(dataset, len(dataset), options)
    words = _read_by_column(dataset, options).tolist()
    return np.array(["".join(map(chr, codes)) for codes in words])
