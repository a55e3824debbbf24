"""The rules by which edges become an undirected graph without loops or repeats."""

from dataclasses import replace

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.labels import objects
from nlap_torch.readers.network import Network, distinct, joint_labels, symmetric_csr
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges

# A graph this full has next to nothing to say but its weights. Tiny ones are full by chance.
_NEARLY_COMPLETE, _NOT_TINY = 0.75, 25


def from_edges(edges: Edges, options: ReadOptions) -> Network:
    """Its notes say what was dropped or merged, and which weights were used."""
    edges, sides = _with_sides(edges, options)
    labels, weights, (sources, targets) = edges.labels, edges.weights, edges.ends.T
    n, notes = len(labels), []
    options.limit_vertices(n)
    kept = sources != targets
    if not kept.all():
        notes.append(f"{count(int((~kept).sum()), 'loop')} removed")
    if weights is not None and (zeros := int((kept & (weights == 0)).sum())):
        notes.append(f"{count(zeros, 'pair')} with weight 0 taken as no edge")
        kept &= weights != 0
    arcs = (sources.astype(np.int64) * n + targets)[kept]
    weights, listed = None if weights is None else weights[kept], len(arcs)
    possible = len(sides[0]) * len(sides[1]) if sides else n * (n - 1) // 2
    weighted = options.weighted or options.weight is not None
    if not (weighted or options.unweighted) and _weights_are_the_data(arcs, weights, n, possible):
        weighted = True
        notes.append(
            "nearly every pair is joined, so the weights are used (--unweighted drops them)"
        )
    if weighted:
        repeats = "no weights are given, so repeats are counted"
        notes.append(repeats if weights is None else f"weights from {edges.weighed_by}")
        weights = np.ones(listed) if weights is None else weights
        if not np.isfinite(weights).all():
            raise NlapError("a weight is missing or infinite. Mend it, or leave out --weighted.")
        arcs, merged = np.unique(arcs, return_inverse=True)
        weights = np.bincount(merged, weights, len(arcs))
    else:
        if weights is not None and (weights != 1).any():
            negative = ", negative ones too" if (weights < 0).any() else ""
            notes.append(f"weights ignored{negative} (--weighted uses {edges.weighed_by})")
        arcs, weights = distinct(arcs), None
    matrix, pairs = symmetric_csr(n, arcs, weights)
    if listed > len(arcs):
        how = ", their weights added" if weighted else ""
        notes.append(f"{count(listed - len(arcs), 'duplicate')} merged{how}")
    if len(arcs) > pairs or (edges.directed and not sides):
        how = ", their weights averaged" if weighted else ""
        both = f": {count(len(arcs) - pairs, 'pair')} listed both ways{how}" * (len(arcs) > pairs)
        notes.append(f"direction dropped{both}")
    return Network(matrix, labels, "weighted graph" if weighted else "graph", notes, sides)


def _weights_are_the_data(
    arcs: np.ndarray, weights: np.ndarray | None, n: int, possible: int
) -> bool:
    enough = _NEARLY_COMPLETE * possible
    if weights is None or possible < _NOT_TINY or len(arcs) < enough:
        return False
    if not (np.isfinite(weights).all() and np.ptp(weights)):
        return False
    return len(distinct(np.minimum(arcs, arcs % n * n + arcs // n))) >= enough


def _with_sides(
    edges: Edges, options: ReadOptions
) -> tuple[Edges, tuple[np.ndarray, np.ndarray] | None]:
    """With two modes, the rows come first, and each edge runs from a row to a column."""
    if options.two_mode is False or not (options.two_mode or edges.two_mode or edges.split):
        return edges, None
    labels, ends = edges.labels, edges.ends
    if edges.split:
        if ((ends < edges.split).sum(1) != 1).any():
            raise NlapError("it declares two modes, but has an edge within one. Pass --one-mode.")
        sides, ends = (labels[: edges.split], labels[edges.split :]), np.sort(ends, 1)
    else:
        used = [np.bincount(column, minlength=len(labels)) > 0 for column in ends.T]
        sides = labels[used[0]], labels[used[1]]
        places = [side.cumsum() - 1 for side in used]
        ends = np.stack([places[0][ends[:, 0]], places[1][ends[:, 1]] + len(sides[0])], 1)
    if not (len(sides[0]) and len(sides[1])):
        return edges, None
    joint = joint_labels(*sides, ("left", "right"))
    if edges.marks_sides:
        joint = objects([*(f"left {x}" for x in sides[0]), *(f"right {x}" for x in sides[1])])
    return replace(edges, labels=joint, ends=ends), sides
