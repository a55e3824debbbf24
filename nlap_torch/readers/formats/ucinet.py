"""UCINET's DL: a header, which `ucinet_header` reads, and then a matrix or a list.

    DL N=3              DL N=3 FORMAT=EDGELIST1         DL N=3 FORMAT=NODELIST1
    LABELS: a, b, c     LABELS EMBEDDED                 DATA:
    DATA:               DATA:                           1 2 3
    0 1 2               a b 1                           2 1
    1 0 0               a c 2
    2 0 0

A matrix may be whole or one half, and its lines may break anywhere. A line of an edge list has two
vertices and perhaps a weight, and one of a node list has a vertex and all its neighbours. A file
may hold several matrices one after another, or several lists with a line `!` between them.
"""

import re
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.arcs import Arc
from nlap_torch.readers.formats.ucinet_header import (
    MATRIX_LAYOUTS,
    NODE_LIST_LAYOUTS,
    TWO_MODE_LAYOUTS,
    Dimension,
    Header,
    UcinetLayout,
    read_header,
    split_cells,
)
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid, Row, numbered_edges
from nlap_torch.readers.selection import choose
from nlap_torch.readers.tables.cells import Numbers

_FENCE = re.compile(r"```\w*")
_DATA_KEYWORD = re.compile(r"\bdata\s*:", re.IGNORECASE)
_SEPARATOR = "!"


def parse(content: bytes, options: ReadOptions) -> Edges | Grid:
    header_text, rows = _split_at_data(content)
    header = read_header(header_text, options)
    index, notes = _choose_matrix(header, rows, options)

    parsed: Edges | Grid
    if header.layout in MATRIX_LAYOUTS:
        parsed = _read_matrix(header, rows, index, options)
    else:
        parsed = _read_list(header, _rows_of_list(rows, index, header.matrices), options)
    parsed.notes += notes
    return parsed


def _split_at_data(content: bytes) -> tuple[str, list[Row]]:
    """The header's text, and the rows of the data."""
    text = _FENCE.sub("", content.decode())
    keyword = _DATA_KEYWORD.search(text)
    if not keyword:
        raise NlapError("it has no `DATA:` line. It may be truncated.")
    header_text = text[: keyword.start()]
    first_line = header_text.count("\n") + 1
    rows = []
    for line, row_text in enumerate(text[keyword.end() :].split("\n"), start=first_line):
        cells = split_cells(row_text)
        if cells:
            rows.append((line, cells))
    return header_text, rows


def _choose_matrix(header: Header, rows: list[Row], options: ReadOptions) -> tuple[int, list[str]]:
    """The position of the matrix or list to read, and a note if there was a choice."""
    if header.matrices <= 1:
        return 0, []
    # The count may be absurd. Each matrix takes at least a byte, and no more are offered than rows.
    options.limit_bytes(header.matrices)
    numbers = range(1, min(header.matrices, len(rows)) + 1)
    names = header.matrix_labels or [str(number) for number in numbers]
    sizes = dict.fromkeys(names, f"{header.rows.size} × {header.columns.size}")
    name = choose(sizes, [], "matrix", options)
    return names.index(name), [f"matrix {name!r}"]


def _read_matrix(header: Header, rows: list[Row], index: int, options: ReadOptions) -> Grid:
    two_mode = _may_have_two_modes(header)
    _refuse_truncation(header, rows)
    written = _written_entries(header, with_diagonal=two_mode or not header.diagonal_absent)
    unread = iter(_cells_of_matrix(header, rows, written, index))

    # Embedded labels come first for all the columns, and then at the start of each row.
    m, n = written.shape
    column_labels = header.columns.labels
    if header.columns.embedded:
        column_labels = [cell for _, cell in islice(unread, n)]
    embedded_labels = []
    numbers = Numbers(options)
    values = np.zeros((m, n))
    for row in range(m):
        if header.rows.embedded:
            _, label = next(unread)
            embedded_labels.append(label)
        entries = islice(unread, written[row].sum())
        values[row, written[row]] = [numbers.read(cell, line) for line, cell in entries]
    row_labels = embedded_labels or header.rows.labels

    if header.any_embedded and row_labels == column_labels:
        two_mode = False
    return Grid(
        values,
        rows=as_labels(row_labels) if row_labels else np.arange(1, m + 1),
        columns=as_labels(column_labels) if column_labels else np.arange(1, n + 1),
        two_mode=two_mode,
    )


def _may_have_two_modes(header: Header) -> bool:
    """NR and NC may also describe a square matrix of one mode. Embedded labels are yet to show."""
    if not header.rectangular:
        return False
    if header.any_embedded:
        return True
    return header.rows.size != header.columns.size or header.rows.labels != header.columns.labels


def _refuse_truncation(header: Header, rows: list[Row]) -> None:
    """Before room is made for it. The shortest layout is one half without the diagonal."""
    m = header.rows.size
    n = header.columns.size
    cells = sum(len(cells) for _, cells in rows)
    if 2 * cells < m * (n - 1):
        raise NlapError(f"it declares {m} × {n} entries and is too short for them. Fetch it again.")


def _written_entries(header: Header, with_diagonal: bool) -> np.ndarray:
    """A mask of the entries that the file spells out."""
    shape = (header.rows.size, header.columns.size)
    if header.layout is UcinetLayout.LOWER_HALF:
        written = np.tri(*shape, dtype=bool)
    elif header.layout is UcinetLayout.UPPER_HALF:
        written = np.tri(*shape, dtype=bool).T
    else:
        written = np.ones(shape, bool)
    if not with_diagonal:
        written = written & ~np.eye(*shape, dtype=bool)
    return written


def _cells_of_matrix(
    header: Header, rows: list[Row], written: np.ndarray, index: int
) -> list[tuple[int, str]]:
    """One matrix's values and embedded labels in a single run, each with its line's number."""
    cells = [(line, cell) for line, row in rows for cell in row if cell != _SEPARATOR]
    m, n = written.shape
    per_matrix = int(written.sum())
    if header.rows.embedded:
        per_matrix += m
    if header.columns.embedded:
        per_matrix += n
    declared = per_matrix * header.matrices
    if len(cells) != declared:
        raise NlapError(f"it has {len(cells):,} values where {declared:,} are declared. Check it.")
    return cells[index * per_matrix : (index + 1) * per_matrix]


def _rows_of_list(rows: list[Row], index: int, declared: int) -> list[Row]:
    """The rows of one of the `declared` lists."""
    lists: list[list[Row]] = [[]]
    for row in rows:
        _, cells = row
        if cells == [_SEPARATOR]:
            lists.append([])
        else:
            lists[-1].append(row)
    # A separator after the last list starts no other.
    ends_with_separator = len(lists) == declared + 1 and not lists[-1]
    if len(lists) != declared and not ends_with_separator:
        raise NlapError(
            f"it declares {declared} relations, which `!` lines must separate. Check it."
        )
    return lists[index]


@dataclass
class _End:
    """The vertices at one end of a list's edges. They start at `offset` among all the vertices."""

    axis: Dimension
    positions: dict[str, int]
    offset: int = 0

    def position(self, cell: str, line: int) -> int:
        """A cell is a vertex's number from 1, or else a label, which may be new."""
        if cell.isdecimal() and not self.axis.embedded:
            position = int(cell) - 1
        else:
            position = self.positions.setdefault(cell, len(self.positions))
        if not 0 <= position < self.axis.size:
            raise LineError(
                line, f"{cell[:40]!r} is not among the {self.axis.size} declared vertices."
            )
        return self.offset + position

    def labels(self) -> list[str]:
        """Vertices that never got a label go by their numbers."""
        unlabelled = range(len(self.positions), self.axis.size)
        return [*self.positions, *(str(position + 1) for position in unlabelled)]


def _read_list(header: Header, rows: list[Row], options: ReadOptions) -> Edges:
    two_mode = header.layout in TWO_MODE_LAYOUTS
    sources = _End(header.rows, _declared_positions(header.rows))
    if two_mode:
        targets = _End(header.columns, _declared_positions(header.columns), offset=header.rows.size)
    else:
        targets = _End(header.columns, sources.positions)

    if header.layout in NODE_LIST_LAYOUTS:
        arcs = _node_list_arcs(rows, sources, targets)
    else:
        arcs = _edge_list_arcs(rows, sources, targets, Numbers(options))

    labels = sources.labels()
    if two_mode:
        labels += targets.labels()
    return numbered_edges(as_labels(labels), arcs, split=targets.offset)


def _declared_positions(axis: Dimension) -> dict[str, int]:
    return {label: position for position, label in enumerate(axis.labels or ())}


def _node_list_arcs(rows: list[Row], sources: _End, targets: _End) -> list[Arc]:
    arcs: list[Arc] = []
    for line, cells in rows:
        source = sources.position(cells[0], line)
        for cell in cells[1:]:
            arcs.append((source, targets.position(cell, line), None))
    return arcs


def _edge_list_arcs(rows: list[Row], sources: _End, targets: _End, numbers: Numbers) -> list[Arc]:
    arcs: list[Arc] = []
    for line, cells in rows:
        source = sources.position(cells[0], line)
        if len(cells) == 1:  # A vertex with no edge.
            continue
        if len(cells) > 3:
            raise LineError(
                line, "expected two vertices and perhaps a weight. Quote names with spaces."
            )
        target = targets.position(cells[1], line)
        weight = numbers.read(cells[2], line) if len(cells) == 3 else None
        arcs.append((source, target, weight))
    return arcs
