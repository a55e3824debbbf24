"""LEDA's .gw, with the meaning of each line on the right:

    LEDA.GRAPH
    string              the type of the vertices' values
    double              the type of the edges' values
    -2                  -1 if directed and -2 if not; older files lack this line
    2                   the number of vertices
    |{a}|
    |{b}|
    1                   the number of edges
    1 2 0 |{0.5}|       source, target, the number of the reverse edge, and the value

NetworkX's reader merges vertices that have the same label, so it is not used.
"""

import re
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.arcs import Arc, vertex_position
from nlap_torch.readers.formats.lines import FENCE
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, numbered_edges
from nlap_torch.readers.tables.cells import Numbers

_NUMERIC_TYPES = ("int", "long", "short", "float", "double")
_UNDIRECTED = "-2"
_VALUE = re.compile(r"\|\{(.*)\}\|")


class _Line(NamedTuple):
    number: int
    text: str


def parse(content: bytes, options: ReadOptions) -> Edges:
    lines = _lines_from_banner(content)
    weighted = lines[2].text in _NUMERIC_TYPES
    direction = lines[3].text
    body = lines[4:] if direction.startswith("-") else lines[3:]
    vertex_lines, edge_lines = _vertex_and_edge_lines(body)

    n = len(vertex_lines)
    labels, notes = preferred_labels(range(1, n + 1), [_value(text) for _, text in vertex_lines])
    numbers = Numbers(options)
    arcs: list[Arc] = []
    for line, text in edge_lines:
        value = _value(text) if weighted else ""
        weight = numbers.read(value, line) if value else None
        source, target = (vertex_position(cell, n, line) for cell in text.split()[:2])
        arcs.append((source, target, weight))
    if options.weighted:
        numbers.settle()
    return numbered_edges(labels, arcs, directed=direction != _UNDIRECTED, notes=notes)


def _lines_from_banner(content: bytes) -> list[_Line]:
    """From LEDA.GRAPH on, without blank lines and comments."""
    lines = []
    for number, text in enumerate(content.decode().split("\n"), start=1):
        text = text.strip()
        if text and not text.startswith(("#", FENCE)):
            lines.append(_Line(number, text))
    banner = [line.text.upper() for line in lines].index("LEDA.GRAPH")
    return lines[banner:]


def _vertex_and_edge_lines(body: list[_Line]) -> tuple[list[_Line], list[_Line]]:
    """Each kind follows a line that counts it."""
    n = int(body[0].text)
    vertex_lines = body[1 : n + 1]
    rest = body[n + 1 :]
    if n < 0 or not rest or int(rest[0].text) != len(rest) - 1:
        raise NlapError("it does not list the vertices and edges that it declares. Fetch it again.")
    return vertex_lines, rest[1:]


def _value(text: str) -> str:
    found = _VALUE.search(text)
    if not found:
        raise NlapError(f"{text[:40]!r} lacks its |{{ }}|. The file may be truncated.")
    return found[1]
