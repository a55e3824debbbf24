"""DIMACS: `p edge N M`, then a line `e U V` for each edge."""

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.lines import lines, vertex
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, numbered_edges
from nlap_torch.readers.tables.cells import Numbers


def parse(content: bytes, options: ReadOptions) -> Edges:
    n, declared, arcs, numbers = 0, 0, [], Numbers(options)
    for line, cells in lines(content, "c"):
        if cells[0] == "p" and len(cells) == 4 and (cells[2] + cells[3]).isdecimal() and not n:
            n, declared = int(cells[2]), int(cells[3])
            options.limit_vertices(n)
        elif cells[0] in ("e", "a") and len(cells) in (3, 4) and n:
            weight = numbers.read(cells[3], line) if len(cells) == 4 else None
            arcs.append((vertex(cells[1], n, line), vertex(cells[2], n, line), weight))
        elif cells[0] not in ("n", "d", "v", "x"):
            raise LineError(line, "expected `p edge N M` and then lines `e U V`. Check the file.")
    # Some of the benchmark files count each edge twice.
    if len(arcs) < declared != 2 * len(arcs):
        raise NlapError(f"it declares {declared:,} edges and lists {len(arcs):,}. Fetch it again.")
    return numbered_edges(np.arange(1, n + 1), arcs)
