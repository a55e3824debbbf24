"""Adjacency lists: a vertex and then its neighbours, on one line or, as NetworkX can, on
several.
"""

import re

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.lines import lines
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, Row
from nlap_torch.readers.tables.cells import dictionary_weight
from nlap_torch.readers.tables.edge_rows import encode

_NETWORKX = re.compile(rb"#.*\n# GMT ")


def _rows(content: bytes) -> list[Row]:
    """`a: b, c` and `a -> b c` are `a b c`."""
    content = re.sub(rb"(?m)^(\S+?)[ \t]*(:|->)([ \t]|$)", rb"\1 ", content)
    rows = lines(re.sub(rb'("[^"\n]*")|[,;]', lambda found: found[1] or b" ", content), "#", "%")
    return list(rows)


def fits(content: bytes, suffix: str) -> bool:
    """Each line starts with a new vertex, lines differ in length, and neighbours have lines too."""
    if suffix == ".adjlist" or _NETWORKX.match(content):
        return True
    head = _rows(content[: content.rfind(b"\n", 0, 20_000) + 1])
    if len({len(cells) for _, cells in head}) < 3 or len({c[0] for _, c in head}) < len(head):
        return False
    rows = [cells for _, cells in _rows(content)]
    starts, rest = {cells[0] for cells in rows}, [cell for cells in rows for cell in cells[1:]]
    simple = all(len(set(cells[1:])) == len(cells) - 1 for cells in rows)
    return (
        simple
        and len(starts) == len(rows)
        and sum(cell in starts for cell in rest) > 0.7 * len(rest)
    )


def parse(content: bytes, options: ReadOptions) -> Edges:
    codes: dict[str, int] = {}
    ends: list[tuple[int, int]] = []
    weights: list[float] = []
    if b" {" in content:
        source, due = 0, 0
        for _, cells in lines(content, "#"):
            vertex = codes.setdefault(cells[0], len(codes))
            if due:
                ends.append((source, vertex))
                weights.append(float(dictionary_weight(" ".join(cells[1:]))))
            source, due = (source, due - 1) if due else (vertex, int(cells[1]))
        if due:
            raise NlapError("the last vertex lacks neighbours. The file may be truncated.")
    else:
        rows = _rows(content)
        for _, cells in rows:
            source, *targets = (codes.setdefault(name, len(codes)) for name in cells)
            ends += [(source, target) for target in targets]
        _check_title(rows)
    return encode(
        list(codes), np.array(ends, np.int64).reshape(-1, 2), np.array(weights) if weights else None
    )


def _check_title(rows: list[Row]) -> None:
    starts = {cells[0] for _, cells in rows}
    stray = [line for line, cells in rows if cells[1:] and starts.isdisjoint(cells[1:])]
    if len(rows) > 5 and stray == [rows[0][0]]:
        raise LineError(stray[0], "this looks like a title or a header. Put # before it.")
