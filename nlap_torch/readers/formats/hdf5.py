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

    def read(self, options: ReadOptions) -> sparse.sparray:
        parts = ("data", "ir", "jc")
        return access.read_compressed(self.group, sparse.csc_array, self.shape, options, parts)


class _AnnDataSparse(NamedTuple):
    """The same in AnnData's encoding, such as a graph of neighbours."""

    group: Group

    @property
    def shape(self) -> tuple[int, ...]:
        return h5ad.shape_of(self.group)

    def read(self, options: ReadOptions) -> np.ndarray | sparse.sparray:
        return h5ad.read_matrix(self.group, options)


_Array = _Dense | _MatlabSparse | _AnnDataSparse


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
    h5py = optional("h5py", "hdf5")
    arrays: dict[str, _Array] = {}

    def visit(path: str, item: Group | Dataset) -> None:
        name = path.replace("/", ".")
        parent, _, _ = name.rpartition(".")
        # MATLAB has its own records under #refs#. A sparse matrix's parts are no arrays themselves.
        if path.startswith("#") or parent in arrays:
            return
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            arrays[name] = _MatlabSparse(item)
        elif h5ad.is_sparse(item):
            arrays[name] = _AnnDataSparse(item)
        elif isinstance(item, h5py.Dataset) and _is_array_of_numbers(item):
            arrays[name] = _Dense(item, by_column=by_matlab)

    file.visititems(visit)
    return arrays


def _is_array_of_numbers(dataset: Dataset) -> bool:
    if dataset.dtype.kind not in REAL_KINDS or not dataset.shape:
        return False
    # MATLAB stores text as integers.
    return dataset.attrs.get("MATLAB_class") not in (b"char", "char")
