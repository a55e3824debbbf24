"""NumPy's .npz: named arrays, `scipy.sparse.save_npz`, or CSR arrays under a common prefix."""

import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.readers.formats.npy import load, npy_header
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid, choose_array
from nlap_torch.readers.unpack import open_zip

_CSR = ("data", "indices", "indptr")


def fits(content: bytes, suffix: str) -> bool:
    return any(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(content)).namelist())


def checked(matrix: Any) -> Any:
    """SciPy trusts the indices of a compressed matrix, and crashes on bad ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def compressed(
    kind: Callable[..., Any], parts: tuple[Any, ...], shape: Any, options: ReadOptions
) -> Any:
    """A sparse matrix from its values, its indices and where each row or column starts."""
    options.limit_vertices(int(max(shape)))
    return checked(kind(parts, shape=tuple(map(int, shape))))


def parse(content: bytes, options: ReadOptions) -> Grid:
    archive = open_zip(content, options)
    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]

    def array(name: str) -> np.ndarray:
        return load(archive.read(f"{name}.npy"))

    if {"format", "shape", "data"} <= set(names):
        options.limit_vertices(int(array("shape").max()))
        return Grid(checked(sparse.load_npz(io.BytesIO(content))))
    prefixes = [name[:-6] for name in names if name.endswith("indptr")]
    groups = {
        p.rstrip("._") or "csr": p for p in prefixes if {p + "indices", p + "shape"} <= set(names)
    }
    members = {prefix + part for prefix in groups.values() for part in (*_CSR, "shape")}
    shapes = {n: npy_header(archive.open(f"{n}.npy"))[0] for n in names if n not in members}
    shapes |= {name: tuple(array(prefix + "shape").tolist()) for name, prefix in groups.items()}
    name = choose_array(shapes, options)
    if name not in groups:
        return Grid(array(name), notes=[f"array {name!r}"])
    indices, starts = (array(groups[name] + part) for part in _CSR[1:])
    values = (
        array(groups[name] + "data") if groups[name] + "data" in names else np.ones(len(indices))
    )
    matrix = compressed(sparse.csr_array, (values, indices, starts), shapes[name], options)
    return Grid(matrix, notes=[f"CSR arrays {name!r}"])
