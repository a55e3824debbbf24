"""Edge lists: CSV, TSV, SNAP, KONECT and Gephi."""

import io
import re
import warnings
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Delimited, Numbers, Row, is_number, is_value
from nlap_torch.readers.edge_columns import Columns, is_weak_header, named_columns, numbered_columns
from nlap_torch.readers.labels import as_labels, is_whole, lookalikes, tidy
from nlap_torch.readers.network import Network, count, from_edges
from nlap_torch.readers.options import LineError, ReadOptions

_FAST_FROM_BYTES = 1 << 18
_LEADING_ZERO = re.compile(rb"0(?<![0-9.]0)[0-9]")
_ASK_COLUMNS = "Name them, as in --columns 1,2."


class _Arcs(NamedTuple):
    labels: np.ndarray
    ends: np.ndarray
    weights: np.ndarray | None


def read_edge_list(rows: Iterable[Row], head: list[Row], options: ReadOptions) -> Network:
    """Find where the edges start, read them, and check that the lines above were not edges."""
    comments = rows.comments if isinstance(rows, Delimited) else []
    konect = any(re.match(r"%\s*(sym|asym|bip)\b", line) for line in comments)
    first, columns, header = _find_start(head, options, konect)
    if first == len(head):
        raise NlapError("it has a header and no edges. Check the export that made it.")
    line, width = head[first][0], max(len(head[first][1]), len(header or ()))
    arcs = _read_integers(rows, line, width, columns) or _read_rows(
        rows, line, width, columns, options
    )
    above = head[: first - (header is not None)]
    notes = _check_skipped(above, arcs.labels, columns)
    if header is not None:
        notes.append(
            f"edges from the columns {header[columns.source]!r} and {header[columns.target]!r}"
        )
        _check_header(header, columns, head[first - 1][0], arcs.labels, options)
    else:
        arcs = _check_first_row(head[first], arcs, options, notes)
        _check_columns(arcs, options)
    if any(re.match(r"%\s*bip\b", line) for line in comments):
        names = [
            f"{side} {arcs.labels[end]}"
            for pair in arcs.ends
            for side, end in zip(("left", "right"), pair, strict=True)
        ]
        arcs = _encode(names, np.arange(len(names)).reshape(-1, 2), arcs.weights)
        notes.append("bipartite, so the two columns are different vertices: left 1 is not right 1")
    notes += _check_declared(comments, len(arcs.ends)) + lookalikes(arcs.labels)
    directed = any(re.match(r"%\s*asym\b|#\s*Directed", line) for line in comments)
    network = from_edges(
        arcs.labels, arcs.ends[:, 0], arcs.ends[:, 1], arcs.weights, options, directed
    )
    return replace(network, notes=notes + network.notes)


def _filled(cells: list[str]) -> int:
    return max(position for position, cell in enumerate(cells, 1) if cell)


def _find_start(
    head: list[Row], options: ReadOptions, konect: bool
) -> tuple[int, Columns, list[str] | None]:
    """The position of the first edge, the columns, and the header if there is one."""
    width = Counter(_filled(cells) for _, cells in head[len(head) // 3 :]).most_common(1)[0][0]
    first = next(
        i
        for i, (_, cells) in enumerate(head)
        if _filled(cells) >= width or _looks_like_edge(cells, head)
    )
    for position, (_, cells) in enumerate(head[:20] if options.header != "no" else []):
        columns = named_columns(cells, options)
        if columns and (position <= first or not is_weak_header(cells, columns)):
            if (
                columns.weight is None
                and len(cells) == 3
                and not options.columns
                and options.weighted
            ):
                columns = columns._replace(weight=3 - columns.source - columns.target)
            return position + 1, columns, cells
    if width < 2:
        raise LineError(
            head[first][0],
            "expected an edge or a matrix row, found one column. Check the file, or pass --delimiter.",
        )
    cells, below = head[first][1], [cells for _, cells in head[first + 1 :]]
    numeric = [all(is_value(row[i]) for row in below if i < len(row)) for i in range(width)]
    titled = bool(below) and any(
        n and not is_value(cell) for n, cell in zip(numeric, cells, strict=False)
    )
    header = cells if options.header == "yes" or (titled and options.header is None) else None
    if header and not options.header and any(is_number(cell) for cell in cells[:2]):
        raise LineError(
            head[first][0], f"{cells[:3]} may be a header or an edge. Pass --header yes or no."
        )
    if options.columns:
        columns = numbered_columns(options, width)
    elif width == 2 or (all(numeric[2:]) and (width == 3 or konect or not any(numeric[:2]))):
        columns = Columns(0, 1, 2 if width > 2 else None)
        if (header and not (header[0] and header[1])) or (width > 2 and numeric[0] != numeric[1]):
            raise NlapError(
                f"it is unclear which two of its columns are the vertices. {_ASK_COLUMNS}"
            )
    else:
        raise NlapError(
            f"it has {width} columns, and is neither a square matrix nor an edge list with a "
            f"source and a target column. If two columns are the vertices: {_ASK_COLUMNS}"
        )
    return first + (header is not None), columns, header


def _looks_like_edge(cells: list[str], head: list[Row]) -> bool:
    """A short row is no title if the rows below use its names."""
    names = {cell for _, row in head if row is not cells for cell in row[:2]}
    return (
        _filled(cells) >= 2 and not is_number(cells[0]) and cells[0] in names and cells[1] in names
    )


def _read_integers(rows: Iterable[Row], line: int, width: int, columns: Columns) -> _Arcs | None:
    """Large numeric files, by pandas' C parser. At any doubt the careful reader takes over."""
    if not isinstance(rows, Delimited) or len(rows.content) < _FAST_FROM_BYTES:
        return None
    body = rows.content.split(b"\n", line - 1)[-1]
    if body.translate(None, b"0123456789.-\n\t " + rows.delimiter.encode()) or _LEADING_ZERO.search(
        body
    ):
        return None
    separator = r"\s+" if rows.delimiter == " " else rows.delimiter
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            table = pd.read_csv(io.BytesIO(body), sep=separator, header=None, na_filter=False)
    except (ValueError, Warning):
        return None
    kinds = [dtype.kind for dtype in table.dtypes]
    if (
        len(kinds) != width
        or set(kinds) - set("if")
        or kinds[columns.source] + kinds[columns.target] != "ii"
    ):
        return None
    codes, labels = pd.factorize(table[list(columns[:2])].to_numpy().ravel(), sort=True)
    weights = None if columns.weight is None else table[columns.weight].to_numpy(float)
    return _Arcs(labels, codes.reshape(-1, 2), weights)


def _read_rows(
    rows: Iterable[Row], first: int, width: int, columns: Columns, options: ReadOptions
) -> _Arcs:
    codes: dict[str, int] = {}
    ends, weights, numbers = array("q"), array("d"), Numbers(options)
    for line, cells in rows:
        if line < first:
            continue
        if len(cells) != width:
            if _filled(cells) > width or len(cells) <= max(columns[:2]):
                raise LineError(
                    line, f"expected {width} columns like the lines above, found {len(cells)}."
                )
            cells = cells + [""] * width
        for name in cells[columns.source], cells[columns.target]:
            if not name:
                raise LineError(
                    line, "one end of the edge is empty. Fill it in, or remove the row."
                )
            ends.append(codes.setdefault(name, len(codes)))
        if columns.weight is not None:
            weights.append(numbers.read(cells[columns.weight], line))
            if options.weighted and not abs(weights[-1]) < np.inf:
                raise LineError(
                    line, "the weight is missing or infinite. Mend it, or leave out --weighted."
                )
    if options.weighted:
        numbers.settle()
    return _encode(
        list(codes), np.asarray(ends).reshape(-1, 2), np.asarray(weights) if weights else None
    )


def _encode(names: list[str], ends: np.ndarray, weights: np.ndarray | None) -> _Arcs:
    """Labels in sorted order, so that the order of the lines does not matter."""
    labels, merged = np.unique(as_labels(names), return_inverse=True)
    return _Arcs(labels, merged[ends], weights)


def _are_labels(names: list[str], labels: np.ndarray) -> list[bool]:
    if labels.dtype == object:
        return [tidy(name) in labels for name in names]
    return [is_whole(name) and as_labels([name])[0] in labels for name in names]


def _check_skipped(above: list[Row], labels: np.ndarray, columns: Columns) -> list[str]:
    for line, cells in above:
        cells = cells[0].split() if _filled(cells) == 1 else cells
        if (
            len(cells) == 2
            and all(_are_labels(cells, labels))
            and int(cells[0] if cells[0].isdigit() else 0) != len(labels)
        ):
            raise LineError(
                line,
                "this looks like an edge, but has fewer columns than the lines below. Mend it.",
            )
    return [f"{count(len(above), 'line')} above the data skipped"] if above else []


def _check_header(
    header: list[str], columns: Columns, line: int, labels: np.ndarray, options: ReadOptions
) -> None:
    names = [header[columns.source], header[columns.target]]
    if (
        options.header is None
        and is_weak_header(header, columns)
        and any(_are_labels(names, labels))
    ):
        raise LineError(
            line, f"{names} may be a header or an edge. Pass --header yes or --header no."
        )


def _check_first_row(row: Row, arcs: _Arcs, options: ReadOptions, notes: list[str]) -> _Arcs:
    """Line 1 can be an unfamiliar header, or hold the counts, and still look like an edge."""
    (line, cells), rest = row, arcs.ends[1:]
    if options.header == "no" or not len(rest):
        return arcs
    used = np.zeros(len(arcs.labels), bool)
    used[rest] = True
    if arcs.labels.dtype == object:
        # In a graph of separate pairs, an edge with two new names is nothing unusual.
        if (
            not used[arcs.ends[0]].any()
            and (len(cells) == 2 or not is_number(cells[2]))
            and used.sum() < 2 * len(rest)
        ):
            raise LineError(
                line, f"{cells[:2]} may be a header or an edge. Pass --header yes or --header no."
            )
        return arcs
    vertices, edges = (
        int(arcs.labels[arcs.ends[0, 0]]),
        cells[-1] if len(cells) == 3 and cells[0] == cells[1] else cells[1],
    )
    fits = edges == str(len(rest)) and vertices >= used.sum()
    if options.header != "counts":
        if not fits:
            return arcs
        # With this many edges, two exact matches are no coincidence.
        if (used[arcs.ends[0]].all() and len(rest) < 100) or (
            vertices != used.sum() and len(rest) < 100
        ):
            raise LineError(
                line,
                f"{' '.join(cells)!r} may be the counts or an edge. Pass --header counts or --header no.",
            )
    notes.append(
        f"line {line} taken as the counts of vertices and edges (--header no makes it an edge)"
    )
    weights = None if arcs.weights is None else arcs.weights[1:]
    return _Arcs(arcs.labels[used], (used.cumsum() - 1)[rest], weights)


def _check_columns(arcs: _Arcs, options: ReadOptions) -> None:
    """Contact logs often run time, vertex, vertex, with no header to say so."""
    if options.columns or arcs.weights is None or arcs.labels.dtype == object:
        return
    first, second = (set(arcs.labels[arcs.ends[:10_000, side]].tolist()) for side in (0, 1))
    third = set(arcs.weights[:10_000].tolist())
    if len(first & second) < 0.05 * len(second) and len(second & third) > 0.5 * len(second | third):
        raise NlapError(
            "columns 2 and 3 look more like the vertices than 1 and 2. Pass --columns 2,3 or 1,2,3."
        )


def _check_declared(comments: list[str], listed: int) -> list[str]:
    """SNAP and KONECT state the number of edges, which shows a truncated download."""
    for line in comments:
        stated = re.match(r"#\s*Nodes: \d+\s+Edges: (\d+)|%\s*(\d+) \d+ \d+\s*$", line)
        if stated and (edges := int(stated[1] or stated[2])) > listed and edges != 2 * listed:
            raise NlapError(
                f"its comment declares {edges:,} edges and it lists {listed:,}, so it looks truncated. "
                "Fetch it again, or delete that comment."
            )
    return []
