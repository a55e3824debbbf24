"""Edge lists (CSV, TSV, SNAP, KONECT, Gephi), with the checks that keep a misread from passing."""

import re
from collections.abc import Iterable

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.labels import as_labels, is_whole, lookalikes, tidy
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, Row
from nlap_torch.readers.tables.cells import filled, is_number
from nlap_torch.readers.tables.columns import settle_columns
from nlap_torch.readers.tables.edge_rows import read_arcs
from nlap_torch.readers.tables.header import find_layout, header_or_edge
from nlap_torch.readers.tables.modes import settle_modes

# From this many edges on, a first line that matches their number does not do so by chance.
_SURE_OF_COUNTS = 100


def read_edge_list(rows: Iterable[Row], head: list[Row], options: ReadOptions) -> Edges:
    """Read the edges, and check what was taken for a title, a header or an edge against them."""
    comments = "\n".join(getattr(rows, "comments", ()))
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments)
    first, ends, header = find_layout(head, options, bool(konect))
    if first == len(head):
        raise NlapError("it has a header and no edges. Check the export that made it.")
    width, notes = max(len(head[first][1]), len(header or ())), list[str]()
    titled = header and header + [f"column {i + 1}" for i in range(len(header), width)]
    sample = [
        cells[: 3 if konect else None]
        for _, cells in head[first + (len(head) > first + 1 and not header) :]
    ]
    columns = settle_columns(ends, titled, sample, options, notes)
    edges, names = read_arcs(rows, head[first][0], width, columns, options), None
    if titles := head[: first - bool(header)]:
        _check_titles(titles, edges.labels)
        notes.append(f"{count(len(titles), 'line')} above the data skipped")
    if titled:
        names = [titled[columns.source], titled[columns.target]]
        if options.header is None and any(_is_label(name, edges.labels) for name in names):
            raise header_or_edge(head[first - 1], head)
        notes.append(f"edges from the columns {names[0]!r} and {names[1]!r}")
    elif options.header != "no" and (rest := _without_counts(head[first], head, edges, options)):
        edges = rest
        notes.append(f"line {head[first][0]} taken as counts (--header no makes it an edge)")
    elif ends[:2] != (0, 1):
        notes.append(f"edges from the columns {ends[0] + 1} and {ends[1] + 1}")
    if columns.weight is not None:
        edges.weighed_by = (
            f"the column {titled[columns.weight]!r}" if titled else f"column {columns.weight + 1}"
        )
        if not titled and len(ends) == 2 and options.weighted and options.weight is None:
            _check_no_clock(edges, columns.weight + 1)
    _check_declared(comments, len(edges.ends))
    edges.notes, edges.directed = (
        notes + lookalikes(edges.labels),
        bool(re.match(r"%\s*asym\b|#\s*Directed", comments)),
    )
    if konect and konect[1] == "bip" and options.two_mode is not False:
        edges.two_mode = edges.marks_sides = True
        edges.notes.append(
            "bipartite, so the two columns are different vertices: left 1 is not right 1"
        )
    return edges if konect else settle_modes(edges, names, options)


def _is_label(name: str, labels: np.ndarray) -> bool:
    if labels.dtype == object:
        return tidy(name) in labels
    return is_whole(name) and as_labels([name])[0] in labels


def _check_titles(titles: list[Row], labels: np.ndarray) -> None:
    for line, cells in titles:
        cells = cells[0].split() if filled(cells) == 1 else cells
        counts = cells[0] == str(len(labels))
        if len(cells) > 1 and not counts and all(_is_label(name, labels) for name in cells[:2]):
            raise LineError(line, "this looks like an edge, but not like the lines below. Mend it.")


def _without_counts(row: Row, head: list[Row], arcs: Edges, options: ReadOptions) -> Edges | None:
    """The other edges, if the first one is really the numbers of vertices and edges.

    Among names, it may instead be an unfamiliar header, and then the user is asked.
    """
    (line, cells), rest = row, arcs.ends[1:]
    if arcs.labels.dtype != object and options.two_mode is not False:
        options.limit_vertices(
            int(arcs.labels[arcs.ends[0]].max()) * (cells[2:] == [str(len(rest))])
        )
        if rectangle := _declared_rectangle(cells, arcs):
            return rectangle
    used = np.zeros(len(arcs.labels), bool)
    used[rest] = True
    if options.header != "counts":
        if arcs.labels.dtype == object:
            # In a graph of separate pairs, an edge with two new names is nothing unusual.
            unusual = not used[arcs.ends[0]].any() and used.sum() < 2 * len(rest)
            if unusual and not any(map(is_number, cells)):
                raise header_or_edge(row, head)
            return None
        vertices = arcs.labels[arcs.ends[0, 0]]
        edges = cells[2] if len(cells) == 3 and cells[0] == cells[1] else cells[1]
        if edges != str(len(rest)) or vertices < used.sum():
            return None
        if len(rest) < _SURE_OF_COUNTS and (used[arcs.ends[0]].all() or vertices != used.sum()):
            raise LineError(
                line, f"{cells} may be the counts or an edge. Pass --header counts or --header no."
            )
    weights = None if arcs.weights is None else arcs.weights[1:]
    return Edges(arcs.labels[used], (used.cumsum() - 1)[rest], weights)


def _declared_rectangle(cells: list[str], edges: Edges) -> Edges | None:
    """Matrix Market without its banner starts with the rows, the columns and the entries."""
    if len(cells) != 3 or not "".join(cells).isdecimal() or cells[0] == cells[1]:
        return None
    (m, n, listed), ends = map(int, cells), edges.labels[edges.ends[1:]]
    if listed != len(ends) or listed < 10 or ends.min() < 1 or (ends.max(0) > (m, n)).any():
        return None
    weights = None if edges.weights is None else edges.weights[1:]
    labels = np.append(np.arange(1, m + 1), np.arange(1, n + 1))
    return Edges(labels, ends + np.array([-1, m - 1]), weights, split=m)


def _check_no_clock(edges: Edges, column: int) -> None:
    """A log's third column may count seconds from its own start."""
    weights = np.asarray(edges.weights)
    if len(weights) >= 50 and (np.diff(weights) >= 0).all() and weights[-1] > len(weights):
        raise NlapError(
            f"column {column} only ever rises, as times do. Pass --weight {column} if it is the "
            "weight, or --weight none to count repeats."
        )


def _check_declared(comments: str, listed: int) -> None:
    """SNAP and KONECT state the number of edges, which shows a truncated download."""
    stated = re.search(r"(?m)^#\s*Nodes: \d+\s+Edges: (\d+)|^%\s*(\d+) \d+ \d+\s*$", comments)
    if stated and listed < (edges := int(stated[1] or stated[2])) != 2 * listed:
        raise NlapError(
            f"its comment declares {edges:,} edges and it lists {listed:,}, so it looks "
            "truncated. Fetch it again, or delete that comment."
        )
