"""METIS. After the numbers of vertices and of edges, line i lists the neighbours of vertex i:

    % a comment
    3 2
    2
    1 3
    2

Vertices count from 1, and every edge is listed from both of its ends. The first line may go on with
three binary digits, whose leading zeros can be left out. They say whether each line starts with its
vertex's size, whether the vertex's weights come next, and whether a weight follows each neighbour.
A fourth number says how many weights a vertex has.
"""

import re
from dataclasses import dataclass

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.arcs import Arc, vertex_position
from nlap_torch.readers.formats.lines import FENCE
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Row, numbered_edges
from nlap_torch.readers.tables.cells import Numbers

_COMMENTS_AND_SIZES = re.compile(
    rb"(?:\s*%.*\n)*\s*(?P<vertices>\d{1,18})[ \t]+(?P<edges>\d{1,18})"
    rb"(?:[ \t]+(?P<flags>[01]{1,3})(?:[ \t]+(?P<vertex_weights>\d{1,3}))?)?[ \t]*\n"
)

# The lines' lengths are taken from this much of the file.
_PROBE_BYTES = 20_000
# Comments and blank lines may add to the vertices' own lines: as many again, and then this many.
_SPARE_LINES = 10
# An edge list's lines have no more lengths than this. A file with more is METIS, even if damaged.
_MOST_EDGE_LIST_LENGTHS = 3


@dataclass(frozen=True)
class _Header:
    """What the line of sizes says. `text` is the file up to the end of that line."""

    vertices: int
    edges: int
    cells_before_neighbours: int
    weighted: bool
    text: bytes


def fits(content: bytes, suffix: str) -> bool:
    """An edge list can start with two counts too, so all of the file has to agree."""
    header = _read_header(content)
    if header is None:
        return False
    body_start = len(header.text)
    lengths = _line_lengths(content[body_start : body_start + _PROBE_BYTES])
    # Edge lists have these suffixes too, but there every line is as long as the first.
    first_length = len(header.text.splitlines()[-1].split())
    if suffix in (".graph", ".metis") and any(length != first_length for length in lengths):
        return True

    lines = content.count(b"\n", body_start) + 1
    if not header.vertices <= lines <= 2 * header.vertices + _SPARE_LINES:
        return False
    try:
        parse(content, ReadOptions())
    except NlapError:
        return len(lengths) > _MOST_EDGE_LIST_LENGTHS
    return True


def parse(content: bytes, options: ReadOptions) -> Edges:
    header = _read_header(content)
    if header is None:
        raise NlapError("it does not start with METIS's line of sizes. Check the file.")
    options.limit_vertices(header.vertices)

    numbers = Numbers(options)
    listed = []
    arcs: list[Arc] = []
    for source, (line, cells) in enumerate(_vertex_rows(content, header)):
        cells = cells[header.cells_before_neighbours :]
        neighbours = cells[::2] if header.weighted else cells
        targets = [vertex_position(cell, header.vertices, line) for cell in neighbours]
        weights = numbers.read_row(cells[1::2], line) if header.weighted else [None] * len(targets)
        if len(weights) != len(targets):
            raise LineError(line, "a neighbour has no weight. The file may be truncated.")
        for target, weight in zip(targets, weights, strict=True):
            listed.append((source, target))
            if source <= target:
                arcs.append((source, target, weight))
    if options.weighted:
        numbers.settle()
    _require_both_ends(listed, header.edges)
    return numbered_edges(np.arange(1, header.vertices + 1), arcs)


def _read_header(content: bytes) -> _Header | None:
    found = _COMMENTS_AND_SIZES.match(content)
    if not found:
        return None
    flags = (found["flags"] or b"").decode().zfill(3)
    has_size, has_vertex_weights, has_edge_weights = (digit == "1" for digit in flags)
    cells_before_neighbours = 0
    if has_size:
        cells_before_neighbours += 1
    if has_vertex_weights:
        cells_before_neighbours += int(found["vertex_weights"] or 1)
    return _Header(
        vertices=int(found["vertices"]),
        edges=int(found["edges"]),
        cells_before_neighbours=cells_before_neighbours,
        weighted=has_edge_weights,
        text=found[0],
    )


def _line_lengths(probe: bytes) -> set[int]:
    """The numbers of words in the lines that are not blank. The last may have been cut short."""
    return {len(text.split()) for text in probe.splitlines()[:-1] if text.strip()}


def _vertex_rows(content: bytes, header: _Header) -> list[Row]:
    """Blank lines count, since a vertex with no neighbours has one."""
    body = content[len(header.text) :].decode()
    first_line = header.text.count(b"\n") + 1
    rows = [
        (line, text.split())
        for line, text in enumerate(body.split("\n"), start=first_line)
        if not text.startswith(("%", FENCE))
    ]
    n = header.vertices
    if any(cells for _, cells in rows[n:]):
        raise NlapError(f"it declares {n:,} vertices and has more lines than that. Check the file.")
    return rows[:n]


def _require_both_ends(listed: list[tuple[int, int]], declared_edges: int) -> None:
    # Some files declare the number of listings, and not of edges.
    count_agrees = len(listed) in (2 * declared_edges, declared_edges)
    pairs = set(listed)
    if not count_agrees or any((target, source) not in pairs for source, target in listed):
        raise NlapError(
            f"as METIS it must list each of {declared_edges:,} edges from both ends, and it does "
            "not. Fetch it again."
        )
