"""graph6 and sparse6, through NetworkX. A file holds one graph on each line."""

import math
import re

import numpy as np

from nlap_torch.errors import count
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, choose


def _codes(content: bytes) -> list[bytes]:
    return re.sub(rb">>\w+6<<|```\w*\n", b"", content).split()


def _size(code: bytes) -> tuple[int, int]:
    """The number of vertices, and how many bytes say so."""
    start, end = (2, 8) if code[:2] == b"~~" else (1, 4) if code[:1] == b"~" else (0, 1)
    return sum((byte - 63) << 6 * i for i, byte in enumerate(reversed(code[start:end]))), end


def fits(content: bytes, suffix: str) -> bool:
    if suffix in (".g6", ".s6") or content.startswith(b">>"):
        return True
    if not re.fullmatch(rb"(:?[?-~]+\s*\n)*", content.rstrip() + b"\n"):
        return False
    sizes = [(code, *_size(code)) for code in _codes(content)]
    return all(c[:1] == b":" or len(c) == end + math.ceil(n * (n - 1) / 12) for c, n, end in sizes)


def parse(content: bytes, options: ReadOptions) -> Edges:
    import networkx as nx

    codes = {str(line): code for line, code in enumerate(_codes(content), 1)}
    sizes = {line: _size(code.lstrip(b":"))[0] for line, code in codes.items()}
    line = choose(
        {line: count(n, "node") for line, n in sizes.items()}, list(codes), "line", options
    )
    options.limit_vertices(sizes[line])
    graph = (nx.from_sparse6_bytes if codes[line][:1] == b":" else nx.from_graph6_bytes)(
        codes[line]
    )
    ends = np.array(list(graph.edges()), np.int64).reshape(-1, 2)
    return Edges(np.arange(len(graph)), ends, notes=["vertices are numbered from 0"])
