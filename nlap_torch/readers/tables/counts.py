"""An edge list without a header may start with a line that is no edge, but the graph's size."""

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import are_numbers
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges
from nlap_torch.readers.tables.advice import header_or_edge
from nlap_torch.readers.tables.cells import is_number
from nlap_torch.readers.tables.table import TextTable

# From this many edges on, a first line that matches their number does not do so by chance.
_SURE_OF_COUNTS = 100
# A line that also bounds the rows and the columns is believed from this many on.
_SURE_OF_RECTANGLE = 10


def without_counts(edges: Edges, body: TextTable, options: ReadOptions) -> Edges | None:
    """The other edges, if the first one is really the numbers of vertices and edges.

    Args:
        edges: Every row of the table, read as an edge.
        body: The first of those rows.
        options: The user's flags.

    Raises:
        LineError: If the first row may as well be an edge as the counts, or as a header.
    """
    numbered = are_numbers(edges.labels)
    if numbered and options.allows_two_modes:
        rectangle = _declared_rectangle(edges, body.rows[0], options)
        if rectangle:
            return rectangle

    used_later = np.zeros(len(edges.labels), bool)
    used_later[edges.ends[1:]] = True
    if options.header == "counts" or (numbered and _starts_with_counts(edges, body, used_later)):
        position_among_used = used_later.cumsum() - 1
        ends = position_among_used[edges.ends[1:]]
        return Edges(edges.labels[used_later], ends, _later_weights(edges))
    if not numbered and _may_start_with_header(edges, body.rows[0], used_later):
        raise header_or_edge(body, 0)
    return None


def _declared_rectangle(edges: Edges, cells: list[str], options: ReadOptions) -> Edges | None:
    """Matrix Market without its banner starts with the rows, the columns and the entries."""
    listed = len(edges.ends) - 1
    if cells[2:] == [str(listed)]:
        options.limit_vertices(int(edges.labels[edges.ends[0]].max()))
    if len(cells) != 3 or not all(map(str.isdecimal, cells)) or cells[0] == cells[1]:
        return None
    height, width, declared = map(int, cells)
    if declared != listed or listed < _SURE_OF_RECTANGLE:
        return None
    entries = edges.labels[edges.ends[1:]]
    if entries.min() < 1 or (entries.max(axis=0) > (height, width)).any():
        return None
    labels = np.append(np.arange(1, height + 1), np.arange(1, width + 1))
    # The file counts each side from 1, and the columns come after the rows.
    ends = entries + np.array([-1, height - 1])
    return Edges(labels, ends, _later_weights(edges), split=height)


def _starts_with_counts(edges: Edges, body: TextTable, used_later: np.ndarray) -> bool:
    """Whether the first row is `vertices edges`, or `vertices vertices edges`."""
    cells = body.rows[0]
    is_square = len(cells) == 3 and cells[0] == cells[1]
    declared_edges = cells[2] if is_square else cells[1]
    declared_vertices = edges.labels[edges.ends[0, 0]]
    listed = len(edges.ends) - 1
    vertices = used_later.sum()
    if declared_edges != str(listed) or declared_vertices < vertices:
        return False
    could_be_edge = used_later[edges.ends[0]].all() or declared_vertices != vertices
    if could_be_edge and listed < _SURE_OF_COUNTS:
        raise LineError(
            body.lines[0],
            f"{cells} may be the counts or an edge. Pass --header counts or --header no.",
        )
    return True


def _may_start_with_header(edges: Edges, cells: list[str], used_later: np.ndarray) -> bool:
    """Whether the first row has no number, and two names that no other row has."""
    if used_later[edges.ends[0]].any() or any(map(is_number, cells)):
        return False
    # In a graph of separate pairs, an edge with two new names is nothing unusual.
    later_ends = edges.ends[1:].size
    return bool(used_later.sum() < later_ends)


def _later_weights(edges: Edges) -> np.ndarray | None:
    return None if edges.weights is None else edges.weights[1:]
