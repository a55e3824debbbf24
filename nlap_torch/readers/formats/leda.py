"""LEDA's .gw. NetworkX's reader merges vertices that have the same label, so this one is ours."""

import re

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.lines import vertex
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, numbered_edges
from nlap_torch.readers.tables.cells import Numbers


def parse(content: bytes, options: ReadOptions) -> Edges:
    numbered = enumerate(map(str.strip, content.decode().split("\n")), 1)
    rows = [(line, text) for line, text in numbered if text and not text.startswith(("#", "```"))]
    rows = rows[[text.upper() for _, text in rows].index("LEDA.GRAPH") :]
    weighted, direction = rows[2][1] in ("int", "long", "short", "float", "double"), rows[3][1]
    rows = rows[4:] if direction.startswith("-") else rows[3:]
    n, numbers, arcs = int(rows[0][1]), Numbers(options), []
    if not 0 <= n < len(rows) - 1 or int(rows[n + 1][1]) != len(rows) - n - 2:
        raise NlapError("it does not list the vertices and edges that it declares. Fetch it again.")
    labels, notes = preferred_labels(
        range(1, n + 1), [_inside(text) for _, text in rows[1 : n + 1]]
    )
    for line, text in rows[n + 2 :]:
        weight = numbers.read(_inside(text), line) if weighted and _inside(text) else None
        source, target = (vertex(cell, n, line) for cell in text.split()[:2])
        arcs.append((source, target, weight))
    return numbered_edges(labels, arcs, directed=direction != "-2", notes=notes)


def _inside(text: str) -> str:
    if not (found := re.search(r"\|\{(.*)\}\|", text)):
        raise NlapError(f"{text[:40]!r} lacks its |{{ }}|. The file may be truncated.")
    return found[1]
