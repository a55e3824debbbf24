"""METIS: `N M [FMT [NCON]]`, and then line i lists the neighbours of vertex i."""

import re
from collections import Counter

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.lines import vertex
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, numbered_edges
from nlap_torch.readers.tables.cells import Numbers

_HEAD = re.compile(
    rb"(?:\s*%.*\n)*\s*(\d{1,18})[ \t]+(\d{1,18})([ \t]+[01]{1,3}([ \t]+\d{1,3})?)?[ \t]*\n"
)


def fits(content: bytes, suffix: str) -> bool:
    """An edge list can start with two counts too, so all of the file has to agree."""
    if not (head := _HEAD.match(content)):
        return False
    widths = {len(line.split()) for line in content[head.end() :][:20_000].splitlines()[:-1]} - {0}
    if suffix in (".graph", ".metis") and widths - {len(head[0].splitlines()[-1].split())}:
        return True
    lines = content.count(b"\n", head.end()) + 1
    if not 0.5 * lines - 5 <= int(head[1]) <= lines:
        return False
    try:
        parse(content, ReadOptions())
    except NlapError:
        return len(widths) > 3
    return True


def parse(content: bytes, options: ReadOptions) -> Edges:
    if not (head := _HEAD.match(content)):
        raise NlapError("it does not start with METIS's line of sizes. Check the file.")
    n, declared, (flags, constraints) = (
        int(head[1]),
        int(head[2]),
        [*(head[3] or b"0").split(), b"1"][:2],
    )
    options.limit_vertices(n)
    sized, vertex_weights, weighted = (digit == ord("1") for digit in flags.zfill(3))
    skip, first = sized + vertex_weights * int(constraints), head[0].count(b"\n") + 1
    lines = enumerate(content[head.end() :].decode().split("\n"), first)
    rows = [(line, text.split()) for line, text in lines if not text.startswith(("%", "```"))]
    if any(cells for _, cells in rows[n:]):
        raise NlapError(f"it declares {n:,} vertices and has more lines than that. Check the file.")
    arcs, numbers = [], Numbers(options)
    for source, (line, cells) in enumerate(rows[:n]):
        targets = [vertex(cell, n, line) for cell in cells[skip :: 1 + weighted]]
        weights = (
            numbers.read_row(cells[skip + 1 :: 2], line) if weighted else [None] * len(targets)
        )
        if len(weights) != len(targets):
            raise LineError(line, "a neighbour has no weight. The file may be truncated.")
        arcs += [(source, target, weight) for target, weight in zip(targets, weights, strict=True)]
    listed = Counter(arc[:2] for arc in arcs)
    if len(arcs) not in (2 * declared, declared) or any((v, u) not in listed for u, v in listed):
        raise NlapError(
            f"as METIS it must list each of {declared:,} edges from both ends, and it does not. "
            "Fetch it again."
        )
    return numbered_edges(np.arange(1, n + 1), [arc for arc in arcs if arc[0] <= arc[1]])
