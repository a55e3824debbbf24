"""Set aside the lines of any grid that sum up the others, and those that --drop names."""

import shlex
from collections.abc import Sequence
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
        grid = transposed(_without_summary_rows(grid, options, noun))
    return grid


def _without_summary_rows(grid: Grid, options: ReadOptions, noun: str) -> Grid:
    options.to_keep(_row_labels(grid))  # A name that was never in danger is still no mistake.
    grid = without_rows(grid, options.to_drop(_row_labels(grid)), "as asked", noun, can_keep=False)
    unassigned = _unassigned(_row_labels(grid)) - options.to_keep(_row_labels(grid))
    grid = without_rows(grid, unassigned, "as unassigned reads", noun)
    # No total is sought in a bare array, a sparse one, or one of several that are to be compared.
    is_bare = grid.rows is None and grid.columns is None
    if is_bare or options.whole or not isinstance(grid.values, np.ndarray):
        return grid
    totals = set(total_rows(grid.values, grid.rows)) - options.to_keep(_row_labels(grid))
    return without_rows(grid, totals, "as a summary of others", noun)


def _row_labels(grid: Grid) -> np.ndarray:
    return np.arange(grid.values.shape[0]) if grid.rows is None else grid.rows


def _unassigned(labels: np.ndarray) -> set[int]:
    if labels.dtype != object:
        return set()
    names = _UNASSIGNED | set(_HTSEQ) if _HTSEQ[0] in set(labels.tolist()) else _UNASSIGNED
    return {position for position, label in enumerate(labels.tolist()) if label in names}


def without_rows(grid: Grid, rows: set[int], reason: str, noun: str, can_keep: bool = True) -> Grid:
    """With a note that names them. `noun` is "column" if the grid is `transposed`."""
    if not rows:
        return grid
    labels = _row_labels(grid)
    kept = np.setdiff1d(np.arange(len(labels)), list(rows))
    values = sparse.csr_array(grid.values) if sparse.issparse(grid.values) else grid.values
    notes = grid.notes + note_on(reason, noun, labels[sorted(rows)], can_keep=can_keep)
    return replace(grid, values=values[kept], rows=labels[kept], notes=notes)


def transposed(grid: Grid) -> Grid:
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
