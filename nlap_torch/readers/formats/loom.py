"""Loom, an HDF5 file of genes by cells.

    /matrix, /layers/NAME        dense matrices, of which --select picks a layer
    /row_attrs/*, /col_attrs/*   an item for each row, or for each column

No attribute has to hold the names, so the usual ones are tried.
"""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np

from nlap_torch.readers.formats import hdf5_access as access
from nlap_torch.readers.labels import are_numbers, objects
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.selection import choose_layer

if TYPE_CHECKING:
    from h5py import File

# In order of preference.
_NAMES = {
    "row_attrs": ("Gene", "var_names", "gene_names", "Accession", "rownames"),
    "col_attrs": ("CellID", "obs_names", "cell_names", "colnames"),
}


def fits(file: File, options: ReadOptions) -> bool:
    return all(access.has(file, name) for name in ("matrix", *_NAMES))


def read(file: File, options: ReadOptions) -> Grid:
    layers = list(access.member(file, "layers")) if access.has(file, "layers") else []
    paths = {layer: f"layers/{layer}" for layer in layers} | {"matrix": "matrix"}
    by_path = {f"layers.{layer}": layer for layer in layers}
    selected = options.selected(by_path)
    name = by_path[selected] if selected else choose_layer(list(paths), ["matrix"], options)
    values = access.read_numbers(access.member(file, paths[name]), options)
    height, width = values.shape
    return Grid(
        values,
        rows=_names(file, "row_attrs", height, options),
        columns=_names(file, "col_attrs", width, options),
        two_mode=True,
        notes=[f"loom's {name!r}, genes by cells"],
    )


def _names(file: File, side: str, count: int, options: ReadOptions) -> np.ndarray | None:
    """Failing the usual attributes, the first that is text and differs throughout."""
    group = access.member(file, side)
    for name in _NAMES[side]:
        if access.has(group, name):
            return _unescaped(access.read_names(access.member(group, name), count, options))
    for name in group:
        item = access.member(group, name)
        if not access.is_group(item) and item.dtype.kind in "SO" and item.shape == (count,):
            names = access.read_names(item, count, options)
            if len(set(names.tolist())) == count:
                return _unescaped(names)
    return None


def _unescaped(names: np.ndarray) -> np.ndarray:
    """Before version 3, text is ASCII with XML's references to other characters."""
    if are_numbers(names):
        return names
    return objects(html.unescape(name) if "&#" in name else name for name in names)
