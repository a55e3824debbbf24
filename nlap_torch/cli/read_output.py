"""The clean copy that `nlap read --output` writes."""

import io
from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

from nlap_torch.files import write_atomically, write_csv
from nlap_torch.readers.network import Network, Sides
from nlap_torch.readers.options import ReadOptions, Shape


def write_copy(network: Network, path: Path, layout: Shape | None, options: ReadOptions) -> None:
    """Write in the format that the path's suffix names. By default a graph's CSV lists edges."""
    if layout is None:
        layout = Shape.EDGE_LIST if _is_only_edges(network) else Shape.MATRIX
    suffix = path.suffix.lower()
    if suffix == ".mtx":
        _write_matrix_market(network, path, options)
    elif suffix == ".npy":
        _write_npy(network, path, options)
    elif layout is Shape.EDGE_LIST:
        _write_edge_list(network, path)
    else:
        _write_labelled_matrix(network, path, options)


def _is_only_edges(network: Network) -> bool:
    """A list would lose the missing cells."""
    return network.edges is not None and network.missing is None


def _write_matrix_market(network: Network, path: Path, options: ReadOptions) -> None:
    content = io.BytesIO()
    symmetry = "general" if network.sides else "symmetric"
    values = network.rectangle if network.missing is None else _dense(network, options)
    scipy.io.mmwrite(content, values, symmetry=symmetry)
    write_atomically(path, content.getvalue())


def _write_npy(network: Network, path: Path, options: ReadOptions) -> None:
    content = io.BytesIO()
    np.save(content, _dense(network, options))
    write_atomically(path, content.getvalue())


def _write_edge_list(network: Network, path: Path) -> None:
    """An edge list has no place for a vertex without edges. The other forms keep them."""
    if network.sides:
        header = ["row", "column"]
        entries = sparse.coo_array(network.rectangle)
    else:
        header = ["source", "target"]
        entries = sparse.coo_array(sparse.triu(network.matrix))
    rows, columns = _axis_labels(network)
    known = ~np.isnan(entries.data)
    fields = [rows[entries.row[known]].tolist(), columns[entries.col[known]].tolist()]
    if network.kind != "graph":
        header.append("weight")
        fields.append(entries.data[known].tolist())
    write_csv(path, header, zip(*fields, strict=True))


def _write_labelled_matrix(network: Network, path: Path, options: ReadOptions) -> None:
    rows, columns = _axis_labels(network)
    values = _dense(network, options).tolist()
    lines = ([label, *row] for label, row in zip(rows.tolist(), values, strict=True))
    write_csv(path, ["", *columns.tolist()], lines)


def _axis_labels(network: Network) -> Sides:
    return network.sides or Sides(rows=network.labels, columns=network.labels)


def _dense(network: Network, options: ReadOptions) -> np.ndarray:
    options.limit_dense(*network.shape)
    return network.dense()
