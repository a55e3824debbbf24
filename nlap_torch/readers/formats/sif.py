"""Cytoscape's SIF. A line has a vertex, a kind of interaction, and any number of other vertices:

    a pp b c
    b pd d
    e

A vertex alone has no edges. If the file has a tab anywhere, only tabs separate, and names may hold
spaces. All the kinds are taken together, unless --select picks one.
"""

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from nlap_torch.errors import count
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.arcs import Numbering
from nlap_torch.readers.formats.lines import FENCE
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Row
from nlap_torch.readers.selection import choose
from nlap_torch.readers.tables.cells import words
from nlap_torch.readers.tables.edge_rows import encode

_EndsByKind: TypeAlias = dict[str, list[tuple[int, int]]]

# Cytoscape's usual kinds, such as pp for protein with protein, and pd for protein with DNA.
_USUAL_KINDS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}
# A file without the suffix is judged on this much of its start.
_PROBE_BYTES = 65_536
# In a shorter file, one odd line is no evidence of a title.
_FEWEST_ROWS_WITH_TITLE = 6
_KINDS_SHOWN = 8


def fits(content: bytes, suffix: str) -> bool:
    """Without the suffix, only the usual kinds tell it from an edge list."""
    if suffix == ".sif":
        return True
    whole_rows = _rows(content[:_PROBE_BYTES])[:-1]
    return _USUAL_KINDS.issuperset(_kinds(whole_rows))


def parse(content: bytes, options: ReadOptions) -> Edges:
    rows = _rows(content)
    positions = Numbering()
    ends_by_kind: _EndsByKind = defaultdict(list)
    for line, cells in rows:
        if len(cells) == 2:
            raise LineError(
                line, "expected a vertex, a kind and another vertex. It may be truncated."
            )
        source = positions[cells[0]]
        for name in cells[2:]:
            ends_by_kind[cells[1]].append((source, positions[name]))
    _refuse_title(rows)

    kinds, notes = _choose_kinds(ends_by_kind, options)
    ends = [pair for kind in kinds for pair in ends_by_kind[kind]]
    edges = encode(list(positions), np.array(ends, np.int64).reshape(-1, 2), None)
    edges.notes = notes
    return edges


def _rows(content: bytes) -> list[Row]:
    split = _split_at_tabs if b"\t" in content else words
    rows = []
    # The probe may end in the middle of a character.
    for line, text in enumerate(content.decode(errors="replace").split("\n"), start=1):
        cells = split(text)
        if cells and not text.startswith(("# ", FENCE)):
            rows.append((line, cells))
    return rows


def _split_at_tabs(text: str) -> list[str]:
    return [cell.strip().strip('"') for cell in text.split("\t") if cell.strip()]


def _kinds(rows: list[Row]) -> list[str]:
    """The kind of each row that has one."""
    return [cells[1] for _, cells in rows if len(cells) > 1]


def _refuse_title(rows: list[Row]) -> None:
    """A title reads as an interaction of a kind of its own, where the other kinds repeat."""
    if len(rows) < _FEWEST_ROWS_WITH_TITLE:
        return
    line, cells = rows[0]
    if len(cells) == 1 or cells[1] in _USUAL_KINDS:
        return
    kinds = _kinds(rows)
    kinds_repeat = len(set(kinds)) < len(rows) / 2
    if kinds_repeat and kinds.count(cells[1]) == 1:
        raise LineError(line, "this looks like a title or a header, which SIF has not. Remove it.")


def _choose_kinds(ends_by_kind: _EndsByKind, options: ReadOptions) -> tuple[list[str], list[str]]:
    """The kinds to keep, and a note if there was a choice."""
    kinds = list(ends_by_kind)
    if len(kinds) <= 1:
        return kinds, []
    if not options.select:
        shown = ", ".join(kinds[:_KINDS_SHOWN])
        return kinds, [f"the kinds {shown} are taken together (--select picks one)"]
    sizes = {kind: count(len(ends), "edge") for kind, ends in ends_by_kind.items()}
    kind = choose(sizes, [], "kind", options)
    return [kind], [f"interactions of the kind {kind!r}"]
