"""Where an edge list's rows start, below any titles and header, and which columns to read."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Row
from nlap_torch.readers.tables.advice import column, overlap, shown, which_columns
from nlap_torch.readers.tables.cells import filled, is_number, is_value
from nlap_torch.readers.tables.columns import named_ends, numbered_columns
from nlap_torch.readers.tables.matrix import text_columns
from nlap_torch.readers.weights import is_time

_HEADER_WITHIN = 20


class Layout(NamedTuple):
    """`first` is the position of the first edge among the rows."""

    first: int
    ends: tuple[int, ...]
    header: list[str] | None


def find_layout(head: list[Row], options: ReadOptions, konect: bool) -> Layout:
    """From the first rows of the table."""
    return _from_names(head, options) or _from_shape(head, options, konect)


def header_or_edge(row: Row, head: list[Row]) -> NlapError:
    """The question that only the user can answer."""
    question = f"{row[1][:3]} may be a header or an edge. Pass --header yes or --header no."
    return shown(LineError(row[0], question), [cells for line, cells in head if line >= row[0]])


def with_row_names(head: list[Row], quoted: bool) -> list[Row]:
    """R's `write.table` leaves the header one cell short, since its row names have none."""
    for position, (line, cells) in enumerate(head[:_HEADER_WITHIN]):
        body = [row for _, row in head[position + 1 :]]
        if (
            len(cells) < 2
            or {len(row) for row in body} != {len(cells) + 1}
            or any(map(is_value, cells))
        ):
            continue
        names, known = column(body, 0), named_ends(cells, ReadOptions()) is not None
        counting = names == [str(i + 1) for i in range(len(names))]
        apart = all(map(str.isdigit, names)) if quoted else not overlap(names, column(body, 1))
        named = (counting and len(body) > 9) or ((counting or apart) and (known or quoted))
        if named and len(set(names)) == len(names) and any(row[-1] for row in body):
            return [*head[:position], (line, ["", *cells]), *head[position + 1 :]]
    return head


def _from_names(head: list[Row], options: ReadOptions) -> Layout | None:
    for position, (_, cells) in enumerate(head[:_HEADER_WITHIN] if options.header != "no" else []):
        ends = named_ends(cells, options)
        # Vertices, too, can be called u and v, or node1 and node2.
        if ends and (options.columns or options.header == "yes" or not _is_edge(cells, ends, head)):
            return Layout(position + 1, ends, cells)
    return None


def _is_edge(cells: list[str], ends: Sequence[int], head: list[Row]) -> bool:
    """Whether other rows use both of its names."""
    names = {cell for _, row in head if row != cells for cell in row}
    return len(cells) > max(ends[:2]) and {cells[end] for end in ends[:2]} <= names - {""}


def _from_shape(head: list[Row], options: ReadOptions, konect: bool) -> Layout:
    body = [cells for _, cells in head[(len(head) + 1) // 3 :]]
    width = Counter(map(filled, body)).most_common(1)[0][0]
    if width < 2:
        raise LineError(
            head[-1][0],
            "expected an edge or a matrix row, found one column. Check the file, or pass "
            "--delimiter.",
        )
    body = [cells for cells in body if filled(cells) == width]
    # A column of names may be mostly "-", so missing values say nothing about its kind.
    texts = text_columns(body, width)
    numeric = [i not in texts and any(map(is_number, column(body, i))) for i in range(width)]

    def is_data(cells: list[str]) -> bool:
        if filled(cells) < width:
            return not is_number(cells[0]) and _is_edge(cells, (0, 1), head)
        return all(is_value(cell) for cell, number in zip(cells, numeric, strict=False) if number)

    wide = [i for i, (_, cells) in enumerate(head) if filled(cells) >= width or is_data(cells)]
    first = next((i for i in wide if is_data(head[i][1]) or options.header == "no"), wide[0])
    if options.header == "yes":
        first = max(first, wide[0] + 1)
    header = head[first - 1][1] if first - 1 in wide else None
    if header and not options.header and len(header) == width and any(map(is_number, header[:2])):
        raise header_or_edge(head[first - 1], head)
    if options.columns:
        return Layout(first, numbered_columns(options, width), header)
    body = [cells for _, cells in head[first:]]
    ends = (0, 1) if konect else _ends_by_content(header, body, numeric)
    if ends is None:
        raise which_columns(header, body or [head[-1][1]])
    return Layout(first, ends, header)


def _ends_by_content(
    header: list[str] | None, body: list[list[str]], numeric: list[bool]
) -> tuple[int, ...] | None:
    """Two columns of one kind, after any row numbers or times, and then only numbers or times."""
    width = len(numeric)
    if not body:
        return 0, 1
    columns, names = [column(body, i) for i in range(width)], (header or []) + [""] * width
    if width == 2:
        return (0, 1) if not header or all(header[:2]) else None
    times = [is_time(name, cells) for name, cells in zip(names, columns, strict=False)]
    # A blank name is the index column of pandas or R.
    first = int(bool(header and not header[0]) or times[0] > times[1] or _counts_time(*columns[:3]))
    pair, rest = (first, first + 1), range(first + 2, width)
    shared = overlap(*(columns[i] for i in pair))
    if times[first] != times[first + 1] or numeric[first] != numeric[first + 1]:
        return None
    # Columns 2 and 3 may look more like the vertices than 1 and 2 do.
    later = set(columns[1]) & set(columns[2]), set(columns[1]) | set(columns[2])
    if not first and shared < 0.05 and 2 * len(later[0]) > len(later[1]):
        return None
    measures = sum(numeric[i] and not times[i] for i in rest)
    words = sum(not (numeric[i] or times[i]) for i in rest)
    sure = not (words and shared < 0.2) and (measures <= 1 or not numeric[first])
    return pair if sure else None


def _counts_time(first: list[str], second: list[str], third: list[str]) -> bool:
    """Contact logs often run time, vertex, vertex, with no header to say so."""
    if not all(cell.replace(".", "", 1).isdecimal() for cell in first):
        return False
    moments = list(map(float, first))
    alike = overlap(second, third) > 0.5 and not any(
        u == v for u, v in zip(second, third, strict=False)
    )
    apart = len(set(first) & set(second)) < 0.1 * len(set(first))
    return alike and apart and moments == sorted(moments)
