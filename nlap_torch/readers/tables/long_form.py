"""A long table, with a line for nearly every cell, is read as its wide form is."""

import re

import numpy as np

from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.meaning.distances import Distances, are_distances
from nlap_torch.readers.meaning.entries import MOSTLY_ZERO_BELOW, are_counts
from nlap_torch.readers.meaning.graphs import FEWEST_PAIRS_TO_JUDGE, NEARLY_COMPLETE
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid

_NAME_OF_DISTANCES = re.compile(r"dist|dissim", re.IGNORECASE)


def widened(edges: Edges, options: ReadOptions) -> Grid | None:
    """The wide form, if a `NEARLY_COMPLETE` share of its cells are listed, and none twice.

    The other cells are missing, or are 0 if it lists counts from 1 up. With None, it is a graph.
    """
    values = edges.weights
    if values is None or options.whole or edges.split or edges.marks_sides:
        return None
    has_two_modes = bool(options.two_mode or edges.two_mode) and options.allows_two_modes
    distances = None if has_two_modes else _as_distances(edges, values, options)
    if distances:
        return distances
    counted = [np.count_nonzero(np.bincount(side)) for side in edges.ends.T]
    cells = int(counted[0]) * int(counted[1])
    if cells < FEWEST_PAIRS_TO_JUDGE or len(values) < MOSTLY_ZERO_BELOW * cells:
        return None
    known = values[~np.isnan(values)]
    omits_zeros = are_counts(known) and known.min() == 1
    is_full = len(values) >= NEARLY_COMPLETE * cells or (omits_zeros and options.weighted)
    if not (is_full and len(known) and np.ptp(known) > 0):
        return None

    rows, row_of = _in_order_of_appearance(edges.ends[:, 0])
    columns, column_of = _in_order_of_appearance(edges.ends[:, 1])
    if np.bincount(row_of * len(columns) + column_of).max() > 1:
        return None
    table = np.full((len(rows), len(columns)), 0.0 if omits_zeros else np.nan)
    table[row_of, column_of] = values
    if not has_two_modes and not _is_a_whole_symmetric_matrix(table, rows, columns, edges):
        return None

    notes = [*edges.notes, f"a long table of {edges.weighed_by}, read as a wide one"]
    if omits_zeros and len(values) < cells:
        notes.append("it lists no count of 0, so the cells that it leaves out are 0")
    sides = [_as_own_labels(edges.labels[side]) for side in (rows, columns)]
    return Grid(table, sides[0], sides[1], has_two_modes, notes)


def _as_distances(edges: Edges, values: np.ndarray, options: ReadOptions) -> Grid | None:
    """If every pair has one. Where the values leave doubt, their column's name must say so."""
    n = len(edges.labels)
    if options.unweighted or not n * (n - 1) / 2 <= len(values) <= n * n:
        return None
    matrix = np.full((n, n), np.nan)
    sources, targets = edges.ends.T
    matrix[targets, sources] = values
    matrix[sources, targets] = values
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal()))
    if not np.allclose(matrix, matrix.T):
        return None
    verdict = are_distances(matrix, matrix.diagonal())
    is_named_so = _NAME_OF_DISTANCES.search(edges.weighed_by)
    if verdict is Distances.NO or not (verdict is Distances.YES or is_named_so):
        return None
    return Grid(matrix, edges.labels, edges.labels, notes=edges.notes)


def _as_own_labels(labels: np.ndarray) -> np.ndarray:
    """Years beside months were all read as text."""
    return as_labels(labels.tolist()) if all(isinstance(name, str) for name in labels) else labels


def _in_order_of_appearance(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones, and each one's position among those."""
    distinct, first, positions = np.unique(vertices, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return distinct[order], np.argsort(order)[positions]


def _is_a_whole_symmetric_matrix(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, edges: Edges
) -> bool:
    """An edge list would not give every pair both ways, and each vertex with itself."""
    if len(edges.ends) != table.size or not np.array_equal(np.sort(rows), np.sort(columns)):
        return False
    aligned = table[np.ix_(np.argsort(rows), np.argsort(columns))]
    return np.allclose(aligned, aligned.T, equal_nan=True)
