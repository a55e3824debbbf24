"""HDF5, which MATLAB's version 7.3 is. Links to other files are not followed."""

import io
import math
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.npz import compressed
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid, choose_array, optional


def parse(content: bytes, options: ReadOptions) -> Grid:
    h5py, matlab = optional("h5py", "hdf5"), content.startswith(b"MATLAB")
    items: dict[str, Any] = {}
    shapes: dict[str, tuple[int, ...]] = {}

    def visit(path: str, item: Any) -> None:
        name = path.replace("/", ".")
        if path.startswith("#") or name.rpartition(".")[0] in shapes:
            return
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            shapes[name] = int(item.attrs["MATLAB_sparse"]), len(member(item, "jc")) - 1
        elif (
            isinstance(item, h5py.Dataset)
            and item.dtype.kind in "biuf"
            and item.shape
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
        ):
            shapes[name] = item.shape[::-1] if matlab else item.shape  # MATLAB stores by column.
        items[name] = item

    def member(group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise NlapError(
                f"its sparse matrix lacks {name!r}, or keeps it elsewhere. Save it again."
            )
        return group[name]

    def values(dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise NlapError(
                "its data is kept in other files, which are not opened. Save it in one."
            )
        options.limit_bytes(8 * math.prod(dataset.shape))
        return dataset[()]

    with h5py.File(io.BytesIO(content), "r") as file:
        file.visititems(visit)
        name = (
            "Problem.A"
            if "Problem.A" in shapes and not options.select
            else choose_array(shapes, options)
        )
        if isinstance(items[name], h5py.Group):
            data, rows, starts = (
                values(member(items[name], part)) for part in ("data", "ir", "jc")
            )
            parts = data, rows.astype(np.int64), starts.astype(np.int64)
            matrix = compressed(sparse.csc_array, parts, shapes[name], options)
        else:
            matrix = values(items[name]).T if matlab else values(items[name])
    return Grid(matrix, notes=[f"variable {name!r}"])
