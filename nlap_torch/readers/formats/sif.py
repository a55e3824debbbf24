"""Cytoscape's SIF: a vertex, a kind of interaction, and any number of other vertices."""

import numpy as np

from nlap_torch.errors import count
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, Row, choose
from nlap_torch.readers.tables.cells import words
from nlap_torch.readers.tables.edge_rows import encode

_KINDS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}


def _rows(content: bytes) -> list[Row]:
    """Names may hold spaces if tabs separate them."""
    tabs = b"\t" in content
    rows = [
        (
            number,
            [c.strip().strip('"') for c in line.split("\t") if c.strip()] if tabs else words(line),
        )
        for number, line in enumerate(content.decode(errors="replace").split("\n"), 1)
        if not line.startswith(("# ", "```"))
    ]
    return [(number, cells) for number, cells in rows if cells]


def fits(content: bytes, suffix: str) -> bool:
    return (
        suffix == ".sif"
        or {cells[1] for _, cells in _rows(content[:65536])[:-1] if cells[1:]} <= _KINDS
    )


def parse(content: bytes, options: ReadOptions) -> Edges:
    rows, codes = _rows(content), dict[str, int]()
    kinds: dict[str, list[tuple[int, int]]] = {}
    for line, cells in rows:
        source, *targets = (codes.setdefault(name, len(codes)) for name in (cells[0], *cells[2:]))
        if len(cells) == 2:
            raise LineError(
                line, "expected a vertex, a kind and another vertex. It may be truncated."
            )
        if targets:
            kinds.setdefault(cells[1], []).extend((source, target) for target in targets)
    # A title or a header reads as an interaction of a kind that no other line has.
    alone = [
        c[1] for _, c in rows[:1] if len(c) > 2 and sum(o[1:2] == c[1:2] for _, o in rows) == 1
    ]
    if alone and len(rows) > 5 and len(kinds) < len(rows) / 2 and alone[0] not in _KINDS:
        raise LineError(
            rows[0][0], "this looks like a title or a header, which SIF has not. Remove it."
        )
    notes = []
    if len(kinds) > 1 and options.select:
        name = choose({k: count(len(v), "edge") for k, v in kinds.items()}, [], "kind", options)
        kinds, notes = {name: kinds[name]}, [f"interactions of the kind {name!r}"]
    elif len(kinds) > 1:
        notes = [f"the kinds {', '.join(list(kinds)[:8])} are taken together (--select picks one)"]
    ends = np.array([pair for pairs in kinds.values() for pair in pairs], np.int64).reshape(-1, 2)
    edges = encode(list(codes), ends, None)
    edges.notes = notes
    return edges
