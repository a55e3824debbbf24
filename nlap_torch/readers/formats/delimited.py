"""Delimited text: CSV, TSV and their kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Cells, Row
from nlap_torch.readers.tables.cells import dictionary_weight, is_number, is_value, words
from nlap_torch.readers.tables.columns import named_ends

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_QUOTED = re.compile(r'(?<=[,;\t|])"[^"]*\n[^"]*"(?=[,;\t|\n]|$)')


def parse(content: bytes, options: ReadOptions) -> Cells:
    return Cells(Delimited(content, options))


class Delimited:
    """The non-empty rows of a text table with their line numbers, as often as wanted."""

    def __init__(self, content: bytes, options: ReadOptions) -> None:
        self.content = content
        start = _QUOTED.sub('""', "".join(islice(self._open(), 200)))
        head = [line.strip(" ") for line in start.split("\n") if line.strip()]
        # Among names, #tag is a name. Among numbers, any line that starts so is a comment.
        body = [line for line in head if line[0] not in "#%"]
        numeric = all(line.lstrip('"-\t')[:1].isdigit() for line in body[2:] or body[-1:] or head)
        self._comment = re.compile(r"\s*([#%]|```)" if numeric else r"\s*([#%]+(\s|$)|```)|sep=.$")
        self.comments = [line for line in head if self._comment.match(line)]
        above = list(takewhile(self._comment.match, head))[-1:]
        head = [line for line in head if not self._comment.match(line)][:60]
        if options.delimiter is None:
            self.delimiter = self._sniff(head[len(head) // 3 :])
        else:
            options.used.add("delimiter")
            self.delimiter = _NAMED.get(options.delimiter, options.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\n':
                raise NlapError(
                    "--delimiter takes one character, or tab, space, comma or semicolon."
                )
        self._header = above[0] if above and self._is_header(above[0], head, numeric) else None

    def _is_header(self, comment: str, head: list[str], numeric: bool) -> bool:
        """Whether the last comment above the data names its columns."""
        rows = [
            cells
            for _, cells in _split(iter([comment.lstrip("#% "), *head[:1]]), self.delimiter, False)
        ]
        if len(rows) < 2 or len(rows[0]) != len(rows[1]) or any(map(is_number, rows[0])):
            return False
        if not any(map(is_number, rows[1])) and named_ends(rows[1], ReadOptions()):
            return False
        fitting = numeric and self.delimiter != " " and any(map(is_number, rows[1]))
        return fitting or named_ends(rows[0], ReadOptions()) is not None

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self.content), encoding="utf-8", newline="\n")

    def __iter__(self) -> Iterator[Row]:
        lines = (self._kept(line) if self._comment.match(line) else line for line in self._open())
        return _split(lines, self.delimiter)

    def _kept(self, comment: str) -> str:
        return comment.lstrip("#% ") if comment.strip(" \n") == self._header else "\n"

    @staticmethod
    def _sniff(lines: list[str]) -> str:
        """The first delimiter that gives even rows, preferring one that gives only numbers."""
        ranking = {}
        for delimiter in "\t;,| ":
            rows = [cells for line in lines for _, cells in _split(iter([line]), delimiter, False)]
            widths = Counter(len(cells) for cells in rows if len(cells) > 1)
            split, even = widths.total(), max(widths.values(), default=0)
            numeric = all(is_value(cell) for cells in rows for cell in cells[:20])
            ranking[delimiter] = (split > 0.6 * len(rows), numeric and even == len(rows))
        return max(ranking, key=ranking.__getitem__)


def _split(lines: Iterator[str], delimiter: str, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            if " {" in line and line.rstrip().endswith("}"):  # NetworkX's attribute dictionary
                ends, _, attributes = line.partition(" {")
                line = f"{ends} {dictionary_weight(attributes)}"
            if cells := words(line):
                yield number, cells
        return
    reader, last, width = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0, 0
    try:
        for cells in reader:
            if strict and reader.line_num - last > 1 and _swallows_rows(cells, delimiter, width):
                raise LineError(last + 1, "a quotation mark is not closed. Close it, or double it.")
            width = max(width, len(cells))
            cells, last = [cell.strip() for cell in cells], reader.line_num
            if (
                strict
                and delimiter == "\t"
                and len(cells) == 1
                and all(map(is_number, cells[0].split()))
            ):
                cells = cells[0].split()  # Downloaded lists have the odd space among their tabs.
            if any(cells):
                yield last, cells
    except csv.Error as error:
        if strict:
            raise LineError(last + 1, f"{error}. Check its quotation marks.") from error


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """A quoted cell may hold several lines, but not ones that are rows of the table."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    return len(cells) < width or any(line.count(delimiter) >= max(width - 1, 1) for line in inner)
