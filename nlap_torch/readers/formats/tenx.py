"""10x Genomics' matrix of features by barcodes, as Cell Ranger writes it.

    /matrix/data, indices, indptr, shape    in HDF5, compressed columns
    /matrix/barcodes, features/name         their names

Before Cell Ranger 3 there is a group for each genome in place of `matrix`, with `gene_names`. As a
folder it is Matrix Market beside two lists of names, which `readers.companions` finds.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from scipy import sparse

from nlap_torch.readers.formats import hdf5_access as access
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.selection import choose

if TYPE_CHECKING:
    from h5py import File

# In order of preference.
_FEATURE_NAMES = ("features/name", "gene_names", "features/id", "genes")


def fits(file: File, options: ReadOptions) -> bool:
    return bool(_genomes(file))


def read(file: File, options: ReadOptions) -> Grid:
    genomes = _genomes(file)
    name = choose(dict.fromkeys(genomes, "a matrix"), genomes, "genome", options)
    group = access.member(file, name)
    height, width = access.read_numbers(access.member(group, "shape"), options).tolist()
    features = next((path for path in _FEATURE_NAMES if access.has(group, path)), "features/name")
    return Grid(
        access.read_compressed(group, sparse.csc_array, (height, width), options),
        rows=access.read_names(access.member(group, features), height, options),
        columns=access.read_names(access.member(group, "barcodes"), width, options),
        two_mode=True,
        notes=["10x's matrix, features by barcodes"],
    )


def _genomes(file: File) -> list[str]:
    parts = ("barcodes", "indptr")
    return [name for name in file if all(access.has(file, f"{name}/{part}") for part in parts)]
