"""DIMACS. The problem line gives the numbers of vertices and of edges, and each edge has a line:

    c a comment
    p edge 3 2
    e 1 2
    e 2 3 0.5

Vertices count from 1, and a weight is optional. Flow and path problems write `a` for `e`.
"""

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.arcs import Arc, vertex_position
from nlap_torch.readers.formats.lines import word_rows
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, numbered_edges
from nlap_torch.readers.tables.cells import Numbers

_EDGE_LINES = ("e", "a")
# These give the vertices' weights and coordinates, and the parameters of a generator.
_IGNORED_LINES = ("n", "d", "v", "x")


def parse(content: bytes, options: ReadOptions) -> Edges:
    n = 0
    declared = 0
    arcs: list[Arc] = []
    numbers = Numbers(options)
    for line, cells in word_rows(content, comments=("c",)):
        if n > 0 and cells[0] in _EDGE_LINES and len(cells) in (3, 4):
            weight = numbers.read(cells[3], line) if len(cells) == 4 else None
            source = vertex_position(cells[1], n, line)
            target = vertex_position(cells[2], n, line)
            arcs.append((source, target, weight))
        elif n == 0 and _is_problem_line(cells):
            n = int(cells[2])
            declared = int(cells[3])
            options.limit_vertices(n)
        elif cells[0] not in _IGNORED_LINES:
            raise LineError(line, "expected `p edge N M` and then lines `e U V`. Check the file.")
    if options.weighted:
        numbers.settle()
    # Some of the benchmark files count each edge twice.
    if len(arcs) < declared and declared != 2 * len(arcs):
        raise NlapError(f"it declares {declared:,} edges and lists {len(arcs):,}. Fetch it again.")
    return numbered_edges(np.arange(1, n + 1), arcs)


def _is_problem_line(cells: list[str]) -> bool:
    return cells[0] == "p" and len(cells) == 4 and "".join(cells[2:]).isdecimal()
