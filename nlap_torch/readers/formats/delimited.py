"""Delimited text: CSV, TSV and their kin.

    # Comments may come anywhere, and the last one above the data may be the header.
    source,target,weight
    a,b,0.5
    "c, d",b,2

This finds the delimiter and the comments, and splits the lines into cells. Whether those are an
edge list or a matrix is for `readers.tables` to say.
"""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Cells, Row
from nlap_torch.readers.tables.cells import dictionary_weight, is_number, is_value, words
from nlap_torch.readers.tables.columns import named_ends

# As a delimiter, this stands for any run of white space.
_SPACE = " "
# Of two that serve equally well, the earlier is taken.
_DELIMITERS = ("\t", ";", ",", "|", _SPACE)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": _SPACE, "comma": ",", "semicolon": ";"}

# Among numbers, any line that starts with # or % is a comment. Among names, #tag is a name, so the
# mark must stand alone. `sep=;` is a hint to Excel.
_COMMENT_AMONG_NUMBERS = re.compile(r"\s*([#%]|```)")
_COMMENT_AMONG_NAMES = re.compile(r"\s*([#%]+(\s|$)|```)|sep=.$")
_COMMENT_MARKS = "#% "
_CELL_OF_SEVERAL_LINES = re.compile(r'(?<=[,;\t|])"[^"]*\n[^"]*"(?=[,;\t|\n]|$)')

# How much of the file the guesses look at: lines in all, lines of data, and cells of each.
_HEAD_LINES = 200
_SNIFFED_LINES = 60
_SNIFFED_CELLS = 20
# A delimiter must split more than this share of the lines.
_SPLIT_SHARE = 0.6
# Lines do not all split into so many cells by chance.
_WIDE_FROM = 5


def parse(content: bytes, options: ReadOptions) -> Cells:
    return Cells(rows=Delimited(content, options))


def plain_columns(content: bytes, dtype: type) -> np.ndarray:
    """A table that is known to have commas between its cells, no header and no cell missing."""
    import pandas as pd  # It is slow to import.

    table = pd.read_csv(io.BytesIO(content), header=None, dtype=dtype, skipinitialspace=True)
    return table.to_numpy()


class Delimited:
    """The non-empty rows of a text table with their line numbers, as often as wanted.

    Attributes:
        content: The whole text, as UTF-8.
        delimiter: One character. A space stands for any run of white space.
        comments: The comment lines near the start.
    """

    def __init__(self, content: bytes, options: ReadOptions) -> None:
        self.content = content
        head = self._head()
        numeric = _starts_with_numbers(head)
        self._comment = _COMMENT_AMONG_NUMBERS if numeric else _COMMENT_AMONG_NAMES
        self.comments = [text for text in head if self._comment.match(text)]
        data = [text for text in head if not self._comment.match(text)][:_SNIFFED_LINES]

        if options.delimiter is None:
            self.delimiter = _sniff_delimiter(data)
        else:
            options.used.add("delimiter")
            self.delimiter = _given_delimiter(options.delimiter)

        self._commented_header = None
        above_data = list(takewhile(self._comment.match, head))
        if above_data and _is_header(above_data[-1], data, self.delimiter, numeric):
            self._commented_header = above_data[-1]

    def __iter__(self) -> Iterator[Row]:
        if self.delimiter == _SPACE:
            return _split_at_spaces(self._uncommented_lines())
        return _split_as_csv(self._uncommented_lines(), self.delimiter)

    def _lines(self) -> Iterable[str]:
        return io.TextIOWrapper(io.BytesIO(self.content), encoding="utf-8", newline="\n")

    def _head(self) -> list[str]:
        """The first lines that are not blank. A cell of several lines is left empty."""
        start = "".join(islice(self._lines(), _HEAD_LINES))
        start = _CELL_OF_SEVERAL_LINES.sub('""', start)
        return [text.strip(" ") for text in start.split("\n") if text.strip()]

    def _uncommented_lines(self) -> Iterator[str]:
        """A comment becomes an empty line, so that the other lines keep their numbers."""
        for text in self._lines():
            if not self._comment.match(text):
                yield text
            elif text.strip(" \n") == self._commented_header:
                yield text.lstrip(_COMMENT_MARKS)
            else:
                yield "\n"


def _starts_with_numbers(head: list[str]) -> bool:
    """Whether the lines of data start with numbers. The first two may be a title and a header."""
    body = [text for text in head if not text.startswith(("#", "%"))]
    judged = body[2:] or body[-1:] or head
    return all(text.lstrip('"-\t')[:1].isdigit() for text in judged)


def _given_delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\n':
        raise NlapError("--delimiter takes one character, or tab, space, comma or semicolon.")
    return delimiter


class _Merit(NamedTuple):
    """How well a delimiter serves. An earlier field counts for more."""

    splits_most_lines: bool
    gives_a_grid_of_numbers: bool
    fits_the_header_of_a_wide_table: bool


def _sniff_delimiter(data: list[str]) -> str:
    # The first third is passed over, since a title may be punctuated in any way.
    sample = data[len(data) // 3 :]
    return max(_DELIMITERS, key=lambda delimiter: _merit(delimiter, data[:1], sample))


def _merit(delimiter: str, first: list[str], sample: list[str]) -> _Merit:
    # Each line is split alone, so that a stray quotation mark cannot swallow the next.
    rows = [cells for text in sample for cells in _split_leniently([text], delimiter)]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    equally_wide = max(widths.values(), default=0) == len(rows)
    numeric = all(is_value(cell) for cells in rows for cell in cells[:_SNIFFED_CELLS])
    first_width = max(map(len, _split_leniently(first, delimiter)), default=0)
    is_wide = delimiter != _SPACE and first_width >= _WIDE_FROM
    return _Merit(
        splits_most_lines=widths.total() > _SPLIT_SHARE * len(rows),
        gives_a_grid_of_numbers=equally_wide and numeric,
        fits_the_header_of_a_wide_table=is_wide and widths[first_width] == len(rows),
    )


def _is_header(comment: str, data: list[str], delimiter: str, numeric: bool) -> bool:
    """Whether the last comment above the data names its columns."""
    rows = _split_leniently([comment.lstrip(_COMMENT_MARKS), *data[:1]], delimiter)
    if len(rows) < 2:
        return False
    names, first_row = rows
    if names[0] == "OTU ID":  # QIIME and BIOM write their header so.
        return True
    if len(names) != len(first_row) or any(map(is_number, names)):
        return False

    first_row_has_numbers = any(map(is_number, first_row))
    if not first_row_has_numbers and named_ends(first_row, ReadOptions()):
        return False  # The data has a header of its own.
    # Split at spaces, any remark of the right number of words would pass for a header.
    if numeric and first_row_has_numbers and delimiter != _SPACE:
        return True
    return named_ends(names, ReadOptions()) is not None


def _split_leniently(lines: list[str], delimiter: str) -> list[list[str]]:
    """The cells of a few lines, for a guess. A fault only ends them."""
    if delimiter == _SPACE:
        return [cells for _, cells in _split_at_spaces(lines)]
    rows = []
    with contextlib.suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            rows.append([cell.strip() for cell in cells])
    return [cells for cells in rows if any(cells)]


def _split_at_spaces(lines: Iterable[str]) -> Iterator[Row]:
    for line, text in enumerate(lines, start=1):
        # NetworkX ends a line with a dictionary of attributes, of which only the weight is kept.
        if " {" in text and text.rstrip().endswith("}"):
            ends, _, attributes = text.partition(" {")
            text = f"{ends} {dictionary_weight(attributes)}"
        cells = words(text)
        if cells:
            yield line, cells


def _split_as_csv(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """A row that takes several lines goes by the number of its last."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    widest = 0
    try:
        for cells in reader:
            takes_several_lines = reader.line_num > line + 1
            if takes_several_lines and _swallows_rows(cells, delimiter, widest):
                raise LineError(line + 1, "a quotation mark is not closed. Close it, or double it.")
            line = reader.line_num
            widest = max(widest, len(cells))

            cells = [cell.strip() for cell in cells]
            # Downloaded lists have the odd line with spaces for its tabs.
            if delimiter == "\t" and len(cells) == 1 and all(map(is_number, cells[0].split())):
                cells = cells[0].split()
            if any(cells):
                yield line, cells
    except csv.Error as error:
        raise LineError(line + 1, f"{error}. Check its quotation marks.") from error


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """A quoted cell may hold several lines, but not ones that are rows of the table."""
    if len(cells) < width:
        return True
    delimiters_in_a_row = max(width - 1, 1)
    later_lines = [text for cell in cells for text in cell.split("\n")[1:]]
    return any(text.count(delimiter) >= delimiters_in_a_row for text in later_lines)
