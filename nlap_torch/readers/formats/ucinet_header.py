"""The header of a UCINET DL file, which is all that comes before `DATA:`.

    DL N=3                  or NR=3 NC=5 for rows and columns; NM=2 for two matrices
    FORMAT=LOWERHALF        one of the layouts below; a full matrix by default
    DIAGONAL=ABSENT
    LABELS: a, b, "c d"     or ROW, COLUMN, LEVEL or MATRIX LABELS
    LABELS EMBEDDED         they are among the data; also for ROW or COLUMN alone

Case does not matter, and neither do line breaks, commas and equals signs.
"""

import re
from dataclasses import dataclass
from enum import StrEnum

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.tables.cells import words


class UcinetLayout(StrEnum):
    """The values of FORMAT. A list's digit is its number of modes."""

    FULL_MATRIX = "fullmatrix"
    LOWER_HALF = "lowerhalf"
    UPPER_HALF = "upperhalf"
    EDGE_LIST_1 = "edgelist1"
    EDGE_LIST_2 = "edgelist2"
    NODE_LIST_1 = "nodelist1"
    NODE_LIST_2 = "nodelist2"


MATRIX_LAYOUTS = (UcinetLayout.FULL_MATRIX, UcinetLayout.LOWER_HALF, UcinetLayout.UPPER_HALF)
NODE_LIST_LAYOUTS = (UcinetLayout.NODE_LIST_1, UcinetLayout.NODE_LIST_2)
TWO_MODE_LAYOUTS = (UcinetLayout.EDGE_LIST_2, UcinetLayout.NODE_LIST_2)
_LAYOUT_NAMES = {layout.value: layout for layout in UcinetLayout} | {
    "fm": UcinetLayout.FULL_MATRIX,
    "lh": UcinetLayout.LOWER_HALF,
    "uh": UcinetLayout.UPPER_HALF,
    "el1": UcinetLayout.EDGE_LIST_1,
    "el2": UcinetLayout.EDGE_LIST_2,
    "nl1": UcinetLayout.NODE_LIST_1,
    "nl2": UcinetLayout.NODE_LIST_2,
}

_SIZE = re.compile(r"\b(n[rcm]?)\s*[=\s]\s*(\d+)", re.IGNORECASE)
_FORMAT = re.compile(r"format\s*[=\s]\s*(\w+)", re.IGNORECASE)
_NO_DIAGONAL = re.compile(r"diag\w*\s*[=\s]\s*(absent|no)", re.IGNORECASE)
_LABELS = re.compile(r"\b(?:(row|col|column|level|matrix)\s+)?labels\s*:", re.IGNORECASE)
_EMBEDDED = re.compile(r"\b(?:(row|col|column)\s+)?labels\s*[:=]?\s*embedded\s*:?", re.IGNORECASE)
_QUOTED_OR_COMMA = re.compile(r'(?P<quoted>"[^"]*")|,')
# What labels are of, if LABELS has no word before it.
_BOTH_AXES = "both"


@dataclass(frozen=True)
class Dimension:
    """The rows or the columns. `labels` are the header's, and `embedded` ones are in the data."""

    size: int
    labels: list[str] | None
    embedded: bool


@dataclass(frozen=True)
class Header:
    """`rectangular` says that the size was given as NR and NC. `matrices` is NM."""

    layout: UcinetLayout
    rows: Dimension
    columns: Dimension
    rectangular: bool
    diagonal_absent: bool
    matrices: int
    matrix_labels: list[str] | None

    @property
    def any_embedded(self) -> bool:
        return self.rows.embedded or self.columns.embedded


def read_header(text: str, options: ReadOptions) -> Header:
    """What the header says, once it is known to agree with itself."""
    embedded = {_subject(word) for word in _EMBEDDED.findall(text)}
    settings, labels = _split_off_labels(_EMBEDDED.sub("", text))
    sizes = {key.lower(): int(value) for key, value in _SIZE.findall(settings)}

    def axis(subject: str, size_key: str) -> Dimension:
        return Dimension(
            size=sizes.get(size_key, sizes.get("n", 0)),
            labels=labels.get(subject, labels.get(_BOTH_AXES)),
            embedded=subject in embedded or _BOTH_AXES in embedded,
        )

    rows = axis("row", "nr")
    columns = axis("column", "nc")
    options.limit_vertices(max(rows.size, columns.size))
    declared = _FORMAT.search(settings)
    layout = _LAYOUT_NAMES.get(declared[1].lower()) if declared else UcinetLayout.FULL_MATRIX
    if layout is None or rows.size == 0 or columns.size == 0:
        raise NlapError(f"it needs N, or NR and NC, and a FORMAT among {', '.join(UcinetLayout)}.")
    if any(side.labels and len(side.labels) != side.size for side in (rows, columns)):
        raise NlapError(
            f"its labels are not {rows.size} for the rows and {columns.size} for the columns. "
            "Quote those with spaces."
        )
    return Header(
        layout=layout,
        rows=rows,
        columns=columns,
        rectangular="nr" in sizes,
        diagonal_absent=_NO_DIAGONAL.search(settings) is not None,
        matrices=sizes.get("nm", 1),
        matrix_labels=labels.get("level", labels.get("matrix")),
    )


def split_cells(text: str) -> list[str]:
    """Split at white space and at commas, keeping quoted names whole."""
    return words(_QUOTED_OR_COMMA.sub(lambda found: found["quoted"] or " ", text))


def _split_off_labels(text: str) -> tuple[str, dict[str, list[str]]]:
    """The text before any list of labels, and each list by what it labels."""
    settings, *pieces = _LABELS.split(text)
    labels = {}
    for word, listing in zip(pieces[::2], pieces[1::2], strict=True):
        labels[_subject(word)] = split_cells(listing)
    return settings, labels


def _subject(word_before_labels: str | None) -> str:
    if not word_before_labels:
        return _BOTH_AXES
    subject = word_before_labels.lower()
    return "column" if subject == "col" else subject
