"""What the line-by-line formats share."""

from collections.abc import Iterator

from nlap_torch.readers.options import LineError
from nlap_torch.readers.parsed import Row
from nlap_torch.readers.tables.cells import words


def lines(content: bytes, *comments: str) -> Iterator[Row]:
    """The words of each line that has any, with its number."""
    for number, line in enumerate(content.decode().split("\n"), 1):
        if (cells := words(line)) and not line.lstrip().startswith((*comments, "```")):
            yield number, cells


def vertex(cell: str, n: int, line: int) -> int:
    """The position of a vertex that is numbered from 1."""
    if not (cell.isdecimal() and len(cell) < 19 and 1 <= int(cell) <= n):
        raise LineError(line, f"expected a vertex from 1 to {n}, found {cell[:40]!r}.")
    return int(cell) - 1
