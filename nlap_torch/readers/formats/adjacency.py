"""Adjacency lists. Each line has a vertex and then its neighbours:

    a b c
    b: c, d
    c -> d

In NetworkX's multiline form a vertex says how many neighbours it has, and each gets a line:

    a 2
    b {'weight': 0.5}
    c {}
"""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.arcs import Numbering
from nlap_torch.readers.formats.lines import word_rows
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Row
from nlap_torch.readers.tables.cells import dictionary_weight
from nlap_torch.readers.tables.edge_rows import encode

_NETWORKX_BANNER = re.compile(rb"#.*\n# GMT ")
_COLON_OR_ARROW = re.compile(rb"^(?P<vertex>\S+?)[ \t]*(:|->)([ \t]|$)", re.MULTILINE)
_QUOTED_OR_SEPARATOR = re.compile(rb'(?P<quoted>"[^"\n]*")|[,;]')

# Every table is a candidate, so most are turned away on this much of their start.
_PROBE_BYTES = 20_000
# A table's lines have one length, or two with a title or an optional weight.
_FEWEST_LINE_LENGTHS = 3
# More than this share of the neighbours must have a line of their own.
_LISTED_NEIGHBOUR_SHARE = 0.7
# In a shorter file, one odd line is no evidence of a title.
_FEWEST_ROWS_WITH_TITLE = 6
# Fewer may be neighbours that have no line, in a file that leaves out empty ones.
_FEWEST_SPACED_NAMES = 3
_LEAST_SPACED_SHARE = 0.1


def fits(content: bytes, suffix: str) -> bool:
    """Whether lines differ in length, each starts with a new vertex, and neighbours have lines."""
    if suffix == ".adjlist" or _NETWORKX_BANNER.match(content):
        return True

    end_of_probe = content.rfind(b"\n", 0, _PROBE_BYTES) + 1
    first_lists = [cells for _, cells in _rows(content[:end_of_probe])]
    lengths = {len(cells) for cells in first_lists}
    if len(lengths) < _FEWEST_LINE_LENGTHS or _repeats([cells[0] for cells in first_lists]):
        return False

    lists = [cells for _, cells in _rows(content)]
    vertices = [cells[0] for cells in lists]
    if _repeats(vertices) or any(_repeats(cells[1:]) for cells in lists):
        return False
    with_a_line = set(vertices)
    neighbours = [name for cells in lists for name in cells[1:]]
    listed = sum(name in with_a_line for name in neighbours)
    return listed > _LISTED_NEIGHBOUR_SHARE * len(neighbours)


def parse(content: bytes, options: ReadOptions) -> Edges:
    has_dictionaries = b" {" in content
    if has_dictionaries:
        return _parse_multiline(content)
    rows = _rows(content)
    _refuse_names_with_spaces(rows)
    _refuse_title(rows)
    positions = Numbering()
    ends = []
    for _, cells in rows:
        source = positions[cells[0]]
        for name in cells[1:]:
            ends.append((source, positions[name]))
    return encode(list(positions), np.array(ends, np.int64).reshape(-1, 2), None)


def _parse_multiline(content: bytes) -> Edges:
    positions = Numbering()
    ends = []
    weights = []
    source = 0
    neighbours_left = 0
    for _, cells in word_rows(content, comments=("#",)):
        vertex = positions[cells[0]]
        if neighbours_left == 0:
            source = vertex
            neighbours_left = int(cells[1])
        else:
            ends.append((source, vertex))
            weights.append(float(dictionary_weight(" ".join(cells[1:]))))
            neighbours_left -= 1
    if neighbours_left:
        raise NlapError("the last vertex lacks neighbours. The file may be truncated.")
    pairs = np.array(ends, np.int64).reshape(-1, 2)
    return encode(list(positions), pairs, np.array(weights) if weights else None)


def _rows(content: bytes) -> list[Row]:
    """Each line's names, with `a: b, c` and `a -> b c` read as `a b c`."""
    content = _COLON_OR_ARROW.sub(rb"\g<vertex> ", content)
    content = _QUOTED_OR_SEPARATOR.sub(lambda found: found["quoted"] or b" ", content)
    return list(word_rows(content, comments=("#", "%")))


def _repeats(names: list[str]) -> bool:
    return len(set(names)) < len(names)


def _refuse_names_with_spaces(rows: list[Row]) -> None:
    """A name's second word starts no line. It follows one word alone, or is a shared surname."""
    first_words = {cells[0] for _, cells in rows}
    if all(cells[1] in first_words for _, cells in rows if len(cells) > 2):
        return  # As in most files, which are spared two passes over their edges.
    earlier_words = defaultdict(list)
    for _, cells in rows:
        for earlier, word in pairwise(cells):
            earlier_words[word].append(earlier)

    as_neighbours = {pair for _, cells in rows for pair in pairwise(cells[1:])}
    are_all_pairs = all(len(cells) % 2 == 0 for _, cells in rows)

    def starts_with_two_words(cells: list[str]) -> bool:
        if len(cells) <= 2 or cells[1] in first_words:
            return False
        first, second, *rest = cells
        has_one_first = (first, second) in as_neighbours and len(set(earlier_words[second])) == 1
        return has_one_first or (are_all_pairs and second in rest)

    spaced = [(line, " ".join(cells[:2])) for line, cells in rows if starts_with_two_words(cells)]
    if len(spaced) >= max(_FEWEST_SPACED_NAMES, _LEAST_SPACED_SHARE * len(rows)):
        line, name = spaced[0]
        raise LineError(
            line,
            f"{name!r} looks like one name, but a space also separates vertices. Put such names "
            "in double quotes, or save the graph as GraphML or as a CSV edge list.",
        )


def _refuse_title(rows: list[Row]) -> None:
    """A title reads as the only vertex none of whose neighbours has a line."""
    if len(rows) < _FEWEST_ROWS_WITH_TITLE:
        return
    with_a_line = {cells[0] for _, cells in rows}
    odd_lines = [line for line, cells in rows if cells[1:] and with_a_line.isdisjoint(cells[1:])]
    first_line, _ = rows[0]
    if odd_lines == [first_line]:
        raise LineError(first_line, "this looks like a title or a header. Put # before it.")
