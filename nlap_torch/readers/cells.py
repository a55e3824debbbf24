"""Split delimited text into rows of cells, and read numbers as people write them."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import LineError, ReadOptions

Row = tuple[int, list[str]]

MISSING = frozenset(("", "na", "nan", "n/a", "#n/a", "null", "none", "-", "?", "."))
_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?)|true|false", re.I
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}((,\d{3})+\.\d+|(\.\d{3})+,\d+|(\s\d{3})+[.,]\d+)")
_TYPOGRAPHY = {ord("−"): "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_NETWORKX_WEIGHT = re.compile(r"'weight': ([^,}]+)")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def is_number(cell: str) -> bool:
    """Whether a cell reads as a number under some convention."""
    return bool(_NUMBER.fullmatch(_plain(cell)))


def _plain(cell: str) -> str:
    """Without full-width digits and typographic minus signs."""
    return cell if cell.isascii() else cell.translate(_TYPOGRAPHY)


def is_value(cell: str) -> bool:
    """A number, or a mark for a missing one."""
    return is_number(cell) or cell.lower() in MISSING


def filled(cells: list[str]) -> int:
    """A row's width without its trailing empty cells."""
    return max((position for position, cell in enumerate(cells, 1) if cell), default=0)


def words(line: str) -> list[str]:
    """Split at white space, keeping quoted names whole."""
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _TOKEN.findall(line)]


class Numbers:
    """Reads one table's numbers. `settle` then refuses if its commas could mean two things."""

    def __init__(self, options: ReadOptions) -> None:
        self.decimal = options.decimal
        self._seen: dict[str, tuple[int, str]] = {}

    def read(self, cell: str, line: int) -> float:
        """One cell. A missing value is NaN."""
        text = _plain(cell).lower()
        if text in MISSING:
            return math.nan
        if _THOUSANDS.fullmatch(text):  # With both marks, or with spaces, nothing is in doubt.
            text = re.sub(r"\s|[.,](?=.*[.,])", "", text)
            if not self.decimal:
                self._seen.setdefault("comma" if "," in text else "point", (line, cell))
            text = text.replace(",", ".")
        elif self.decimal == "comma":
            text = text.replace(".", "").replace(",", ".")
        elif self.decimal == "point":
            text = text.replace(",", "")
        elif "," in text:
            self._seen.setdefault("grouped" if _GROUPED.fullmatch(text) else "comma", (line, cell))
            text = text.replace(",", ".")
        elif "." in text:
            self._seen.setdefault("point", (line, cell))
        try:
            return float({"true": "1", "false": "0"}.get(text, text))
        except ValueError:
            remedy = "Pass --decimal point or comma." if is_number(cell) else "Mend that cell."
            raise LineError(line, f"expected a number, found {cell[:40]!r}. {remedy}") from None

    def read_row(self, cells: list[str], line: int) -> list[float]:
        """Many cells, quickly if they are plain."""
        if self.decimal != "comma" and "point" in self._seen:
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        return [self.read(cell, line) for cell in cells]

    def settle(self) -> None:
        """1,234 alone, or 1,5 beside 2.5, is not for us to guess."""
        with_comma = self._seen.get("comma") or self._seen.get("grouped")
        if with_comma and ("point" in self._seen or "comma" not in self._seen):
            line, cell = with_comma
            raise LineError(
                line,
                f"the comma in {cell!r} may mark decimals or thousands. "
                "Pass --decimal comma or --decimal point.",
            )


class Delimited:
    """The non-empty rows of a text table with their line numbers, as often as wanted."""

    def __init__(self, content: bytes, options: ReadOptions) -> None:
        self.content = content
        head = [line.strip(" \n") for line in islice(self._open(), 200) if line.strip()]
        # Among names, #tag is a name. Among numbers, any line that starts so is a comment.
        body = [line for line in head if line[0] not in "#%"]
        numeric = all(line.lstrip('"-\t')[:1].isdigit() for line in body[2:] or body[-1:] or head)
        self._comment = re.compile(r"\s*([#%]|```)" if numeric else r"\s*([#%]+(\s|$)|```)|sep=.$")
        self.comments = [line for line in head if self._comment.match(line)]
        head = [line for line in head if not self._comment.match(line)][:60]
        if options.delimiter is None:
            self.delimiter = self._sniff(head[len(head) // 3 :])
        else:
            self.delimiter = _NAMED.get(options.delimiter, options.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\n':
                raise NlapError(
                    "--delimiter takes one character, or tab, space, comma or semicolon."
                )

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self.content), encoding="utf-8", newline="\n")

    def __iter__(self) -> Iterator[Row]:
        lines = ("\n" if self._comment.match(line) else line for line in self._open())
        return _split(lines, self.delimiter)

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
                weight = _NETWORKX_WEIGHT.search(attributes)
                line = f"{ends} {weight[1] if weight else 1}"
            if cells := words(line):
                yield number, cells
        return
    reader, last = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if strict and reader.line_num - last > 3:
                raise LineError(last + 1, "a quotation mark is not closed. Close it, or double it.")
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
