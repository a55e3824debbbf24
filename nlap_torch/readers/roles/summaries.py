"""Set aside the lines of any grid that sum up the others, and those that --drop names."""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from nlap_torch.errors import count
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid
from nlap_torch.readers.roles.totals import total_rows

# The reads that were given to no gene, as HTSeq, its older versions, and STAR call them.
_HTSEQ = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
_STAR = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_UNASSIGNED = frozenset((*(f"__{name}" for name in _HTSEQ), *_STAR))
_MOST_NAMED = 6


def without_summaries(grid: Grid, options: ReadOptions) -> Grid:
    """A side without labels goes by its numbers, from 0."""
    for noun in ("row", "column"):
        grid = _transposed(_without_summary_rows(grid, options, noun))
    return grid


def _without_summary_rows(grid: Grid, options: ReadOptions, noun: str) -> Grid:
    labels = np.arange(grid.values.shape[0]) if grid.rows is None else grid.rows
    options.to_keep(labels)  # A name that was never in danger is still no mistake.
    grid = _without_rows(grid, labels, options.to_drop(labels), "as asked", noun, can_keep=False)
    if grid.rows is not None:
        unassigned = _unassigned(grid.rows) - options.to_keep(grid.rows)
        grid = _without_rows(grid, grid.rows, unassigned, "as unassigned reads", noun)
    values = _to_look_through(grid, options)
    if values is None:
        return grid
    labels = np.arange(len(values)) if grid.rows is None else grid.rows
    totals = set(total_rows(values, grid.rows)) - options.to_keep(labels)
    return _without_rows(grid, labels, totals, "as a summary of others", noun)


def _to_look_through(grid: Grid, options: ReadOptions) -> np.ndarray | None:
    """A bare array is taken as it is, and so is each of several files that are to be compared."""
    if options.whole or (grid.rows is None and grid.columns is None):
        return None
    return None if sparse.issparse(grid.values) else grid.values


def _unassigned(labels: np.ndarray) -> set[int]:
    if labels.dtype != object:
        return set()
    names = _UNASSIGNED | set(_HTSEQ) if _HTSEQ[0] in set(labels.tolist()) else _UNASSIGNED
    return {position for position, label in enumerate(labels.tolist()) if label in names}


def _without_rows(
    grid: Grid,
    labels: np.ndarray,
    rows: Collection[int],
    reason: str,
    noun: str,
    can_keep: bool = True,
) -> Grid:
    if not rows:
        return grid
    kept = np.setdiff1d(np.arange(len(labels)), list(rows))
    values = sparse.csr_array(grid.values) if sparse.issparse(grid.values) else grid.values
    notes = grid.notes + note_on(reason, noun, labels[sorted(rows)], can_keep=can_keep)
    return replace(grid, values=values[kept], rows=labels[kept], notes=notes)


def _transposed(grid: Grid) -> Grid:
    return replace(grid, values=grid.values.T, rows=grid.columns, columns=grid.rows)


def without_dropped_vertices(edges: Edges, options: ReadOptions) -> Edges:
    """The same for a graph, which has nothing to set aside unasked."""
    options.to_keep(edges.labels)
    dropped = sorted(options.to_drop(edges.labels))
    if not dropped:
        return edges
    is_kept = np.ones(len(edges.labels), bool)
    is_kept[dropped] = False
    stays = is_kept[edges.ends].all(1)
    return replace(
        edges,
        labels=edges.labels[is_kept],
        ends=(is_kept.cumsum() - 1)[edges.ends[stays]],
        weights=None if edges.weights is None else edges.weights[stays],
        split=int(is_kept[: edges.split].sum()),
        notes=edges.notes + note_on("as asked", "name", edges.labels[dropped]),
    )


def note_on(
    reason: str, noun: str, labels: Sequence[object] | np.ndarray, can_keep: bool = False
) -> list[str]:
    """One that says what was set aside, or none if nothing was."""
    if not len(labels):
        return []
    names = [str(label) for label in labels[:_MOST_NAMED]]
    listed = ", ".join(map(repr, names)) + (", ..." if len(labels) > _MOST_NAMED else "")
    note = f"{count(len(labels), noun)} set aside {reason}: {listed}"
    return [f"{note} (--keep {shlex.quote(','.join(names))} undoes this)" if can_keep else note]
