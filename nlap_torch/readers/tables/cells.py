"""Single cells, and numbers as people write them."""

import contextlib
import math
import re
from typing import NamedTuple

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.options import ReadOptions

MISSING = frozenset(
    ("", "na", "nan", "n/a", "#n/a", "n.a.", "n.d.", "null", "none", "-", "--", "–", "?", ".", "..")
)
_TRUTH_VALUES = {"true": "1", "false": "0"}
_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?)|true|false", re.IGNORECASE
)
# $12, -€3.50, 12 € and 14.5%.
_WITH_A_UNIT = re.compile(r"(?P<sign>[-+]?)[$€£¥] ?(?P<after>[\d.].*)|(?P<before>.*\d) ?[%$€£]")
# 1 234 567, or as the Swiss write it, 1'234'567.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([\s'’]\d{3})+([.,]\d+)?")
# 1,234 may be over a thousand, or a little over one.
_DOUBTFUL_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# 1,234.5 and 1.234,5 and 1 234,5 leave no doubt.
_THOUSANDS_AND_DECIMALS = re.compile(
    r"[-+]?\d{1,3}((,\d{3})+\.\d+|(\.\d{3})+,\d+|([\s'’]\d{3})+[.,]\d+)"
)
_THOUSANDS_MARK = re.compile(r"[\s'’]|[.,](?=.*[.,])")

# Unicode has a full-width form of each printable ASCII character, at this distance from it.
_FULL_WIDTH_OFFSET = 0xFEE0
_TO_ASCII = {code + _FULL_WIDTH_OFFSET: chr(code) for code in range(ord("!"), ord("~") + 1)}
_TO_ASCII[ord("−")] = "-"

_QUOTED_OR_BARE_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_NETWORKX_WEIGHT = re.compile(r"""['"]weight['"]: (?:(?:np|numpy)\.\w+\()?([^,})]+)""")
_LONGEST_QUOTED_CELL = 40
# An infinite cell counts for this much in a typical size.
_LARGEST_SIZE = 1e30


def is_number(cell: str) -> bool:
    """Whether a cell reads as a number under some convention."""
    text = _bare(cell)
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a mark for a missing one."""
    return is_number(cell) or cell.lower() in MISSING


def is_fraction(cell: str) -> bool:
    """Whether a cell is a number that is not written as a whole one, like 2.5 or 007."""
    return is_number(cell) and not is_whole(cell)


def is_measurement(cell: str) -> bool:
    """Whether a cell is a number that cannot be an id, as 2.5 cannot and 007 can."""
    return is_fraction(cell) and not cell.isdigit()


def typical_size(cells: list[str]) -> float:
    """The geometric mean of one more than the size of each number among them."""
    numbers = Numbers(ReadOptions())
    logarithms = []
    for cell in filter(is_number, cells):
        with contextlib.suppress(NoNumberError):
            logarithms.append(math.log1p(min(abs(numbers.read(cell, line=0)), _LARGEST_SIZE)))
    return math.exp(sum(logarithms) / max(len(logarithms), 1))


def filled_width(cells: list[str]) -> int:
    """A row's width without its trailing empty cells."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def padded(cells: list[str], width: int) -> list[str]:
    """A row with empty cells added, if it is narrower than this."""
    return cells + [""] * (width - len(cells))


def words(line: str) -> list[str]:
    """Split at white space, keeping quoted names whole."""
    if '"' not in line:
        return line.split()
    matches = _QUOTED_OR_BARE_WORD.findall(line)
    return [bare or quoted.replace('""', '"') for quoted, bare in matches]


def dictionary_weight(attributes: str) -> str:
    """The weight in a dictionary as NetworkX writes it."""
    found = _NETWORKX_WEIGHT.search(attributes)
    return found[1] if found else "1"


def _bare(cell: str) -> str:
    """Without full-width digits, typographic minus signs, and a sign for money or per cent."""
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    unit = _WITH_A_UNIT.fullmatch(text) if text[:1] in "$€£¥-+" or text[-1:] in "%$€£" else None
    if unit is None:
        return text
    return unit["before"] or unit["sign"] + unit["after"]


class NoNumberError(LineError):
    """A `cell` that should have been a number. A caller who knows more can give a better remedy."""

    def __init__(self, line: int, cell: str, remedy: str = "Put a number in that cell.") -> None:
        if is_number(cell):
            remedy = "Pass --decimal point or comma."
        found = cell[:_LONGEST_QUOTED_CELL]
        super().__init__(line, f"expected a number, found {found!r}. {remedy}")
        self.line = line
        self.cell = cell


class _Sighting(NamedTuple):
    line: int
    cell: str


class Numbers:
    """Reads one table's numbers. Call `settle` after the last.

    Unless the user names the decimal mark, a comma is read as one. Whether that was safe shows
    only once the whole table has been seen.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._decimal = options.decimal
        self._saw_decimal_point = False
        self._first_decimal_comma: _Sighting | None = None
        self._first_doubtful_comma: _Sighting | None = None

    def read(self, cell: str, line: int) -> float:
        """One cell. A missing value is NaN."""
        text = _bare(cell).lower()
        if text in MISSING:
            return math.nan
        if _THOUSANDS_AND_DECIMALS.fullmatch(text) or _GROUPED.fullmatch(text):
            text = _THOUSANDS_MARK.sub("", text)
        elif self._decimal:
            text = text.replace("." if self._decimal == "comma" else ",", "")
        if self._decimal is None:
            self._note_decimal_mark(text, line, cell)
        try:
            return float(_TRUTH_VALUES.get(text, text).replace(",", "."))
        except ValueError:
            raise NoNumberError(line, cell) from None

    def read_row(self, cells: list[str], line: int) -> list[float]:
        """Many cells. Once a decimal point has been seen, plain ones need no closer look."""
        if self._saw_decimal_point:
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        return [self.read(cell, line) for cell in cells]

    def settle(self) -> None:
        """Refuse if the commas could mean two things: 1,234 alone, or 1,5 beside 2.5."""
        comma = self._first_decimal_comma or self._first_doubtful_comma
        commas_mark_decimals = self._first_decimal_comma and not self._saw_decimal_point
        if comma and not commas_mark_decimals:
            raise LineError(
                comma.line,
                f"the comma in {comma.cell!r} may mark decimals or thousands. "
                "Pass --decimal comma or --decimal point.",
            )

    def _note_decimal_mark(self, text: str, line: int, cell: str) -> None:
        if "," not in text:
            self._saw_decimal_point |= "." in text
        elif _DOUBTFUL_COMMA.fullmatch(text):
            self._first_doubtful_comma = self._first_doubtful_comma or _Sighting(line, cell)
        else:
            self._first_decimal_comma = self._first_decimal_comma or _Sighting(line, cell)
