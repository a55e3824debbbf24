"""The rules by which edges become an undirected graph without loops or repeats."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.meaning.entries import are_counts
from nlap_torch.readers.meaning.scaled_counts import NOTE_ON_SCALING, graph_is_scaled
from nlap_torch.readers.network import Kind, Network, Sides, distinct, reversed_arcs, symmetric_csr
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, all_cross

# A graph with this share of all its pairs joined has next to nothing to say but its weights.
NEARLY_COMPLETE = 0.75
# A graph with fewer pairs than this can be that full by chance.
FEWEST_PAIRS_TO_JUDGE = 25


class _Arcs(NamedTuple):
    """Each arc's key is source·n + target, so that sorting one array finds the repeats."""

    keys: np.ndarray
    weights: np.ndarray | None


def from_edges(edges: Edges, options: ReadOptions) -> Network:
    """The graph, with notes on what was dropped or merged and on which weights were used."""
    network, direction_note = simple_graph(edges, options)
    if direction_note:
        network.notes.append(direction_note)
    return network


def simple_graph(edges: Edges, options: ReadOptions) -> tuple[Network, str | None]:
    """Drop the loops, merge the repeats, and join each pair both ways.

    Any note on direction comes apart from the network, for the caller to add or to leave out.
    """
    edges, sides = _separate_modes(edges, options)
    n = len(edges.labels)
    options.limit_vertices(n)
    notes: list[str] = []

    arcs = _without_loops_and_zeros(edges, notes)
    listed = len(arcs.keys)
    weighted = _uses_weights(arcs, n, sides, options, notes)
    if weighted:
        arcs = _add_up_repeats(arcs, edges.weighed_by, notes)
    else:
        arcs = _drop_repeats_and_weights(arcs, edges.weighed_by, notes)
    repeats = listed - len(arcs.keys)
    if repeats:
        how = ", their weights added" if weighted else ""
        notes.append(f"{count(repeats, 'duplicate')} merged{how}")

    matrix, pairs = symmetric_csr(n, arcs.keys, arcs.weights)
    network = Network(
        matrix=matrix,
        labels=edges.labels,
        kind=_kind(matrix, weighted, sides, notes),
        notes=notes,
        sides=sides,
    )
    both_ways = len(arcs.keys) - pairs
    if both_ways:
        how = ", their weights averaged" if weighted else ""
        return network, f"direction dropped: {count(both_ways, 'pair')} listed both ways{how}"
    return network, ("direction dropped" if edges.directed and not sides else None)


def _kind(matrix: sparse.csr_array, weighted: bool, sides: Sides | None, notes: list[str]) -> Kind:
    if not weighted:
        return "graph"
    if not sides or not are_counts(matrix.data):
        return "weighted graph"
    if not graph_is_scaled(matrix, len(sides.rows)):
        return "counts"
    notes.append(NOTE_ON_SCALING)
    return "weighted graph"


def _without_loops_and_zeros(edges: Edges, notes: list[str]) -> _Arcs:
    sources, targets = edges.ends.T
    kept = sources != targets
    loops = len(kept) - int(np.count_nonzero(kept))
    if loops:
        notes.append(f"{count(loops, 'loop')} removed")
    weights = edges.weights
    if weights is not None:
        zeros = int(np.count_nonzero(kept & (weights == 0)))
        if zeros:
            notes.append(f"{count(zeros, 'pair')} with weight 0 taken as no edge")
            kept &= weights != 0
        weights = weights[kept]
    keys = sources.astype(np.int64) * len(edges.labels) + targets
    return _Arcs(keys[kept], weights)


def _uses_weights(
    arcs: _Arcs, n: int, sides: Sides | None, options: ReadOptions, notes: list[str]
) -> bool:
    """Weights are ignored unless they are asked for, or the graph is `NEARLY_COMPLETE`."""
    if options.weighted or options.weight is not None:
        return True
    if options.whole:  # Files that are compared must not each get a guess of their own.
        has_weights = arcs.weights is not None and bool((arcs.weights != 1).any())
        return has_weights and not options.unweighted
    if options.unweighted or not _is_nearly_complete_with_varied_weights(arcs, n, sides):
        return False
    notes.append("nearly every pair is joined, so the weights are used (--unweighted drops them)")
    return True


def _is_nearly_complete_with_varied_weights(arcs: _Arcs, n: int, sides: Sides | None) -> bool:
    all_pairs = len(sides.rows) * len(sides.columns) if sides else n * (n - 1) // 2
    enough = NEARLY_COMPLETE * all_pairs
    if arcs.weights is None or all_pairs < FEWEST_PAIRS_TO_JUDGE or len(arcs.keys) < enough:
        return False
    if not np.isfinite(arcs.weights).all() or np.ptp(arcs.weights) == 0:
        return False
    pairs = distinct(np.minimum(arcs.keys, reversed_arcs(n, arcs.keys)))
    return len(pairs) >= enough


def _add_up_repeats(arcs: _Arcs, weighed_by: str, notes: list[str]) -> _Arcs:
    weights = arcs.weights
    if weights is None:
        notes.append("no weights are given, so repeats are counted")
        weights = np.ones(len(arcs.keys))
    else:
        notes.append(f"weights from {weighed_by}")
    if not np.isfinite(weights).all():
        raise NlapError("a weight is missing or infinite. Mend it, or leave out --weighted.")
    if (arcs.keys[1:] > arcs.keys[:-1]).all():  # A matrix gives them so.
        return _Arcs(arcs.keys, weights)
    keys, positions = np.unique(arcs.keys, return_inverse=True)
    return _Arcs(keys, np.bincount(positions, weights, minlength=len(keys)))


def _drop_repeats_and_weights(arcs: _Arcs, weighed_by: str, notes: list[str]) -> _Arcs:
    if arcs.weights is not None and (arcs.weights != 1).any():
        negative = ", negative ones too" if (arcs.weights < 0).any() else ""
        notes.append(f"weights ignored{negative} (--weighted uses {weighed_by})")
    return _Arcs(distinct(arcs.keys), weights=None)


def _separate_modes(edges: Edges, options: ReadOptions) -> tuple[Edges, Sides | None]:
    """With two modes, put the rows first, and have each edge run from a row to a column."""
    has_two_modes = options.two_mode or edges.two_mode or edges.split
    if not (has_two_modes and options.allows_two_modes):
        return edges, None
    sides, ends = _modes_as_declared(edges) if edges.split else _modes_by_end(edges)
    if len(sides.rows) == 0 or len(sides.columns) == 0:
        return edges, None
    labels = sides.marked("left", "right") if edges.marks_sides else sides.joined("left", "right")
    return replace(edges, labels=labels, ends=ends), sides


def _modes_as_declared(edges: Edges) -> tuple[Sides, np.ndarray]:
    if not all_cross(edges.ends, edges.split):
        raise NlapError("it declares two modes, but has an edge within one. Pass --one-mode.")
    sides = Sides(rows=edges.labels[: edges.split], columns=edges.labels[edges.split :])
    return sides, np.sort(edges.ends, axis=1)


def _modes_by_end(edges: Edges) -> tuple[Sides, np.ndarray]:
    """Sources are rows and targets are columns, so a label at both ends makes two vertices."""
    sources, targets = edges.ends.T
    is_row = np.bincount(sources, minlength=len(edges.labels)) > 0
    is_column = np.bincount(targets, minlength=len(edges.labels)) > 0
    sides = Sides(rows=edges.labels[is_row], columns=edges.labels[is_column])
    vertex_as_row = is_row.cumsum() - 1
    vertex_as_column = is_column.cumsum() - 1 + len(sides.rows)
    return sides, np.stack([vertex_as_row[sources], vertex_as_column[targets]], axis=1)
