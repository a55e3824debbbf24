"""Edge lists (CSV, TSV, SNAP, KONECT, Gephi), with the checks that keep a misread from passing."""

import re
from collections.abc import Iterable

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import are_numbers, as_labels, is_whole, notes_on_lookalikes, tidy
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Row, TextRows
from nlap_torch.readers.tables.advice import header_or_edge
from nlap_torch.readers.tables.cells import filled_width
from nlap_torch.readers.tables.columns import Columns, with_weight
from nlap_torch.readers.tables.counts import without_counts
from nlap_torch.readers.tables.edge_header import EdgeLayout, find_layout
from nlap_torch.readers.tables.edge_rows import read_edge_rows
from nlap_torch.readers.tables.modes import settle_modes
from nlap_torch.readers.tables.table import Rows, TextTable
from nlap_torch.readers.weights import unnamed_column

# What SNAP's and KONECT's comments say about the graph.
_KONECT_KIND = re.compile(r"%\s*(sym|asym|bip)\b")
_SAYS_DIRECTED = re.compile(r"%\s*asym\b|#\s*Directed")
_STATED_EDGES = re.compile(
    r"^#\s*Nodes: \d+\s+Edges: (?P<snap>\d+)|^%\s*(?P<konect>\d+) \d+ \d+\s*$", re.MULTILINE
)
# KONECT's columns are the two ends, the weight and then a time.
_KONECT_COLUMNS_BEFORE_TIME = 3
# Fewer weights than this can be in rising order without being times.
_FEWEST_TICKS_OF_A_CLOCK = 50


def read_edge_list(rows: Iterable[Row], head: TextTable, options: ReadOptions) -> Edges:
    """Read the edges, and check what was taken for a title, a header or an edge against them.

    Args:
        rows: The whole table.
        head: Its first rows, from which the layout is guessed.
        options: The user's flags.
    """
    notes: list[str] = []
    comments = "\n".join(rows.comments) if isinstance(rows, TextRows) else ""
    konect = _KONECT_KIND.match(comments)
    layout = find_layout(head, options, is_konect=bool(konect))
    body = head.starting_at(layout.first_edge)
    if not body.rows:
        raise NlapError("it has a header and no edges. Check the export that made it.")
    width = max(len(body.rows[0]), len(layout.header or ()))
    header = layout.header
    if header:
        header = header + [unnamed_column(index) for index in range(len(header), width)]
    sample = _sample_for_weight(body.rows, layout, is_konect=bool(konect))
    columns = with_weight(layout.columns, header, sample, options, notes)

    edges = read_edge_rows(rows, body.lines[0], width, columns, options)

    _check_titles(head, layout, edges.labels, notes)
    end_names = None
    if header:
        end_names = [header[index] for index in columns.ends]
        if options.header is None and any(_is_vertex(name, edges.labels) for name in end_names):
            raise header_or_edge(head, layout.first_edge - 1)
        notes.append(f"edges from the columns {end_names[0]!r} and {end_names[1]!r}")
    else:
        edges = _check_first_row(edges, body, columns, options, notes)
    if columns.weight is not None:
        edges.weighed_by = _describe_column(columns.weight, header)
        is_guessed = not header and layout.columns.weight is None and options.weight is None
        if is_guessed and (options.weighted or (options.whole and not options.unweighted)):
            _refuse_clock_as_weight(edges, columns.weight)
    _refuse_truncated(len(edges.ends), comments)

    edges.notes = notes + notes_on_lookalikes(edges.labels)
    edges.directed = bool(_SAYS_DIRECTED.match(comments))
    if not konect:
        settle_modes(edges, end_names, options)
    elif konect[1] == "bip" and options.allows_two_modes:
        edges.two_mode = True
        edges.marks_sides = True
        edges.notes.append(
            "bipartite, so the two columns are different vertices: left 1 is not right 1"
        )
    return edges


def _sample_for_weight(body: Rows, layout: EdgeLayout, *, is_konect: bool) -> Rows:
    if not layout.header and len(body) > 1:
        body = body[1:]  # The first row may yet turn out to be the counts.
    if is_konect:
        return [cells[:_KONECT_COLUMNS_BEFORE_TIME] for cells in body]
    return body


def _describe_column(index: int, header: list[str] | None) -> str:
    return f"the column {header[index]!r}" if header else unnamed_column(index)


def _is_vertex(name: str, labels: np.ndarray) -> bool:
    if are_numbers(labels):
        return is_whole(name) and as_labels([name])[0] in labels
    return tidy(name) in labels


def _check_titles(
    head: TextTable, layout: EdgeLayout, labels: np.ndarray, notes: list[str]
) -> None:
    """A skipped line that starts with two vertices is more likely a damaged edge than a title."""
    titles = layout.first_edge - 1 if layout.header else layout.first_edge
    for line, cells in zip(head.lines[:titles], head.rows[:titles], strict=True):
        if filled_width(cells) == 1:
            cells = cells[0].split()
        counts_vertices = cells[0] == str(len(labels))
        if len(cells) < 2 or counts_vertices:
            continue
        if _is_vertex(cells[0], labels) and _is_vertex(cells[1], labels):
            raise LineError(line, "this looks like an edge, but not like the lines below. Mend it.")
    if titles:
        notes.append(f"{count(titles, 'line')} above the data skipped")


def _check_first_row(
    edges: Edges, body: TextTable, columns: Columns, options: ReadOptions, notes: list[str]
) -> Edges:
    """The edges of a list without a header, less its first row if that gives the counts."""
    later_edges = None if options.header == "no" else without_counts(edges, body, options)
    if later_edges:
        notes.append(f"line {body.lines[0]} taken as counts (--header no makes it an edge)")
        return later_edges
    if columns.ends != (0, 1):
        notes.append(f"edges from the columns {columns.source + 1} and {columns.target + 1}")
    return edges


def _refuse_clock_as_weight(edges: Edges, index: int) -> None:
    """A log's third column may count seconds from its own start."""
    weights = edges.weights
    if weights is None or len(weights) < _FEWEST_TICKS_OF_A_CLOCK:
        return
    never_falls = (np.diff(weights) >= 0).all()
    # A list that is only sorted by weight seldom ends with more than its own length.
    if never_falls and weights[-1] > len(weights):
        raise NlapError(
            f"column {index + 1} only ever rises, as times do. Pass --weight {index + 1} if it is "
            "the weight, or --weight none to count repeats."
        )


def _refuse_truncated(listed: int, comments: str) -> None:
    found = _STATED_EDGES.search(comments)
    stated = int(found["snap"] or found["konect"]) if found else 0
    counts_both_ways = stated == 2 * listed
    if listed < stated and not counts_both_ways:
        raise NlapError(
            f"its comment declares {stated:,} edges and it lists {listed:,}, so it looks "
            "truncated. Fetch it again, or delete that comment."
        )
