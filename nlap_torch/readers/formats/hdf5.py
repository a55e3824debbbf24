"""HDF5, a tree of named groups and arrays. MATLAB's version 7.3 is HDF5 too.

    /counts                     a dense matrix
    /net/A                      a group with the attribute MATLAB_sparse, its number of rows
    /net/A/data, ir, jc         its values, their rows, and where each column starts

--select names these `counts` and `net.A`. Links to other files are not followed.
"""

from __future__ import annotations

import io
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import optional
from nlap_torch.readers.formats.compressed import Parts, assemble
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.selection import choose_array

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

# The SuiteSparse collection keeps its matrix here, beside other arrays that describe it.
SUITESPARSE_MATRIX = "Problem.A"
# NumPy's codes for booleans, integers and floats.
_REAL_KINDS = "biuf"


class _Dense(NamedTuple):
    """An array that has not been read yet. MATLAB stores its arrays by column."""

    dataset: Dataset
    by_column: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape[::-1] if self.by_column else self.dataset.shape

    def read(self, options: ReadOptions) -> np.ndarray:
        values = _read_dataset(self.dataset, options)
        return values.T if self.by_column else values


class _MatlabSparse(NamedTuple):
    """A matrix of compressed columns that has not been read yet."""

    group: Group

    @property
    def shape(self) -> tuple[int, ...]:
        rows = int(self.group.attrs["MATLAB_sparse"])
        columns = len(self._member("jc")) - 1
        return rows, columns

    def read(self, options: ReadOptions) -> sparse.csc_array:
        parts = Parts(
            values=_read_dataset(self._member("data"), options),
            indices=_read_dataset(self._member("ir"), options).astype(np.int64),
            starts=_read_dataset(self._member("jc"), options).astype(np.int64),
        )
        return assemble(sparse.csc_array, parts, self.shape, options)

    def _member(self, name: str) -> Dataset:
        h5py = optional("h5py", "hdf5")
        if not isinstance(self.group.get(name, getlink=True), h5py.HardLink):
            raise NlapError(
                f"its sparse matrix lacks {name!r}, or keeps it elsewhere. Save it again."
            )
        return self.group[name]


def parse(content: bytes, options: ReadOptions) -> Grid:
    h5py = optional("h5py", "hdf5")
    with h5py.File(io.BytesIO(content), "r") as file:
        arrays = _find_arrays(file, by_matlab=content.startswith(b"MATLAB"))
        shapes = {name: array.shape for name, array in arrays.items()}
        if SUITESPARSE_MATRIX in arrays and not options.select:
            name = SUITESPARSE_MATRIX
        else:
            name = choose_array(shapes, options)
        return Grid(values=arrays[name].read(options), notes=[f"variable {name!r}"])


def _find_arrays(file: File, by_matlab: bool) -> dict[str, _Dense | _MatlabSparse]:
    h5py = optional("h5py", "hdf5")
    arrays: dict[str, _Dense | _MatlabSparse] = {}

    def visit(path: str, item: Group | Dataset) -> None:
        name = path.replace("/", ".")
        parent, _, _ = name.rpartition(".")
        # MATLAB has its own records under #refs#. A sparse matrix's parts are no arrays themselves.
        if path.startswith("#") or parent in arrays:
            return
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            arrays[name] = _MatlabSparse(item)
        elif isinstance(item, h5py.Dataset) and _is_array_of_numbers(item):
            arrays[name] = _Dense(item, by_column=by_matlab)

    file.visititems(visit)
    return arrays


def _is_array_of_numbers(dataset: Dataset) -> bool:
    if dataset.dtype.kind not in _REAL_KINDS or not dataset.shape:
        return False
    # MATLAB stores text as integers.
    return dataset.attrs.get("MATLAB_class") not in (b"char", "char")


def _read_dataset(dataset: Dataset, options: ReadOptions) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise NlapError("its data is kept in other files, which are not opened. Save it in one.")
    options.limit_bytes(math.prod(dataset.shape) * np.dtype(float).itemsize)
    return dataset[()]
