"""A matrix whose rows and columns are different things: a two-mode graph, counts, or values."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.labels import objects
from nlap_torch.readers.meaning.entries import (
    MOSTLY_ZERO_BELOW,
    NOTE_ON_SIGNS,
    WEIGHED_BY_ENTRIES,
    are_counts,
    look_like_a_graph,
    pile_up_at_an_end,
)
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.meaning.scaled_counts import NOTE_ON_SCALING, table_is_scaled
from nlap_torch.readers.network import Kind, Network, Sides
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid

# Empty lines do not make a table mostly zero, if the others have so many cells,
_FEWEST_CELLS_IN_USE = 100
# and if the whole of it has no more than so many, so that it can be stored densely.
_MOST_DENSE_CELLS = 50_000_000


def from_rectangle(grid: Grid, options: ReadOptions) -> Network:
    """It is stored as a graph if it is mostly zero, or if its entries look like edges."""
    values = grid.values
    height, width = values.shape
    options.limit_vertices(height + width)
    notes: list[str] = []
    sides = _sides_of(grid, notes)
    if not isinstance(values, np.ndarray):
        entries = sparse.coo_array(values)
        if _is_mostly_zero(entries):
            return _two_mode_graph(entries, sides, options, notes)
        values = values.toarray()

    values = values.astype(float)
    _refuse_infinite(values, sides)
    _fill_missing(values, options, notes)
    kind = "table" if options.raw else _kind_of_table(values, options, notes)
    if kind:
        if options.unweighted and not options.raw:
            notes.append("--unweighted has no effect: it is for values from 0 up, with some zeros")
        return Network(values, sides.joined("row", "column"), kind, notes, sides)
    missing = _zero_the_missing(values, options, notes)
    graph = _two_mode_graph(sparse.coo_array(values), sides, options, notes)
    return replace(graph, missing=missing)


def _is_mostly_zero(entries: sparse.coo_array) -> bool:
    nonzero = entries.data != 0
    rows = np.count_nonzero(np.bincount(entries.row[nonzero]))
    columns = np.count_nonzero(np.bincount(entries.col[nonzero]))
    cells = _cells_that_count(int(rows) * int(columns), math.prod(entries.shape))
    return int(nonzero.sum()) < MOSTLY_ZERO_BELOW * cells


def _cells_that_count(in_use: int, in_all: int) -> int:
    return in_use if in_use >= _FEWEST_CELLS_IN_USE and in_all <= _MOST_DENSE_CELLS else in_all


def _kind_of_table(values: np.ndarray, options: ReadOptions, notes: list[str]) -> Kind | None:
    """None if it is to be stored as a graph."""
    is_known = ~np.isnan(values)
    known = values[is_known]
    if not len(known):
        return None
    if options.unweighted and known.min() == 0:
        return None
    nonzero = is_known & (values != 0)
    in_use = values[is_known & nonzero.any(0) & nonzero.any(1, keepdims=True)]
    if look_like_a_graph(known, possible=_cells_that_count(len(in_use), len(known))):
        return None
    if not are_counts(known) or pile_up_at_an_end(in_use):
        return "table"
    if table_is_scaled(values):
        notes.append(NOTE_ON_SCALING)
        return "table"
    return "counts"


def _zero_the_missing(
    values: np.ndarray, options: ReadOptions, notes: list[str]
) -> np.ndarray | None:
    """In place. Gives the cells that stay missing: in a table with no zero, a blank is one."""
    missing = np.isnan(values)
    if not missing.any():
        return None
    blanks_are_zeros = options.whole or values.all()
    values[missing] = 0
    blanks = int(missing.sum())
    if blanks_are_zeros:
        notes.append(f"{count(blanks, 'missing value')} taken as no edge")
        return None
    notes.append(f"{count(blanks, 'missing cell')} left out (--missing zero fills them)")
    return missing


def _sides_of(grid: Grid, notes: list[str]) -> Sides:
    height, width = grid.values.shape
    rows = np.arange(height) if grid.rows is None else grid.rows
    columns = np.arange(width) if grid.columns is None else grid.columns
    given = {"rows": grid.rows, "columns": grid.columns}
    unlabelled = [side for side, labels in given.items() if labels is None]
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


def _two_mode_graph(
    entries: sparse.coo_array, sides: Sides, options: ReadOptions, notes: list[str]
) -> Network:
    """Its weights are used unasked if they are counts, or if any is negative."""
    if not np.isfinite(entries.data).all():
        raise NlapError("a stored entry is missing or infinite. Replace it, or drop it.")
    has_signs = (entries.data < 0).any() and not options.unweighted
    is_whole = are_counts(entries.data) and not options.unweighted
    if has_signs or is_whole:
        options = replace(options, weighted=True)
    height = entries.shape[0]
    edges = Edges(
        labels=_rows_then_columns(sides),
        ends=np.stack([entries.row, entries.col.astype(np.int64) + height], axis=1),
        weights=entries.data.astype(float),
        weighed_by=WEIGHED_BY_ENTRIES,
        split=height,
    )
    network = from_edges(edges, replace(options, two_mode=True))
    if has_signs:
        notes.append(NOTE_ON_SIGNS)
    elif is_whole:
        meaning = "counts" if network.kind == "counts" else "weights"
        notes.append(
            f"the entries are taken as {meaning} (--unweighted keeps only which are not zero)"
        )
    return replace(network, notes=notes + network.notes)


def _rows_then_columns(sides: Sides) -> np.ndarray:
    if sides.rows.dtype == sides.columns.dtype:
        return np.append(sides.rows, sides.columns)
    return objects(sides.rows.tolist() + sides.columns.tolist())
