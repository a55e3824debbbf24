"""A matrix whose rows and columns are different things: a two-mode graph, or a table of values."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.labels import objects
from nlap_torch.readers.meaning.entries import (
    MOSTLY_ZERO_BELOW,
    NOTE_ON_SIGNS,
    WEIGHED_BY_ENTRIES,
    look_like_a_graph,
)
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.network import Network, Sides
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid


def from_rectangle(grid: Grid, options: ReadOptions) -> Network:
    """A graph if it is stored sparse and mostly zero, or if its entries look like edges."""
    values = grid.values
    height, width = values.shape
    options.limit_vertices(height + width)
    notes: list[str] = []
    sides = _sides_of(grid, notes)
    if not isinstance(values, np.ndarray):
        if values.nnz <= MOSTLY_ZERO_BELOW * height * width:
            return _two_mode_graph(sparse.coo_array(values), sides, options, notes)
        values = values.toarray()

    values = values.astype(float)
    _refuse_infinite(values, sides)
    _fill_missing(values, options, notes)
    if options.raw or _holds_measurements(values):
        return Network(
            matrix=values,
            labels=sides.joined("row", "column"),
            kind="table",
            notes=notes,
            sides=sides,
        )
    missing = np.isnan(values)
    if missing.any():
        values[missing] = 0
        notes.append(f"{count(int(missing.sum()), 'missing value')} taken as no edge")
    return _two_mode_graph(sparse.coo_array(values), sides, options, notes)


def _sides_of(grid: Grid, notes: list[str]) -> Sides:
    height, width = grid.values.shape
    unlabelled = []
    rows = grid.rows
    if rows is None:
        rows = np.arange(height)
        unlabelled.append("rows")
    columns = grid.columns
    if columns is None:
        columns = np.arange(width)
        unlabelled.append("columns")
    if unlabelled:
        notes.append(f"{' and '.join(unlabelled)} are numbered from 0")
    return Sides(rows, columns)


def _refuse_infinite(values: np.ndarray, sides: Sides) -> None:
    faults = np.argwhere(np.isinf(values))
    if len(faults):
        row, column = faults[0]
        raise NlapError(
            f"entry ({sides.rows[row]}, {sides.columns[column]}) is infinite. "
            "Replace it, or leave it empty."
        )


def _fill_missing(values: np.ndarray, options: ReadOptions, notes: list[str]) -> None:
    """Fill in place, if --missing asks for it."""
    missing = np.isnan(values)
    if options.missing and missing.any() and not missing.all():
        values[missing] = np.nanmedian(values) if options.missing == "median" else 0
        notes.append(f"{count(int(missing.sum()), 'missing value')} set to {options.missing}")


def _holds_measurements(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 0 and not look_like_a_graph(known, possible=len(known))


def _two_mode_graph(
    entries: sparse.coo_array, sides: Sides, options: ReadOptions, notes: list[str]
) -> Network:
    if not np.isfinite(entries.data).all():
        raise NlapError("a stored entry is missing or infinite. Replace it, or drop it.")
    if (entries.data < 0).any() and not options.unweighted:
        options = replace(options, weighted=True)
        notes.append(NOTE_ON_SIGNS)
    height = entries.shape[0]
    edges = Edges(
        labels=_rows_then_columns(sides),
        ends=np.stack([entries.row, entries.col.astype(np.int64) + height], axis=1),
        weights=entries.data.astype(float),
        weighed_by=WEIGHED_BY_ENTRIES,
        split=height,
    )
    network = from_edges(edges, replace(options, two_mode=True))
    return replace(network, notes=notes + network.notes)


def _rows_then_columns(sides: Sides) -> np.ndarray:
    if sides.rows.dtype == sides.columns.dtype:
        return np.append(sides.rows, sides.columns)
    return objects(sides.rows.tolist() + sides.columns.tolist())
