"""AnnData's .h5ad, an HDF5 file of observations by variables.

    /X, /layers/NAME      a dense matrix, or a group of `data`, `indices` and `indptr`
    /obs, /var            groups whose attribute `_index` says which member holds the names
    /obsp/NAME            a graph of the observations
    /raw/X, /raw/var      the matrix before it was filtered, with its own variables

--select takes a layer's or a graph's name, or `raw`. Before AnnData 0.7, `obs` and `var` were
arrays of records.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from nlap_torch.readers.formats import hdf5_access as access
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.selection import choose_layer

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

# --select reads what is under these as in any HDF5 file.
_OTHER_GROUPS = ("obsm.", "varm.", "obsp.", "varp.", "uns.")


def fits(file: File, options: ReadOptions) -> bool:
    if str(options.select).startswith(_OTHER_GROUPS):
        return False
    if not all(access.has(file, name) for name in ("obs", "var")):
        return False
    tables = [access.member(file, name) for name in ("obs", "var")]
    are_frames = all(access.is_group(table) or table.dtype.names for table in tables)
    return are_frames and any("obsp/" not in path for path in _matrices(file).values())


def read(file: File, options: ReadOptions) -> Grid:
    paths = _matrices(file)
    # A matrix also answers to its name in any HDF5 file, such as layers.counts.
    by_path = {path.replace("/", "."): name for name, path in paths.items()}
    selected = options.selected(by_path)
    likely = ["X"] if "X" in paths else [one for one in paths if "obsp/" not in paths[one]]
    name = by_path[selected] if selected else choose_layer(list(paths), likely, options)

    values = read_matrix(access.member(file, paths[name]), options)
    height, width = values.shape
    is_graph = paths[name].startswith("obsp/")
    across = "observations" if is_graph else "variables"
    notes = [f"AnnData's {paths[name].replace('/', '.')}, observations by {across}"]
    if len(paths) > 1 and options.select is None:
        notes.append(f"--select can pick {', '.join(other for other in paths if other != name)}")
    return Grid(
        values,
        rows=_index(access.member(file, "obs"), height, options),
        columns=_index(access.member(file, _columns_of(paths[name])), width, options),
        two_mode=not is_graph,
        notes=notes,
    )


def is_sparse(item: Group | Dataset) -> bool:
    return access.is_group(item) and _encoding(item) in ("csr", "csc")


def shape_of(group: Group) -> tuple[int, ...]:
    """Of a sparse matrix."""
    return tuple(map(int, group.attrs.get("shape", group.attrs.get("h5sparse_shape"))))


def read_matrix(item: Group | Dataset, options: ReadOptions) -> np.ndarray | sparse.sparray:
    if not is_sparse(item):
        return access.read_numbers(item, options)
    layout = sparse.csr_array if _encoding(item) == "csr" else sparse.csc_array
    return access.read_compressed(item, layout, shape_of(item), options)


def _encoding(item: Group) -> str:
    encoding = access.attribute(item, "encoding-type") or access.attribute(item, "h5sparse_format")
    return encoding.removesuffix("_matrix")


def _matrices(file: File) -> dict[str, str]:
    """Each one's path, by the name that --select takes."""
    paths = {"X": "X"}
    for group in ("layers", "obsp"):
        for name in access.member(file, group) if access.has(file, group) else ():
            paths.setdefault(name, f"{group}/{name}")
    paths.setdefault("raw", "raw.X" if access.has(file, "raw.X") else "raw/X")
    return {name: path for name, path in paths.items() if access.has(file, path)}


def _columns_of(path: str) -> str:
    if path.startswith("obsp/"):
        return "obs"
    return path.removesuffix("X") + "var" if path in ("raw/X", "raw.X") else "var"


def _index(table: Group | Dataset, count: int, options: ReadOptions) -> np.ndarray:
    if not access.is_group(table):
        return access.read_names(table, count, options, field=table.dtype.names[0])
    index = access.member(table, access.attribute(table, "_index") or "_index")
    if access.is_group(index) and access.has(index, "codes"):
        categories = access.member(index, "categories")
        if access.is_group(categories):
            categories = access.member(categories, "values")
        names = access.read_names(categories, len(categories), options)
        return names[access.read_numbers(access.member(index, "codes"), options).reshape(count)]
    if access.is_group(index):  # Names that may be missing come with a mask.
        index = access.member(index, "values")
    return access.read_names(index, count, options)
