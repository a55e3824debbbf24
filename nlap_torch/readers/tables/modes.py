"""Whether an edge list's two columns hold the same kind of thing."""

from typing import NamedTuple

import numpy as np

from nlap_torch.readers.labels import are_numbers
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges
from nlap_torch.readers.tables.columns import name_different_kinds, named_ends

# Fewer edges than this look any way by chance.
_FEWEST_EDGES_TO_JUDGE = 20
# A column with fewer names than this lists the hubs of a few stars, and no kind of thing.
_FEWEST_OF_A_KIND = 3
# If fewer than this share of the edges run up, or run down, they are a triangle of one matrix.
_TRIANGLE_SHARE = 0.05
# A column is numbered on its own if it starts at 0 or 1, and uses over this share of its range.
_USED_SHARE_OF_RANGE = 0.9
# Two columns count up to different ends if one's range is over this many times the other's.
_DIFFERENT_RANGES = 1.2
# Loops are as common as chance makes them if they are within this factor of the expected number,
# and that number is large enough to tell from none.
_LOOPS_FACTOR = 3
_FEWEST_EXPECTED_LOOPS = 3
# Degrees are uneven if their variance is over this many times their mean, as it is not by chance.
_UNEVEN_DISPERSION = 2
# In one mode a hub is a hub in both columns, so uneven degrees correlate by at least this.
_RELATED_CORRELATION = 0.1


class _Degrees(NamedTuple):
    """How often each label is in the first column, and in the second."""

    as_source: np.ndarray
    as_target: np.ndarray


def settle_modes(edges: Edges, names: list[str] | None, options: ReadOptions) -> None:
    """Mark the edges as two-mode if the header or their pattern says so. A hint gets a note.

    They have two modes if the header names two kinds of thing, if no name is in both columns, or
    if each column is plainly numbered on its own.

    Args:
        edges: They are changed in place.
        names: What the header calls the two columns, if there is one.
        options: The user's flags.
    """
    if options.two_mode is not None or edges.two_mode or edges.split:
        return
    if names and name_different_kinds(names):
        _mark_two_modes(edges, "the header names different things")
        return
    if len(edges.ends) < _FEWEST_EDGES_TO_JUDGE:
        return

    sources, targets = edges.ends.T
    n = len(edges.labels)
    degrees = _Degrees(np.bincount(sources, minlength=n), np.bincount(targets, minlength=n))
    columns_share_labels = degrees.as_source @ degrees.as_target > 0
    header_names_one_kind = names and named_ends(names, ReadOptions())
    if not columns_share_labels:
        if _is_more_than_stars(edges, degrees):
            _mark_two_modes(edges, "no name is in both columns")
    elif are_numbers(edges.labels) and not header_names_one_kind:
        _settle_by_numbering(edges, degrees)


def _mark_two_modes(edges: Edges, reason: str) -> None:
    edges.two_mode = True
    edges.notes.append(f"{reason}, so the columns are two kinds of vertex (--one-mode merges them)")


def _is_more_than_stars(edges: Edges, degrees: _Degrees) -> bool:
    """Stars and separate pairs keep their columns apart too, but have fewer edges than vertices."""
    sizes = [np.count_nonzero(side) for side in degrees]
    return bool(min(sizes) >= _FEWEST_OF_A_KIND and len(edges.ends) >= sum(sizes))


def _settle_by_numbering(edges: Edges, degrees: _Degrees) -> None:
    """Two kinds that are each numbered from 1 share their numbers by accident.

    Then the columns count up to different ends, and "loops" are as common as chance makes them.
    """
    if _is_one_triangle(edges):
        return
    ids = [edges.labels[side > 0].astype(float) for side in degrees]
    shorter, longer = sorted(side.max() + 1 for side in ids)
    ranges_differ = longer > _DIFFERENT_RANGES * shorter
    loops_are_chance = _has_loops_by_chance(edges, degrees)
    if ranges_differ and loops_are_chance and all(map(_is_numbered_on_its_own, ids)):
        _mark_two_modes(edges, "each column is numbered on its own, to different ends")
    elif ranges_differ or (loops_are_chance and _have_different_hubs(degrees)):
        edges.notes.append(
            "the columns may number different things, as users and items. If so, pass --two-mode"
        )


def _is_one_triangle(edges: Edges) -> bool:
    sources, targets = edges.ends.T
    upward = np.count_nonzero(sources < targets) / len(edges.ends)
    return not _TRIANGLE_SHARE < upward < 1 - _TRIANGLE_SHARE


def _is_numbered_on_its_own(ids: np.ndarray) -> bool:
    return bool(0 <= ids.min() <= 1 and len(ids) > _USED_SHARE_OF_RANGE * ids.max())


def _has_loops_by_chance(edges: Edges, degrees: _Degrees) -> bool:
    sources, targets = edges.ends.T
    loops = np.count_nonzero(sources == targets)
    expected = degrees.as_source @ degrees.as_target.astype(float) / len(edges.ends)
    if expected < _FEWEST_EXPECTED_LOOPS:
        return False
    return bool(expected / _LOOPS_FACTOR < loops < _LOOPS_FACTOR * expected)


def _have_different_hubs(degrees: _Degrees) -> bool:
    if not all(side.var() / side.mean() > _UNEVEN_DISPERSION for side in degrees):
        return False
    correlation = np.corrcoef(degrees.as_source, degrees.as_target)[0, 1]
    return bool(correlation < _RELATED_CORRELATION)
