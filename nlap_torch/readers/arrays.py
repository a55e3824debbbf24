"""Binary containers: .npy, .npz, .mat and .xlsx. None of them is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Row
from nlap_torch.readers.matrices import from_matrix
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.table import read_table


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        yield
    except NlapError:
        raise
    except Exception as error:  # Other people's parsers fail on damaged bytes in any way at all.
        raise NlapError(
            f"it is truncated, damaged or not {kind} ({error}). Save it again."
        ) from error


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, Fortran order and type of the .npy data that starts here."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)


def _load(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    shape, _, dtype = npy_header(file)
    if dtype.hasobject:
        raise NlapError("it holds pickled objects, which are never loaded. Save a numeric array.")
    if math.prod(shape) * dtype.itemsize > len(content):
        raise NlapError(f"it declares the shape {shape} and is too short for that. Save it again.")
    return np.load(io.BytesIO(content), allow_pickle=False)


def open_archive(content: bytes, options: ReadOptions) -> zipfile.ZipFile:
    """A zip file whose members are within the limit."""
    with _parsing("a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    options.limit_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def _choose(shapes: dict[str, str], candidates: list[str], noun: str, options: ReadOptions) -> str:
    if options.select in shapes:
        return str(options.select)
    if options.select is None and len(candidates) == 1:
        return candidates[0]
    listing = ", ".join(f"{name} ({shapes[name]})" for name in candidates or shapes) or "nothing"
    if options.select is None and not candidates:
        raise NlapError(f"it holds no square {noun}, only: {listing}.")
    raise NlapError(f"it holds {listing}. Pick one {noun} with --select NAME.")


def _choose_array(shapes: dict[str, tuple[int, ...]], options: ReadOptions) -> str:
    square = [
        name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1
    ]
    sizes = {name: " × ".join(map(str, shape)) for name, shape in shapes.items()}
    return _choose(sizes, square or (list(shapes) if len(shapes) == 1 else []), "matrix", options)


def _noted(network: Network, note: str) -> Network:
    return replace(network, notes=[note, *network.notes])


def read_npy(content: bytes, options: ReadOptions) -> Network:
    """One array."""
    with _parsing("an .npy file"):
        values = _load(content)
    return from_matrix(values, None, options)


def read_npz(content: bytes, options: ReadOptions) -> Network:
    """Named arrays, or a matrix from `scipy.sparse.save_npz`."""
    archive = open_archive(content, options)
    with _parsing("an .npz file"):
        arrays = {
            name[:-4]: _load(archive.read(name))
            for name in archive.namelist()
            if name.endswith(".npy")
        }
        if {"format", "shape", "data"} <= set(arrays):
            options.limit_vertices(int(arrays["shape"].max()))
            return from_matrix(_checked(sparse.load_npz(io.BytesIO(content))), None, options)
    name = _choose_array({name: values.shape for name, values in arrays.items()}, options)
    return _noted(from_matrix(arrays[name], None, options), f"array {name!r}")


def _checked(matrix: Any) -> Any:
    """SciPy trusts the indices of a compressed matrix, and crashes on bad ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def read_mat(content: bytes, options: ReadOptions) -> Network:
    """A MATLAB file up to version 7, including SuiteSparse's `Problem.A`."""
    if content.startswith(b"MATLAB 7.3"):
        raise NlapError("MATLAB's version 7.3 is HDF5, which is not read. Save it with -v7.")
    with _parsing("a .mat file"):
        listed = {
            name: (shape, kind) for name, shape, kind in scipy_io.whosmat(io.BytesIO(content))
        }
        if list(listed) == ["Problem"]:
            values = scipy_io.loadmat(io.BytesIO(content))["Problem"]["A"][0, 0]
            return _noted(from_matrix(_checked(values), None, options), "variable 'Problem.A'")
        numeric = {
            n: shape
            for n, (shape, kind) in listed.items()
            if kind not in ("char", "cell", "struct")
        }
        name = _choose_array(numeric, options)
        options.limit_vertices(max(numeric[name]))
        if listed[name][1] not in ("sparse", "logical"):
            options.limit_bytes(8 * math.prod(numeric[name]))
        values = _checked(scipy_io.loadmat(io.BytesIO(content), variable_names=[name])[name])
    return _noted(from_matrix(values, None, options), f"variable {name!r}")


def read_xlsx(content: bytes, options: ReadOptions) -> Network:
    """A worksheet, read as any other table. Formulas give their last computed values."""
    from openpyxl import load_workbook

    open_archive(content, options)
    with _parsing("an .xlsx file"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: rows for sheet in book.worksheets if (rows := _sheet_rows(sheet))}
    if not sheets:
        raise NlapError("every sheet is empty. Check the export that made it.")
    sizes = {name: f"{len(rows)} rows" for name, rows in sheets.items()}
    tables = [name for name, rows in sheets.items() if len(rows[0][1]) > 1]
    name = _choose(sizes, tables or list(sheets), "sheet", options)
    layout, network = read_table(sheets[name], options)
    return _noted(network, f"{layout} on sheet {name!r}")


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # The declared size can be wrong either way.
    rows = [
        (number, ["" if value is None else str(value).strip() for value in values])
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1)
    ]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    used = [i for _, cells in rows for i, cell in enumerate(cells) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    return [(number, (cells + [""] * right)[left:right]) for number, cells in rows]
