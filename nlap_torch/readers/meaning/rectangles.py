"""A matrix whose rows and columns are different things: a two-mode graph, or a table of values."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.labels import objects
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.network import Network, joint_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid


def from_rectangle(grid: Grid, options: ReadOptions) -> Network:
    """A graph if it is non-negative and mostly zero, or has one value besides zero."""
    values, (m, n), notes = grid.values, grid.values.shape, []
    options.limit_vertices(m + n)
    rows = np.arange(m) if grid.rows is None else grid.rows
    columns = np.arange(n) if grid.columns is None else grid.columns
    if unnamed := [name for name in ("rows", "columns") if getattr(grid, name) is None]:
        notes.append(f"{' and '.join(unnamed)} are numbered from 0")
    if sparse.issparse(values) and values.nnz > m * n / 2:
        values = values.toarray()
    if not sparse.issparse(values):
        values = _filled(values.astype(float), rows, columns, options, notes)
        known = values[~np.isnan(values)]
        filled = np.count_nonzero(known)
        two_valued = not filled or (known == known.max()).sum() == filled
        if options.raw or (
            len(known) and not (known.min() >= 0 and (two_valued or 2 * filled < len(known)))
        ):
            labels = joint_labels(rows, columns, ("row", "column"))
            return Network(values, labels, "table", notes, (rows, columns))
        if len(known) < m * n:
            notes.append(f"{count(m * n - len(known), 'missing value')} taken as no edge")
        values = np.nan_to_num(values)
    entries = sparse.coo_array(values)
    if not np.isfinite(entries.data).all():
        raise NlapError("a stored entry is missing or infinite. Replace it, or drop it.")
    if (entries.data < 0).any() and not options.unweighted:
        options = replace(options, weighted=True)
        notes.append("some entries are negative, so the values are used as weights")
    ends = np.stack([entries.row, entries.col.astype(np.int64) + m], 1)
    labels = (
        np.append(rows, columns)
        if rows.dtype == columns.dtype
        else objects([*rows.tolist(), *columns.tolist()])
    )
    edges = Edges(labels, ends, entries.data.astype(float), "the entries", split=m)
    network = from_edges(edges, replace(options, two_mode=True))
    return replace(network, notes=notes + network.notes)


def _filled(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    options: ReadOptions,
    notes: list[str],
) -> np.ndarray:
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise NlapError(
            f"entry ({rows[row]}, {columns[column]}) is infinite. Replace it, or leave it empty."
        )
    missing = np.isnan(values)
    if options.missing and missing.any() and not missing.all():
        values[missing] = np.nanmedian(values) if options.missing == "median" else 0
        notes.append(f"{count(int(missing.sum()), 'missing value')} set to {options.missing}")
    return values
