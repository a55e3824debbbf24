"""Decide whether a matrix is a graph or real-valued, and make a square one symmetric."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.meaning.alignment import align
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.meaning.rectangles import from_rectangle
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid


def from_grid(grid: Grid, options: ReadOptions) -> Network:
    """From a dense or sparse array. Without labels, vertices are row numbers from 0."""
    values, notes = grid.values, list[str]()
    if values.dtype.kind not in "biuf":
        raise NlapError(f"the entries must be real numbers, not {values.dtype}. Convert them.")
    if values.ndim == 3 and not sparse.issparse(values):
        values = _from_stack(values, options, notes)
    if values.ndim != 2 or min(values.shape) < 2 - (options.format == "edgelist"):
        shape = " × ".join(map(str, values.shape)) or "()"
        raise NlapError(
            f"it has shape {shape}, so it holds no block. Give a matrix of 2 × 2 or more."
        )
    if not sparse.issparse(values) and options.format == "edgelist":
        return _from_pairs(values, options)
    if grid.rows is None and grid.columns is None and not (options.format or options.two_mode):
        _require_no_pairs(values)
    options.limit_vertices(max(values.shape))
    grid = align(replace(grid, values=values), options, notes)
    values, n = grid.values, grid.values.shape[0]
    labels = np.arange(n) if grid.rows is None else grid.rows
    if grid.two_mode:
        network = from_rectangle(grid, options)
    elif sparse.issparse(values) and values.nnz <= n * n / 4:
        network = _from_sparse(sparse.coo_array(values), labels, options)
    elif sparse.issparse(values) and n < 8 and values.nnz < n * (n - 1) and _is_half_full(values):
        network = _from_sparse(
            sparse.coo_array(values), labels, replace(options, weighted=not options.unweighted)
        )
    else:
        dense = values.toarray() if sparse.issparse(values) else np.asarray(values)
        network = _from_dense(dense.astype(float, order="C"), labels, options)
    notes += ["vertices are row numbers, from 0"] * (grid.rows is None and not grid.two_mode)
    return replace(network, notes=notes + network.notes)


def _is_half_full(values: Any) -> bool:
    """Of varied values. A few listed edges fill a tiny matrix so, and are still a graph."""
    entries = sparse.coo_array(values)
    between = entries.data[entries.row != entries.col]
    symmetric = not (entries != entries.T).nnz
    return (
        symmetric
        and 2 * len(between) >= len(entries.diagonal()) * (len(entries.diagonal()) - 1)
        and np.ptp(between) > 0
    )


def _from_stack(values: np.ndarray, options: ReadOptions, notes: list[str]) -> np.ndarray:
    """Matrices are stacked along the first axis, or along the last as MATLAB does."""
    a, b, c = values.shape
    stack = np.moveaxis(values, 2, 0) if a == b != c else values
    if a == b == c and not np.array_equal(values[0], values[0].T):
        stack = (
            np.moveaxis(values, 2, 0)
            if np.array_equal(values[..., 0], values[..., 0].T)
            else values
        )
    name = "0" if len(stack) == 1 else options.selected([*map(str, range(len(stack))), "mean"])
    if name is None or not len(stack):
        raise NlapError(
            f"it is a stack of {len(stack)} matrices. Pick one by its number from 0, as in "
            "--select "
            f"{options.selecting('0')}, or average them with --select {options.selecting('mean')}."
        )
    notes.append(f"{'the mean' if name == 'mean' else f'number {name}'} of {len(stack)} matrices")
    return stack.mean(0) if name == "mean" else stack[int(name)]


def _require_no_pairs(values: Any) -> None:
    if sparse.issparse(values) or min(values.shape) > 3 or values.shape[0] == values.shape[1]:
        return
    ends = values[:, :2] if values.shape[1] <= 3 else values[:2]
    if (ends == ends.round()).all() and ends.max() > 1:
        raise NlapError(
            "it is a narrow array of whole numbers, which may list edges or be a table. "
            "Pass --format edgelist or --format matrix."
        )


def _edges(
    labels: np.ndarray, rows: Any, columns: Any, weights: Any, directed: bool = False
) -> Edges:
    return Edges(labels, np.stack([rows, columns], 1), weights, "the entries", directed)


def _from_pairs(values: np.ndarray, options: ReadOptions) -> Network:
    values = values.T if len(values) == 2 and values.shape[1] > 3 else values  # As in edge_index.
    ends = values[:, :2]
    if values.shape[1] not in (2, 3) or not (np.isfinite(ends) & (ends == ends.round())).all():
        raise NlapError(
            "an array of edges needs two columns of whole numbers, and at most a weight."
        )
    labels, codes = np.unique(ends.astype(np.int64), return_inverse=True)
    weights = values[:, 2].astype(float) if values.shape[1] == 3 else None
    return from_edges(Edges(labels, codes.reshape(-1, 2), weights, "column 3"), options)


def _from_sparse(entries: Any, labels: np.ndarray, options: ReadOptions) -> Network:
    data = entries.data.astype(float)
    between = entries.row != entries.col
    if options.missing:  # The median of a matrix that is mostly zero is zero.
        data[np.isnan(data)] = 0
    if (bad := np.flatnonzero(between & ~np.isfinite(data))).size:
        raise _not_finite(data[bad[0]], labels[entries.row[bad[0]]], labels[entries.col[bad[0]]])
    signed = bool((data[between] < 0).any()) and not options.unweighted
    options = replace(options, weighted=options.weighted or signed)
    network = from_edges(_edges(labels, entries.row, entries.col, data), options)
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
    if options.unweighted or (
        values.min() >= 0
        and (2 * filled < n * (n - 1) or (values == values.max()).sum() in (filled, n * n))
    ):
        rows, columns = np.nonzero(np.triu(values) if symmetric else values)
        graph = from_edges(
            _edges(labels, rows, columns, values[rows, columns], not symmetric), options
        )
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
                    "Pass --symmetrize to average the two, or --two-mode if rows and columns "
                    "differ in kind."
                )
            notes.append("direction dropped: averaged with its transpose")
        values = (values + values.T) / 2
    if diagonal.any():
        notes.append("diagonal ignored")
    return Network(values, labels, "real matrix", notes, None, _is_correlation(values, diagonal))


def _is_correlation(values: np.ndarray, diagonal: np.ndarray) -> bool:
    """Within ±1, with a diagonal of ones or none, and positive semidefinite but for rounding."""
    if np.abs(values).max() > 1 + 1e-6 or not (
        np.allclose(diagonal, 1, atol=1e-3) or not diagonal.any()
    ):
        return False
    part = values[:500, :500]
    lowest = np.linalg.eigvalsh(part)[0] + 1
    # Without its diagonal it could be any small matrix, unless the samples' rank shows.
    return bool(lowest > -0.1 * len(part) ** 0.5 if diagonal.any() else abs(lowest) < 1e-6)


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
