"""Decide whether a square matrix is a graph or real-valued, and make it symmetric."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.network import Network, count, from_edges
from nlap_torch.readers.options import ReadOptions


def from_matrix(values: Any, labels: np.ndarray | None, options: ReadOptions) -> Network:
    """From a dense or sparse array. Without labels, vertices are row numbers from 0."""
    if values.dtype.kind not in "biuf":
        raise NlapError(f"the entries must be real numbers, not {values.dtype}. Convert them.")
    if values.ndim == 2 and options.format == "edgelist" and not sparse.issparse(values):
        return _from_pairs(values, options)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise NlapError(
            f"the matrix has shape {' × '.join(map(str, values.shape)) or '()'}, and must be "
            "square. "
            "If its rows are edges, pass --format edgelist."
        )
    n = values.shape[0]
    options.limit_vertices(n)
    if n < 2:
        raise NlapError(
            f"the matrix has {count(n, 'row')}, so it holds no block. Give a larger one."
        )
    notes = ["vertices are row numbers, from 0"] if labels is None else []
    labels = np.arange(n) if labels is None else labels
    if sparse.issparse(values) and values.nnz <= n * n / 4:
        network = _from_sparse(sparse.coo_array(values), labels, options)
    else:
        dense = values.toarray() if sparse.issparse(values) else np.asarray(values)
        network = _from_dense(dense.astype(float), labels, options)
    return replace(network, notes=notes + network.notes)


def _from_pairs(values: np.ndarray, options: ReadOptions) -> Network:
    ends = values[:, :2]
    if values.shape[1] not in (2, 3) or not (np.isfinite(ends) & (ends == ends.round())).all():
        raise NlapError(
            "an array of edges needs two columns of whole numbers, and at most a weight."
        )
    labels, codes = np.unique(ends.astype(np.int64), return_inverse=True)
    weights = values[:, 2].astype(float) if values.shape[1] == 3 else None
    sources, targets = codes.reshape(-1, 2).T
    return from_edges(labels, sources, targets, weights, options)


def _from_sparse(entries: Any, labels: np.ndarray, options: ReadOptions) -> Network:
    data = entries.data.astype(float)
    between = entries.row != entries.col
    if options.missing:  # The median of a matrix that is mostly zero is zero.
        data[np.isnan(data)] = 0
    if (bad := np.flatnonzero(between & ~np.isfinite(data))).size:
        raise _not_finite(data[bad[0]], labels[entries.row[bad[0]]], labels[entries.col[bad[0]]])
    signed = bool((data[between] < 0).any())
    options = replace(options, weighted=options.weighted or signed)
    network = from_edges(labels, entries.row, entries.col, data, options)
    arcs = np.count_nonzero(data[between])
    if arcs == network.matrix.nnz and (abs(entries - entries.T) > 0).nnz == 0:
        # A symmetric matrix lists every pair both ways, and has no direction to drop.
        network.notes[:] = [note for note in network.notes if not note.startswith("direction")]
    if signed:
        network.notes.append("some entries are negative, so the values are used as weights")
    return network


def _from_dense(values: np.ndarray, labels: np.ndarray, options: ReadOptions) -> Network:
    n = len(values)
    notes: list[str] = []
    diagonal = np.nan_to_num(values.diagonal().copy())
    np.fill_diagonal(values, 0)
    if not np.isfinite(values).all():
        _fill_missing(values, labels, options, notes)
    symmetric = np.array_equal(values, values.T)
    if not symmetric and not (np.tril(values).any() and np.triu(values).any()):
        values, symmetric = values + values.T, True
        notes.append("one triangle was given, and is mirrored")
    filled = np.count_nonzero(values)
    if values.min() >= 0 and (
        2 * filled < n * (n - 1) or (values == values.max()).sum() in (filled, n * n)
    ):
        rows, columns = np.nonzero(np.triu(values) if symmetric else values)
        graph = from_edges(labels, rows, columns, values[rows, columns], options, not symmetric)
        if diagonal.any():
            notes.append(f"{count(int(np.count_nonzero(diagonal)), 'loop')} removed")
        return replace(graph, notes=notes + graph.notes)
    if not symmetric:
        gap = np.abs(values - values.T)
        row, column = np.unravel_index(gap.argmax(), gap.shape)
        if gap.max() > 1e-4 * values[~np.eye(n, dtype=bool)].std() + 1e-6 * abs(
            values[row, column]
        ):
            if not options.symmetrize:
                raise NlapError(
                    f"the matrix is not symmetric: ({labels[row]}, {labels[column]}) is "
                    f"{values[row, column]:g} and its mirror is {values[column, row]:g}. "
                    "Pass --symmetrize to average the two."
                )
            notes.append("direction dropped: averaged with its transpose")
        values = (values + values.T) / 2
    if diagonal.any():
        notes.append("diagonal ignored")
    return Network(values, labels, "real matrix", notes)


def _fill_missing(
    values: np.ndarray, labels: np.ndarray, options: ReadOptions, notes: list[str]
) -> None:
    mirrored = np.isnan(values) & ~np.isnan(values.T)
    if mirrored.any() and options.missing != "zero":
        values[mirrored] = values.T[mirrored]
        notes.append(
            f"{count(int(mirrored.sum()), 'missing value')} taken from across the diagonal"
        )
    missing = np.isnan(values)
    if options.missing and missing.any():
        known = values[~missing & ~np.eye(len(values), dtype=bool)]
        values[missing] = np.median(known) if options.missing == "median" and len(known) else 0
        notes.append(f"{count(int(missing.sum()), 'missing value')} set to {options.missing}")
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise _not_finite(values[row, column], labels[row], labels[column])


def _not_finite(value: float, row: Any, column: Any) -> NlapError:
    if np.isnan(value):
        return NlapError(
            f"entry ({row}, {column}) is missing (NaN). Pass --missing zero or --missing median "
            "to fill such entries."
        )
    return NlapError(f"entry ({row}, {column}) is infinite. Replace it with a number.")
