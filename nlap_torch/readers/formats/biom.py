"""BIOM, a table of observations such as taxa by samples. Version 1 is JSON:

    {"shape": [2, 3], "rows": [{"id": "a"}, ...], "columns": [{"id": "x"}, ...],
     "matrix_type": "sparse", "data": [[0, 2, 7], ...]}

A dense one lists each row's values instead. Version 2 is HDF5, with `observation/ids`,
`sample/ids`, and compressed rows in `observation/matrix`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats import hdf5_access as access
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid

if TYPE_CHECKING:
    from h5py import File

_NOTE = "a BIOM table, observations by samples"
_JSON_KEYS = {"rows", "columns", "data", "matrix_type"}


def fits(file: File, options: ReadOptions) -> bool:
    return all(access.has(file, path) for path in ("observation/matrix", "sample/ids"))


def read(file: File, options: ReadOptions) -> Grid:
    rows = access.member(file, "observation/ids")
    columns = access.member(file, "sample/ids")
    matrix = access.member(file, "observation/matrix")
    return Grid(
        access.read_compressed(matrix, sparse.csr_array, (len(rows), len(columns)), options),
        rows=access.read_names(rows, len(rows), options),
        columns=access.read_names(columns, len(columns), options),
        two_mode=True,
        notes=[_NOTE],
    )


def fits_json(document: dict[str, Any]) -> bool:
    return _JSON_KEYS.issubset(document)


def read_json(document: dict[str, Any]) -> Grid:
    rows = as_labels([str(row["id"]) for row in document["rows"]])
    columns = as_labels([str(column["id"]) for column in document["columns"]])
    shape = (len(rows), len(columns))
    if tuple(document.get("shape", shape)) != shape:
        raise NlapError("its shape is not that of its rows and columns. Save it again.")
    data = np.array(document["data"], float)
    if document["matrix_type"] == "dense":
        return Grid(data.reshape(shape), rows, columns, two_mode=True, notes=[_NOTE])
    row, column, value = data.reshape(len(data), 3).T
    if (row % 1).any() or (column % 1).any():
        raise NlapError("an entry's row or column is no whole number. Save it again.")
    values = sparse.coo_array((value, (row.astype(int), column.astype(int))), shape=shape)
    return Grid(values.tocsr(), rows, columns, two_mode=True, notes=[_NOTE])
