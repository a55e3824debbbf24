"""Whether an edge list's two columns hold the same kind of thing."""

from collections.abc import Sequence

import numpy as np

from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges
from nlap_torch.readers.tables.columns import are_one_kind

# Fewer edges than this look any way by chance.
_ENOUGH = 20
_APART = "so the columns are two kinds of vertex (--one-mode merges them)"


def settle_modes(edges: Edges, names: Sequence[str] | None, options: ReadOptions) -> Edges:
    """By the header, and else by the shape. Where the shape only hints, there is a note."""
    if options.two_mode is not None or edges.two_mode or edges.split:
        return edges
    one_kind = are_one_kind(names) if names else None
    if one_kind is False:
        edges.two_mode = True
        edges.notes.append(f"the header names different things, {_APART}")
    if one_kind is False or len(edges.ends) < _ENOUGH:
        return edges
    first, second = (np.bincount(column, minlength=len(edges.labels)) for column in edges.ends.T)
    sizes = sorted(map(np.count_nonzero, (first, second)))
    if not first @ second:
        if sizes[0] > 2 and len(edges.ends) >= sum(sizes):
            edges.two_mode = True
            edges.notes.append(f"no name is in both columns, {_APART}")
    elif not one_kind and edges.labels.dtype != object:
        _by_numbering(edges, first, second)
    return edges


def _by_numbering(edges: Edges, first: np.ndarray, second: np.ndarray) -> None:
    """Two kinds that are each numbered from 1 share their numbers by accident.

    Then the columns count up to different ends, and "loops" are as common as chance makes them.
    """
    (sources, targets), total = edges.ends.T, len(edges.ends)
    if not 0.05 < np.count_nonzero(sources < targets) / total < 0.95:
        return  # One triangle of a symmetric matrix.
    ids = [edges.labels[side > 0].astype(float) for side in (first, second)]
    spans = sorted(side.max() + 1 for side in ids)
    counted = all(0 <= side.min() <= 1 and len(side) > 0.9 * side.max() for side in ids)
    loops, expected = np.count_nonzero(sources == targets), first @ second.astype(float) / total
    by_chance = expected >= 3 and expected / 3 < loops < 3 * expected
    uneven = min(first.var() / first.mean(), second.var() / second.mean()) > 2
    unrelated = uneven and np.corrcoef(first, second)[0, 1] < 0.1
    if counted and spans[1] > 1.2 * spans[0] and by_chance:
        edges.two_mode = True
        edges.notes.append(f"each column is numbered on its own, to different ends, {_APART}")
    elif spans[1] > 1.2 * spans[0] or (by_chance and unrelated):
        edges.notes.append(
            "the columns may number different things, as users and items. If so, pass --two-mode"
        )
