"""Which columns of an edge list hold the two ends, when no header names them."""

from nlap_torch.readers.meaning.graphs import FEWEST_PAIRS_TO_JUDGE, NEARLY_COMPLETE
from nlap_torch.readers.tables.cells import padded
from nlap_torch.readers.tables.columns import Columns
from nlap_torch.readers.tables.table import SAME_NAMES_OVERLAP, Rows, column, overlap
from nlap_torch.readers.weights import is_time

# Two columns whose `overlap` is below this have next to no names in common.
_UNRELATED_OVERLAP = 0.05
# Two columns that share over this much of their names are very likely the ends.
_CLOSELY_RELATED = 0.5
# A clock shares fewer than this part of its values with a column of vertices.
_CLOCK_OVERLAP = 0.1


def ends_by_content(header: list[str] | None, body: Rows, numeric: list[bool]) -> Columns | None:
    """Two columns of one kind, after any row numbers or times. None if that is in doubt.

    Args:
        header: The columns' names, if they have any.
        body: The first edges.
        numeric: For each column, whether it holds numbers.
    """
    width = len(numeric)
    if width == 2:
        has_index_column = header and not all(header[:2])
        return None if has_index_column else Columns(source=0, target=1)

    cells = [column(body, index) for index in range(width)]
    names = padded(header or [], width)
    timed = [is_time(names[index], cells[index]) for index in range(width)]
    # pandas and R leave their index column without a name.
    starts_with_index = bool(header) and not names[0]
    *keys, last = range(starts_with_index, width)
    if len(keys) == 2 and numeric[last] and is_crossed(*(cells[key] for key in keys)):
        return Columns(*keys)
    starts_with_time = timed[0] and not timed[1]
    source = 1 if starts_with_index or starts_with_time or _starts_with_clock(cells) else 0
    target = source + 1

    if timed[source] != timed[target] or numeric[source] != numeric[target]:
        return None
    if source == 0 and _second_and_third_fit_better(cells):
        return None
    others = [index for index in range(target + 1, width) if not timed[index]]
    measures = sum(numeric[index] for index in others)
    # Another column of words could be an end, unless these two clearly belong together.
    has_other_words = measures < len(others)
    if has_other_words and overlap(cells[source], cells[target]) < SAME_NAMES_OVERLAP:
        return None
    # Numbers, with more after them than a weight, could be a matrix.
    if numeric[source] and measures > 1:
        return None
    return Columns(source, target)


def is_crossed(first: list[str], second: list[str]) -> bool:
    """Whether most names of one column come once with each of the other, as in a long table."""
    pairs = set(zip(first, second, strict=False))
    if len(pairs) < max(len(first), FEWEST_PAIRS_TO_JUDGE):
        return False
    return len(pairs) >= NEARLY_COMPLETE * len(set(first)) * len(set(second))


def _starts_with_clock(columns: list[list[str]]) -> bool:
    """Contact logs often run time, vertex, vertex, with no header to say so."""
    clock, sources, targets = columns[:3]
    if not all(cell.replace(".", "", 1).isdecimal() for cell in clock):
        return False
    moments = [float(cell) for cell in clock]
    if moments != sorted(moments):
        return False
    has_loop = any(source == target for source, target in zip(sources, targets, strict=False))
    if has_loop or overlap(sources, targets) <= _CLOSELY_RELATED:
        return False
    return len(set(clock) & set(sources)) < _CLOCK_OVERLAP * len(set(clock))


def _second_and_third_fit_better(columns: list[list[str]]) -> bool:
    first, second, third = columns[:3]
    in_both = set(second) & set(third)
    in_either = set(second) | set(third)
    later_are_related = len(in_both) > _CLOSELY_RELATED * len(in_either)
    return later_are_related and overlap(first, second) < _UNRELATED_OVERLAP
