"""graph6 and sparse6. Each line is a whole graph, and one in sparse6 starts with a colon:

    >>graph6<<DQc
    :Fa@x^

The banner is optional. Each character from `?` to `~` holds six bits. A code starts with the number
of vertices, after which graph6 has a bit for each pair. NetworkX decodes the edges.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from nlap_torch.errors import count
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges
from nlap_torch.readers.selection import choose

_BANNER_OR_FENCE = re.compile(rb">>\w+6<<|```\w*\n")
_ONLY_CODES = re.compile(rb"(:?[?-~]+\s*\n)*")
_SPARSE6_MARK = b":"
_BITS_PER_CHARACTER = 6
_ZERO = ord("?")


class _Size(NamedTuple):
    """A graph's number of vertices, and how many characters at the start of its code say so."""

    vertices: int
    characters: int


def fits(content: bytes, suffix: str) -> bool:
    """Any word is made of the right characters, so each code must have the right length too."""
    if suffix in (".g6", ".s6") or content.startswith(b">>"):
        return True
    if not _ONLY_CODES.fullmatch(content.rstrip() + b"\n"):
        return False
    return all(_has_its_length(code) for code in _codes(content))


def parse(content: bytes, options: ReadOptions) -> Edges:
    # Imported late, since `fits` is also asked about files that prove to be tables.
    import networkx as nx

    codes = {str(line): code for line, code in enumerate(_codes(content), start=1)}
    sizes = {line: count(_size(code).vertices, "node") for line, code in codes.items()}
    code = codes[choose(sizes, list(codes), "line", options)]
    options.limit_vertices(_size(code).vertices)

    decode = nx.from_sparse6_bytes if code.startswith(_SPARSE6_MARK) else nx.from_graph6_bytes
    graph = decode(code)
    return Edges(
        labels=np.arange(len(graph)),
        ends=np.array(list(graph.edges()), np.int64).reshape(-1, 2),
        notes=["vertices are numbered from 0"],
    )


def _codes(content: bytes) -> list[bytes]:
    return _BANNER_OR_FENCE.sub(b"", content).split()


def _size(code: bytes) -> _Size:
    """The number takes one character, or three after `~`, or six after `~~`."""
    code = code.lstrip(_SPARSE6_MARK)
    if code.startswith(b"~~"):
        return _Size(vertices=_integer(code[2:8]), characters=8)
    if code.startswith(b"~"):
        return _Size(vertices=_integer(code[1:4]), characters=4)
    return _Size(vertices=_integer(code[:1]), characters=1)


def _integer(characters: bytes) -> int:
    value = 0
    for character in characters:
        value = (value << _BITS_PER_CHARACTER) + character - _ZERO
    return value


def _has_its_length(code: bytes) -> bool:
    if code.startswith(_SPARSE6_MARK):
        return True  # Its length depends on its edges.
    size = _size(code)
    pairs = size.vertices * (size.vertices - 1) // 2
    return len(code) == size.characters + math.ceil(pairs / _BITS_PER_CHARACTER)
