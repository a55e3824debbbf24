"""The one entrance: any supported file or object becomes a `Network`."""

import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers import arrays, markup, numbered
from nlap_torch.readers.cells import Delimited
from nlap_torch.readers.edge_columns import named_columns
from nlap_torch.readers.labels import objects
from nlap_torch.readers.matrices import from_matrix
from nlap_torch.readers.matrix_table import from_labelled
from nlap_torch.readers.network import Network, from_edges
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.table import read_table
from nlap_torch.readers.text import gunzip, to_utf8

_BINARY = {
    "npy": ("NumPy array", arrays.read_npy),
    "npz": ("NumPy archive", arrays.read_npz),
    "mat": ("MATLAB file", arrays.read_mat),
    "xlsx": ("Excel workbook", arrays.read_xlsx),
}
_TEXT = {
    "mtx": ("Matrix Market", numbered.read_matrix_market, rb"\A\s*%+\s*MatrixMarket"),
    "gexf": ("GEXF", markup.read_xml, rb"\A\s*(```\w*\s*)?<(?s:.*)<?gexf\b"),
    "graphml": ("GraphML", markup.read_xml, rb"\A\s*(```\w*\s*)?<(\?xml|!|(\w+:)?graphml)"),
    "gml": ("GML", markup.read_gml, rb"^\s*graph\s*\["),
    "pajek": ("Pajek", numbered.read_pajek, rb"^\s*\*vertices\b"),
    "dimacs": ("DIMACS", numbered.read_dimacs, rb"^p\s+[a-z]+\s+\d+\s+\d+\s*$"),
}


def read(data: Any, options: ReadOptions) -> Network:
    """Read a path, "-" for standard input, or an object. The first note says what it was."""
    if isinstance(data, Network):
        return data
    is_path = isinstance(data, str | os.PathLike)
    name = ("standard input" if data == "-" else os.fspath(data)) if is_path else "The input"
    try:
        what, network = (
            _from_bytes(read_bytes(data), options) if is_path else _from_object(data, options)
        )
    except NlapError as error:
        raise NlapError(f"{name}{', ' if isinstance(error, LineError) else ': '}{error}") from error
    return replace(network, notes=[f"read as {what}", *network.notes])


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or all of standard input for "-"."""
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise NlapError(f"{error.strerror}. Check the path.") from error


def _from_bytes(content: bytes, options: ReadOptions) -> tuple[str, Network]:
    if content.startswith(b"\x1f\x8b"):
        content = gunzip(content, options)
    binary = options.format if options.format in _BINARY else _binary_format(content, options)
    if binary:
        what, parse = _BINARY[binary]
        return what, parse(content, options)
    notes: list[str] = []
    content = to_utf8(content, options, notes)
    if not re.search(rb"\S", content):
        raise NlapError("it is empty. Check the export that made it.")
    head = content[:65536]
    marked = (key for key, (*_, mark) in _TEXT.items() if re.search(mark, head, re.I | re.M))
    kind = options.format or next(marked, None)
    if kind in _TEXT:
        what, network = _TEXT[kind][0], _TEXT[kind][1](content, options)
    else:
        what, network = read_table(Delimited(content, options), options)
    return what, replace(network, notes=notes + network.notes)


def _binary_format(content: bytes, options: ReadOptions) -> str | None:
    if content.startswith(b"PK\x03\x04"):
        names = arrays.open_archive(content, options).namelist()
        if "[Content_Types].xml" in names:
            return "xlsx"
        if any(name.endswith(".npy") for name in names):
            return "npz"
        raise NlapError("it is a zip archive. Unpack it, and name the file inside.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise NlapError("it is an old or encrypted Excel file. Save it as a plain .xlsx or CSV.")
    return (
        "npy"
        if content.startswith(b"\x93NUMPY")
        else "mat"
        if re.match(rb"MATLAB \d\.\d", content)
        else None
    )


def _from_object(data: Any, options: ReadOptions) -> tuple[str, Network]:
    if hasattr(data, "is_directed") and hasattr(data, "edges"):
        ids, arcs = list(data), list(data.edges(data="weight"))
        return "NetworkX graph", markup.from_arcs(
            ids, objects(ids), arcs, data.is_directed(), options
        )
    if isinstance(data, pd.DataFrame):
        return "DataFrame", _from_frame(data, options)
    if isinstance(data, torch.Tensor):
        data = data.detach().cpu()
        data = data.float() if data.dtype in (torch.bfloat16, torch.float16) else data
        if data.layout != torch.strided:
            entries = data.to_sparse_coo().coalesce()
            data = sparse.coo_array(
                (entries.values().numpy(), tuple(entries.indices().numpy())), data.shape
            )
    if sparse.issparse(data):
        return "sparse matrix", from_matrix(data, None, options)
    try:
        values = (
            np.ma.filled(data.astype(float), np.nan)
            if np.ma.isMaskedArray(data)
            else np.asarray(data)
        )
    except ValueError as error:
        raise NlapError("its rows have different lengths. Give a square matrix.") from error
    return "array", from_matrix(values, None, options)


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> Network:
    names = [str(name) for name in frame.columns]
    columns = None if set(frame.index) == set(frame.columns) else named_columns(names, options)
    if options.format == "matrix" or not (columns or options.format == "edgelist"):
        try:
            values = frame.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise NlapError(
                "it is neither a numeric matrix nor a table with source and target columns. "
                "Name the two, as in columns='a,b', or move the labels to the index."
            ) from error
        return from_labelled(values, objects(frame.index), objects(frame.columns), options)
    source, target, weight = columns or (0, 1, 2 if len(names) > 2 else None)
    codes, labels = pd.factorize(frame.iloc[:, [source, target]].to_numpy(object).ravel())
    if (codes < 0).any():
        raise NlapError("an edge has a missing end. Drop such rows with dropna().")
    weights = None
    if weight is not None:
        weights = pd.to_numeric(frame.iloc[:, weight], errors="coerce").to_numpy(
            float, na_value=np.nan
        )
    return from_edges(objects(labels), codes[::2], codes[1::2], weights, options)
