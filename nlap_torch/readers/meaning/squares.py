"""A square matrix with one mode: a graph, or real values."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.meaning.entries import NOTE_ON_SIGNS, WEIGHED_BY_ENTRIES, look_like_a_graph
from nlap_torch.readers.meaning.graphs import from_edges, simple_graph
from nlap_torch.readers.meaning.real_matrices import real_matrix
from nlap_torch.readers.network import Matrix, Network
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges

# A sparse matrix that stores up to this share of its entries is a graph. A fuller one is judged
# by its values, as a dense one is.
_FULLEST_SPARSE_GRAPH = 0.25
# Below this many vertices, a few listed edges fill half of a matrix, and are still a graph.
_TINY = 8


def from_square(values: Matrix, labels: np.ndarray, options: ReadOptions) -> Network:
    """The network of a matrix whose row i and column i are both the vertex `labels[i]`."""
    if not isinstance(values, np.ndarray):
        n = values.shape[0]
        if values.nnz <= _FULLEST_SPARSE_GRAPH * n * n:
            return _from_sparse(sparse.coo_array(values), labels, options)
        if _is_tiny_weighted_graph(values):
            options = replace(options, weighted=not options.unweighted)
            return _from_sparse(sparse.coo_array(values), labels, options)
        values = values.toarray()
    # This is a copy, so the user's array is left as it is.
    return _from_dense(np.asarray(values).astype(float, order="C"), labels, options)


def _is_tiny_weighted_graph(values: sparse.sparray) -> bool:
    """Whether it is tiny, symmetric, at least half full but not complete, and of varied values."""
    n = values.shape[0]
    possible = n * (n - 1)
    if n >= _TINY or values.nnz >= possible:
        return False
    entries = sparse.coo_array(values)
    off_diagonal = entries.data[entries.row != entries.col]
    is_symmetric = (entries != entries.T).nnz == 0
    is_half_full = 2 * len(off_diagonal) >= possible
    return is_symmetric and is_half_full and np.ptp(off_diagonal) > 0


def _from_sparse(entries: sparse.coo_array, labels: np.ndarray, options: ReadOptions) -> Network:
    """A graph. Its weights are used unasked if any is negative."""
    weights = entries.data.astype(float)
    off_diagonal = entries.row != entries.col
    if options.missing:
        weights[np.isnan(weights)] = 0  # The median of a matrix that is mostly zero is zero too.
    faults = np.flatnonzero(off_diagonal & ~np.isfinite(weights))
    if len(faults):
        first = faults[0]
        raise _not_finite(weights[first], labels[entries.row[first]], labels[entries.col[first]])

    uses_signs = bool((weights[off_diagonal] < 0).any()) and not options.unweighted
    if uses_signs:
        options = replace(options, weighted=True)
    network, direction_note = simple_graph(_stored_entries(entries, weights, labels), options)

    # A symmetric matrix lists every pair both ways, and has no direction to drop.
    lists_both_ways = np.count_nonzero(weights[off_diagonal]) / 2 == network.edges
    is_symmetric = lists_both_ways and (abs(entries - entries.T) > 0).nnz == 0
    if direction_note and not is_symmetric:
        network.notes.append(direction_note)
    if uses_signs:
        network.notes.append(NOTE_ON_SIGNS)
    return network


def finite_diagonal(values: np.ndarray | sparse.sparray) -> np.ndarray:
    """A copy, with 0 where it is missing or infinite.

    An infinite one is a mask, as when no point may be its own nearest neighbour.
    """
    return np.nan_to_num(values.diagonal().astype(float), posinf=0, neginf=0)


def _stored_entries(entries: sparse.coo_array, weights: np.ndarray, labels: np.ndarray) -> Edges:
    ends = np.stack([entries.row, entries.col], axis=1)
    return Edges(labels, ends, weights, weighed_by=WEIGHED_BY_ENTRIES)


def _from_dense(values: np.ndarray, labels: np.ndarray, options: ReadOptions) -> Network:
    """A graph if the entries look like one, and else a real matrix. It overwrites `values`."""
    n = len(values)
    notes: list[str] = []
    diagonal = finite_diagonal(values)
    if options.whole and not np.isfinite(values.diagonal()).all():
        notes.append("a diagonal that is not finite is set to 0")
    np.fill_diagonal(values, 0)
    if not np.isfinite(values).all():
        _fill_missing(values, options, notes)
        faults = np.argwhere(~np.isfinite(values))
        if len(faults):
            row, column = faults[0]
            raise _not_finite(values[row, column], labels[row], labels[column])

    is_symmetric = np.array_equal(values, values.T)
    if not is_symmetric and _is_one_triangle(values):
        values = values + values.T
        is_symmetric = True
        notes.append("one triangle was given, and is mirrored")

    if options.unweighted or look_like_a_graph(values, possible=n * (n - 1)):
        entries = sparse.coo_array(np.triu(values) if is_symmetric else values)
        edges = _stored_entries(entries, entries.data, labels)
        network = from_edges(replace(edges, directed=not is_symmetric), options)
        if diagonal.any() and not options.whole:
            notes.append(f"{count(int(np.count_nonzero(diagonal)), 'loop')} removed")
    else:
        network = real_matrix(values, diagonal, labels, options, is_symmetric=is_symmetric)
    return replace(network, notes=notes + network.notes)


def _is_one_triangle(values: np.ndarray) -> bool:
    return not (np.tril(values).any() and np.triu(values).any())


def _fill_missing(values: np.ndarray, options: ReadOptions, notes: list[str]) -> None:
    """Fill in place, first from across the diagonal and then as --missing says."""
    has_mirror = np.isnan(values) & ~np.isnan(values.T)
    if has_mirror.any() and options.missing != "zero":
        values[has_mirror] = values.T[has_mirror]
        mirrored = count(int(has_mirror.sum()), "missing value")
        notes.append(f"{mirrored} taken from across the diagonal")
    missing = np.isnan(values)
    if options.missing and missing.any():
        known = values[~missing & ~np.eye(len(values), dtype=bool)]
        use_median = options.missing == "median" and len(known) > 0
        values[missing] = np.median(known) if use_median else 0
        notes.append(f"{count(int(missing.sum()), 'missing value')} set to {options.missing}")


def _not_finite(value: float, row: object, column: object) -> NlapError:
    if np.isnan(value):
        return NlapError(
            f"entry ({row}, {column}) is missing (NaN). Pass --missing zero or --missing median "
            "to fill such entries."
        )
    return NlapError(f"entry ({row}, {column}) is infinite. Replace it with a number.")
