"""Edge lists (CSV, TSV, SNAP, KONECT, Gephi), with the checks that keep a misread from passing."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Delimited, Row, filled, is_number
from nlap_torch.readers.edge_layout import find_layout, header_or_edge
from nlap_torch.readers.edge_rows import Arcs, encode, read_arcs
from nlap_torch.readers.labels import as_labels, is_whole, lookalikes, tidy
from nlap_torch.readers.network import Network, count, from_edges
from nlap_torch.readers.options import LineError, ReadOptions

# From this many edges on, a first line that matches their number does not do so by chance.
_SURE_OF_COUNTS = 100


def read_edge_list(rows: Iterable[Row], head: list[Row], options: ReadOptions) -> Network:
    """Read the edges, and check what was taken for a title, a header or an edge against them."""
    comments = "\n".join(rows.comments) if isinstance(rows, Delimited) else ""
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments)
    first, columns, header = find_layout(head, options, bool(konect))
    if first == len(head):
        raise NlapError("it has a header and no edges. Check the export that made it.")
    width = max(len(head[first][1]), len(header or ()))
    arcs, notes = read_arcs(rows, head[first][0], width, columns, options), []
    if titles := head[: first - bool(header)]:
        _check_titles(titles, arcs.labels)
        notes.append(f"{count(len(titles), 'line')} above the data skipped")
    if header:
        names = [header[columns.source], header[columns.target]]
        if options.header is None and any(_is_label(name, arcs.labels) for name in names):
            raise header_or_edge(head[first - 1])
        notes.append(f"edges from the columns {names[0]!r} and {names[1]!r}")
    elif options.header != "no" and (rest := _without_counts(head[first], arcs, options)):
        arcs = rest
        notes.append(f"line {head[first][0]} taken as counts (--header no makes it an edge)")
    if not (header or options.columns or konect):
        _check_columns(arcs)
    _check_declared(comments, len(arcs.ends))
    if konect and konect[1] == "bip":
        names = [
            f"{side} {label}"
            for pair in arcs.labels[arcs.ends]
            for side, label in zip(("left", "right"), pair, strict=True)
        ]
        arcs = encode(names, np.arange(len(names)).reshape(-1, 2), arcs.weights)
        notes.append("bipartite, so the two columns are different vertices: left 1 is not right 1")
    directed = bool(re.match(r"%\s*asym\b|#\s*Directed", comments))
    network = from_edges(
        arcs.labels, arcs.ends[:, 0], arcs.ends[:, 1], arcs.weights, options, directed
    )
    return replace(network, notes=notes + lookalikes(arcs.labels) + network.notes)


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


def _without_counts(row: Row, arcs: Arcs, options: ReadOptions) -> Arcs | None:
    """The other edges, if the first one is really the numbers of vertices and edges.

    Among names, it may instead be an unfamiliar header, and then the user is asked.
    """
    (line, cells), rest = row, arcs.ends[1:]
    used = np.zeros(len(arcs.labels), bool)
    used[rest] = True
    if options.header != "counts":
        if arcs.labels.dtype == object:
            # In a graph of separate pairs, an edge with two new names is nothing unusual.
            unusual = not used[arcs.ends[0]].any() and used.sum() < 2 * len(rest)
            if unusual and not any(map(is_number, cells)):
                raise header_or_edge(row)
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
    return Arcs(arcs.labels[used], (used.cumsum() - 1)[rest], weights)


def _check_columns(arcs: Arcs) -> None:
    """Contact logs often run time, vertex, vertex, with no header to say so."""
    if arcs.weights is None or arcs.labels.dtype == object:
        return
    first, second = (set(arcs.labels[arcs.ends[:10_000, side]].tolist()) for side in (0, 1))
    third = set(arcs.weights[:10_000].tolist())
    if len(first & second) < 0.05 * len(second) and len(second & third) > 0.5 * len(second | third):
        raise NlapError(
            "columns 2 and 3 look more like the vertices than 1 and 2. Pass --columns 2,3 or 1,2,3."
        )


def _check_declared(comments: str, listed: int) -> None:
    """SNAP and KONECT state the number of edges, which shows a truncated download."""
    stated = re.search(r"(?m)^#\s*Nodes: \d+\s+Edges: (\d+)|^%\s*(\d+) \d+ \d+\s*$", comments)
    if stated and listed < (edges := int(stated[1] or stated[2])) != 2 * listed:
        raise NlapError(
            f"its comment declares {edges:,} edges and it lists {listed:,}, so it looks "
            "truncated. Fetch it again, or delete that comment."
        )
