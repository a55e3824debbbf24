"""Edges as a file lists them, and the positions of the vertices that they join."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from nlap_torch.readers.errors import LineError

# A number with more digits than this may not fit in 64 bits.
_MAX_DIGITS = 18

# The positions from 0 of an edge's source and target, and its weight if it has one. A plain tuple
# is the quickest to make, and a file can have millions.
Arc: TypeAlias = tuple[int, int, float | None]


class AttributedArc(NamedTuple):
    """An edge between two vertices, which are given by their ids. Any attribute may be a weight."""

    source: str
    target: str
    attributes: Mapping[str, object]


class Numbering(dict[str, int]):
    """Gives a name the next position when it is first looked up.

    >>> positions = Numbering()
    >>> [positions[name] for name in ("b", "a", "b")]
    [0, 1, 0]
    """

    def __missing__(self, name: str) -> int:
        position = len(self)
        self[name] = position
        return position


def vertex_position(cell: str, n: int, line: int) -> int:
    """The position from 0 of a vertex that the file numbers from 1 to n."""
    if cell.isdecimal() and len(cell) <= _MAX_DIGITS:
        number = int(cell)
        if 1 <= number <= n:
            return number - 1
    raise LineError(line, f"expected a vertex from 1 to {n}, found {cell[:40]!r}.")
