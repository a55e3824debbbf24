"""HDF5, a tree of named groups and arrays. MATLAB's version 7.3 is HDF5 too.

    /counts                     a dense matrix
    /net/A                      a group with the attribute MATLAB_sparse, its number of rows
    /net/A/data, ir, jc         its values, their rows, and where each column starts

--select names these `counts` and `net.A`. Links are not followed. Several formats are laid out in
HDF5, and `_LAYOUTS` has a module for each, with `fits` and `read`.
"""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, NamedTuple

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


class _Dense(NamedTuple):
    """An array that has not been read yet. MATLAB stores its arrays by column."""

    dataset: Dataset
    by_column: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape[::-1] if self.by_column else self.dataset.shape

    @property
    def size(self) -> int:
        return self.dataset.nbytes

    def read(self, options: ReadOptions) -> np.ndarray:
        values = access.read_numbers(self.dataset, options)
        return values.T if self.by_column else values


class _MatlabSparse(NamedTuple):
    """A matrix of compressed columns that has not been read yet."""

    group: Group

    @property
    def shape(self) -> tuple[int, ...]:
        rows = int(self.group.attrs["MATLAB_sparse"])
        columns = len(access.member(self.group, "jc")) - 1
        return rows, columns

    @property
    def size(self) -> int:
        return sum(access.member(self.group, part).nbytes for part in self.group)

    def read(self, options: ReadOptions) -> sparse.sparray:
        if not access.has(self.group, "data"):  # MATLAB leaves that out of a matrix of zeros.
            options.limit_vertices(max(self.shape))
            return sparse.csc_array(self.shape)
        parts = ("data", "ir", "jc")
        return access.read_compressed(self.group, sparse.csc_array, self.shape, options, parts)


class _AnnDataSparse(NamedTuple):
    """The same in AnnData's encoding, such as a graph of neighbours."""

    group: Group

    @property
    def shape(self) -> tuple[int, ...]:
        return h5ad.shape_of(self.group)

    @property
    def size(self) -> int:
        return sum(access.member(self.group, part).nbytes for part in self.group)

    def read(self, options: ReadOptions) -> np.ndarray | sparse.sparray:
        return h5ad.read_matrix(self.group, options)


class _Text(NamedTuple):
    """Words that have not been read yet. MATLAB stores each in a column of character codes."""

    dataset: Dataset
    size: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape[-1:]

    def read(self, options: ReadOptions) -> np.ndarray:
        if not self.shape:
            return np.array(self.dataset[()])
        if self.dataset.dtype.kind not in REAL_KINDS:
            return access.read_names(self.dataset, len(self.dataset), options)
        codes = access.read_numbers(self.dataset, options).T.tolist()
        return np.array(["".join(map(chr, word)) for word in codes])


_Array = _Dense | _MatlabSparse | _AnnDataSparse | _Text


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
    found = {name: one for name, one in arrays.items() if one and not isinstance(one, _Text)}
    return {name: array for name, array in found.items() if array.shape}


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
        return _MatlabSparse(item)
    if h5ad.is_sparse(item):
        return _AnnDataSparse(item)
    if not (isinstance(item, h5py.Dataset) and item.shape is not None):
        return None
    # MATLAB stores text as integers.
    if item.attrs.get("MATLAB_class") in (b"char", "char") or h5py.check_string_dtype(item.dtype):
        return _Text(item)
    return _Dense(item, by_column=by_matlab) if item.dtype.kind in REAL_KINDS else None
