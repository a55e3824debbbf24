"""Single cells, and numbers as people write them."""

import math
import re

from nlap_torch.readers.options import LineError, ReadOptions

MISSING = frozenset(("", "na", "nan", "n/a", "#n/a", "null", "none", "-", "?", "."))
_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?)|true|false", re.I
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}((,\d{3})+\.\d+|(\.\d{3})+,\d+|(\s\d{3})+[.,]\d+)")
_TYPOGRAPHY = {ord("−"): "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_NETWORKX_WEIGHT = re.compile(r"""['"]weight['"]: (?:(?:np|numpy)\.\w+\()?([^,})]+)""")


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


def dictionary_weight(attributes: str) -> str:
    """The weight in a dictionary as NetworkX writes it."""
    found = _NETWORKX_WEIGHT.search(attributes)
    return found[1] if found else "1"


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
