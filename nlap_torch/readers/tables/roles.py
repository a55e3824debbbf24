"""What each column of a matrix's table is: the rows' labels, an annotation, or values."""

import re
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from nlap_torch.errors import count
from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.tables.cells import is_fraction, is_number, is_value
from nlap_torch.readers.tables.table import NAMING_DISTINCT_SHARE, Rows, column, text_columns
from nlap_torch.readers.weights import is_time, plain_name

if TYPE_CHECKING:
    import pandas as pd

# It matches an empty name too.
_NAME_OF_LABELS = re.compile(
    r"(.*id|index|genes?|probes?(et)?|names?|samples?|rows?|labels?|subjects?)?"
)
_ROWS_TO_FIND_FRACTIONS = 20
_MOST_ANNOTATIONS_NAMED = 5
# NumPy's letters for booleans, signed and unsigned integers, and floats.
_NUMERIC_KINDS = "biuf"


class ColumnRoles(NamedTuple):
    """Positions in a row, from 0. A column that is neither is an annotation, and is left out."""

    label: int | None
    values: list[int]


def column_roles(
    body: Rows, header: list[str] | None, width: int, options: ReadOptions, notes: list[str]
) -> ColumnRoles:
    """The roles in a table of text. Any column of words but the labels is an annotation."""
    texts = text_columns(body, width)
    label = _label_column(body, header, texts, options, notes)
    annotations = [index for index in texts if index != label]
    if annotations:
        notes.append(_note_on_annotations(annotations, header))
    values = [index for index in range(width) if index != label and index not in annotations]
    return ColumnRoles(label, values)


def label_column_of_frame(frame: "pd.DataFrame") -> int | None:
    """A frame's only column of text, if it differs in each row and leaves two columns of values."""
    texts = [index for index, dtype in enumerate(frame.dtypes) if dtype.kind not in _NUMERIC_KINDS]
    if len(texts) == 1 and frame.iloc[:, texts[0]].is_unique and len(frame.columns) > 2:
        return texts[0]
    return None


def _note_on_annotations(annotations: list[int], header: list[str] | None) -> str:
    names = [
        repr(header[index]) if header and header[index] else str(index + 1)
        for index in annotations[:_MOST_ANNOTATIONS_NAMED]
    ]
    return f"{count(len(annotations), 'text column')} left out: {', '.join(names)}"


def _label_column(
    body: Rows, header: list[str] | None, texts: list[int], options: ReadOptions, notes: list[str]
) -> int | None:
    """The first of these rules that applies decides."""
    options.used.add("row_labels")
    if options.row_labels:
        return 0 if options.row_labels == "yes" else None

    for index in [*texts, 0]:
        if header and _repeats_header(body, header, index):
            return index

    has_corner = header is not None and _has_corner(body, header, texts)
    if texts and (texts[0] == 0 or not has_corner):
        return _best_text_column(body, texts)

    first_column = column(body, 0)
    if _is_about_half_words(first_column):
        return 0
    if not header:
        return None
    if has_corner and (not header[0] or all(map(is_whole, first_column))):
        return 0
    if _starts_with_ids(body, header[0]):
        notes.append(
            f"the column {header[0]!r} taken as the rows' labels (--row-labels no keeps it)"
        )
        return 0
    return None


def _repeats_header(body: Rows, header: list[str], index: int) -> bool:
    """Whether each row has the name of another column here, as in a labelled square matrix."""
    labels = set(column(body, index))
    other_names = set(header[:index] + header[index + 1 :])
    return len(labels) == len(body) and labels <= other_names


def _has_corner(body: Rows, header: list[str], texts: list[int]) -> bool:
    """Whether the first column has no name, or is one too many for a square matrix."""
    return not header[0] or len(header) - len(texts) == len(body) + 1


def _best_text_column(body: Rows, texts: list[int]) -> int:
    """The first with a name for nearly every row, or else the first."""
    for index in texts:
        if len(set(column(body, index))) > NAMING_DISTINCT_SHARE * len(body):
            return index
    return texts[0]


def _is_about_half_words(cells: list[str]) -> bool:
    """Whether it has a word, and no clear majority of numbers."""
    numbers = sum(map(is_number, cells))
    others = len(cells) - numbers
    return not all(map(is_value, cells)) and numbers <= others + 1


def _starts_with_ids(body: Rows, name: str) -> bool:
    """Whether a first column of numbers identifies the rows, by its name or by its contents."""
    cells = column(body, 0)
    if len(set(cells)) < NAMING_DISTINCT_SHARE * len(body):
        return False
    if _NAME_OF_LABELS.fullmatch(plain_name(name)) or is_time(name, cells):
        return True
    if not all(cell.isdecimal() for cell in cells):
        return False
    entries = [cell for row in body[:_ROWS_TO_FIND_FRACTIONS] for cell in row[1:]]
    if any(map(is_fraction, entries)):
        return True
    return all(later == earlier + 1 for earlier, later in pairwise(map(int, cells)))
