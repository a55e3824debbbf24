"""Tell an edge list from a matrix. The first of `_RULES` that applies decides."""

from collections.abc import Callable
from functools import cached_property
from statistics import median, mode

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.options import ReadOptions, Shape
from nlap_torch.readers.roles.annotations import FEATURE_COUNTS
from nlap_torch.readers.tables.advice import (
    could_be_vertices,
    refuse_answers_in_words,
    showing_rows,
    which_columns,
)
from nlap_torch.readers.tables.cells import is_measurement, is_number, is_value, typical_size
from nlap_torch.readers.tables.columns import named_ends
from nlap_torch.readers.tables.table import (
    HEADER_WITHIN,
    SAME_NAMES_OVERLAP,
    Rows,
    column,
    names_each_row,
    overlap,
    stem,
    text_columns,
)
from nlap_torch.readers.weights import SAMPLE_SIZE, are_times, plain_name

ROWS_TO_TELL_SHAPE = 60
# Every cell of the head is tested by several rules, so a wide table's head has fewer rows.
_MOST_CELLS_IN_HEAD = 40_000
# Two ends, a weight and a time. Wider rows of numbers are a matrix's.
_WIDEST_EDGE = 4
# A log may have one more column, unless it starts with the time, as a table of series does too.
_WIDEST_LOG = 5
# Up to this width, rows of numbers with no header may still be edges with attributes.
_WIDEST_WITH_ATTRIBUTES = 10
# Two columns that agree in this share of the rows are two names for a row, and no edge's ends.
_SYNONYM_SHARE = 0.1
# Two columns that share fewer names than this may do so by accident.
_FEWEST_SHARED_NAMES = 3
# Columns of numbers are alike if their typical sizes are within this factor of the middle one.
_ALIKE_WITHIN = 3
# So many such columns are a table's values, and no edge's attributes. Beside labels fewer will do.
_FEWEST_ALIKE = 4
# These name an edge's ends and nothing else, as pre and post or from and to may.
_PLAINLY_ENDS = ("source", "src", "node", "vertex", "sender")
_DEFAULT_STEMS = ("v", "x", "c", "f", "var", "col", "column", "field", "unnamed")


class _Evidence:
    """What the rules look at.

    Attributes:
        head: The first rows, with any titles and header.
        body: The later half of them, which is taken to be data.
        width: The body's usual width, without empty columns on the right.
        texts: The columns that hold words.
    """

    def __init__(self, rows: Rows, options: ReadOptions) -> None:
        self.options = options
        self.head = rows[:ROWS_TO_TELL_SHAPE]
        self.body = rows[len(self.head) // 2 :]
        self.width = mode(map(len, self.body))
        while self.width > 1 and not any(column(self.body, self.width - 1)):
            self.width -= 1
        self.texts = text_columns(self.body, self.width)

    @cached_property
    def levels(self) -> dict[int, float]:
        """The typical size of each column of numbers that are not times."""
        levels = {}
        for index in set(range(self.width)) - set(self.texts):
            cells = column(self.body, index)[:ROWS_TO_TELL_SHAPE]
            if any(map(is_number, cells)) and not are_times(cells):
                levels[index] = typical_size(cells)
        return levels

    @cached_property
    def alike(self) -> set[int]:
        """Those that are of about one size."""
        middle = median(self.levels.values()) if self.levels else 0
        bounds = (middle / _ALIKE_WITHIN, middle * _ALIKE_WITHIN)
        return {index for index, level in self.levels.items() if bounds[0] <= level <= bounds[1]}

    @property
    def has_labels(self) -> bool:
        """Whether the first column has a word for each row."""
        return 0 in self.texts and names_each_row(column(self.body, 0))

    @cached_property
    def numeric_rows(self) -> Rows:
        """The head's full rows that have no word in them."""
        full = [cells for cells in self.head if len(cells) >= self.width]
        return [cells[: self.width] for cells in full if all(map(is_value, cells))]

    @property
    def possible_ends(self) -> list[str]:
        """The cells of `numeric_rows` that would be vertices in an edge list."""
        return [cell for cells in self.numeric_rows for cell in cells[:2]]


def rows_in_head(width: int) -> int:
    """How many of a table's first rows the guesses are made from."""
    return max(ROWS_TO_TELL_SHAPE, min(SAMPLE_SIZE, _MOST_CELLS_IN_HEAD // max(width, 1)))


def shape_of(rows: Rows, options: ReadOptions) -> Shape:
    """What a table that starts with these rows holds, by the flags or else by the rules."""
    if options.table_shape:
        return options.table_shape
    if options.columns:
        return Shape.EDGE_LIST
    if options.raw:
        return Shape.MATRIX
    evidence = _Evidence(rows, options)
    if not _header_names_two_ends(evidence):
        refuse_answers_in_words(evidence.head, evidence.body, evidence.width)
    for applies, shape in _RULES.items():
        if not applies(evidence):
            continue
        if shape is None:
            raise which_columns(None, rows)
        return shape
    raise _matrix_or_edges(evidence)


def _has_one_column(table: _Evidence) -> bool:
    return table.width < 2


def _is_half_text(table: _Evidence) -> bool:
    return _has_text_after_first_column(table) and 2 * len(table.texts) >= table.width


def _header_repeats_row_labels(table: _Evidence) -> bool:
    """Some row lists the names that start the rows below it, as in a labelled square matrix."""
    if _is_half_text(table):
        return False
    label_column = table.texts[0] if table.texts else 0
    for position, cells in enumerate(table.head[:HEADER_WITHIN]):
        labels = column(table.head[position + 1 :], label_column)
        names = [cell for cell in cells if cell]
        lists_each_label = len(set(labels) & set(names)) == len(labels)
        # The corner may hold one name more.
        lists_little_else = len(labels) >= max(2, len(names) - 1)
        if lists_each_label and lists_little_else and not all(map(is_number, cells)):
            return True
    return False


def _is_of_feature_counts(table: _Evidence) -> bool:
    return any(cells[: len(FEATURE_COUNTS)] == FEATURE_COUNTS for cells in table.head)


def _header_names_two_ends(table: _Evidence) -> bool:
    for cells in table.head[:HEADER_WITHIN]:
        columns = named_ends(cells, table.options)
        if columns:
            return not _are_values(table, columns.ends, cells)
    return False


def _are_values(table: _Evidence, ends: tuple[int, int], header: list[str]) -> bool:
    """Whether two columns are named like an edge's ends, but are two samples among others."""
    names = [plain_name(name) for name in header]
    first = names[ends[0]]
    if first.startswith(_PLAINLY_ENDS) or "weight" in names:
        return False
    if not all(index in table.levels for index in ends):
        return False
    cells = [cell for index in ends for cell in column(table.body, index)]
    if any(map(is_measurement, cells)):
        return table.width > 2
    may_be_narrow = table.has_labels and not first.startswith("from")
    fewest = len(ends) + 1 if may_be_narrow else _FEWEST_ALIKE + 1
    return set(ends) <= table.alike and len(table.alike) >= max(fewest, len(table.levels) / 2)


def _has_values_and_annotations(table: _Evidence) -> bool:
    """Its text columns name and describe the rows, and do not look like an edge's ends."""
    texts = [column(table.body, index) for index in table.texts]
    if not _has_text_after_first_column(table) or (len(texts) > 1 and _look_like_ends(*texts[:2])):
        return False
    is_mostly_numbers = _is_wide(table) and not _is_half_text(table)
    if any(map(names_each_row, texts)) and is_mostly_numbers:
        return True
    if table.has_labels:
        return _names_samples(table)
    measured = [
        index for index in table.levels if any(map(is_measurement, column(table.body, index)))
    ]
    has_values = max(len(table.alike), len(measured) + 1) >= _FEWEST_ALIKE
    return has_values and (len(texts) == 1 or names_each_row(column(table.body, 0)))


def _names_samples(table: _Evidence) -> bool:
    """A header names several columns that are alike. Two could be an edge's x and y, though."""
    headers = (cells for cells in table.head[:HEADER_WITHIN] if not any(map(is_number, cells)))
    header = next((cells for cells in headers if len(cells) >= table.width), None)
    if header is None or len(table.alike) < 2:
        return False
    return len(table.alike) > 2 or len({stem(header[index]) for index in table.alike}) == 1


def _names_a_series(table: _Evidence) -> bool:
    """As in s1, s2, s3. V1, V2, V3 are what R calls any columns."""
    names = [cell for cell in table.head[0] if not is_value(cell)]
    stems = {plain_name(stem(name)) for name in names}
    is_a_series = len(set(names)) == table.width > 2 and len(stems) == 1
    return is_a_series and stems.isdisjoint(_DEFAULT_STEMS)


def _has_text_after_first_column(table: _Evidence) -> bool:
    return any(index > 0 for index in table.texts)


def _is_log(table: _Evidence) -> bool:
    """Two columns of whole numbers beside one of times, with little else."""
    if table.width > _WIDEST_LOG:
        return False
    indices = range(table.width)
    times = [index for index in indices if are_times(column(table.body, index))]
    if len(times) != 1 or (times == [0] and _is_wide(table)):
        return False
    ends = [index for index in indices if index not in times][:2]
    vertices = [cell for index in ends for cell in column(table.body, index)]
    return len(ends) == 2 and all(map(is_whole, vertices))


def _is_wide(table: _Evidence) -> bool:
    return table.width > _WIDEST_EDGE


def _may_be_edges_with_attributes(table: _Evidence) -> bool:
    """There is no header, and the first two columns look like ids.

    A table of counts has such numbers in most of its other columns too.
    """
    rows = table.body
    if not _WIDEST_EDGE < table.width <= _WIDEST_WITH_ATTRIBUTES or _has_header(table):
        return False
    columns = [column(rows, index) for index in range(table.width)]
    sources, targets, *attributes = columns
    if not all(map(is_whole, [*sources, *targets])):
        return False
    pairs = [f"{source} {target}" for source, target in zip(sources, targets, strict=False)]
    are_ids = [could_be_vertices("", cells) for cells in (sources, targets)]
    more_ids = sum(could_be_vertices("", cells) for cells in attributes)
    return all(are_ids) and names_each_row(pairs) and 2 * more_ids < len(attributes)


def _has_labels_then_values(table: _Evidence) -> bool:
    """A long table, too, can start with a new name on each line, but beside one and the same."""
    if table.texts != [0] or table.width <= 2 or not table.has_labels:
        return False
    return len(set(column(table.body, 1))) > 1


def _has_measurements_for_ends(table: _Evidence) -> bool:
    return any(map(is_measurement, table.possible_ends))


def _has_only_zeros_and_ones_for_ends(table: _Evidence) -> bool:
    if table.width <= 2 or len(table.numeric_rows) <= 1:
        return False
    return set(table.possible_ends) <= {"0", "1"}


def _is_not_square(table: _Evidence) -> bool:
    return len(table.numeric_rows) != table.width


def _is_symmetric_with_even_diagonal(table: _Evidence) -> bool:
    rows = table.numeric_rows
    transposed = [column(rows, index) for index in range(table.width)]
    return rows == transposed and rows[0][0] == rows[1][1]


def _has_header(table: _Evidence) -> bool:
    """An earlier rule would have taken a header that labels a square matrix."""
    return len(table.numeric_rows) < len(table.head)


def _look_like_ends(first: list[str], second: list[str]) -> bool:
    pairs = [(one, other) for one, other in zip(first, second, strict=False) if one != other]
    if len(pairs) <= (1 - _SYNONYM_SHARE) * len(first):
        return False
    sources, targets = map(list, zip(*pairs, strict=True))
    shared = len(set(sources) & set(targets))
    enough = min(_FEWEST_SHARED_NAMES, len(pairs) // _FEWEST_SHARED_NAMES)
    return overlap(sources, targets) > SAME_NAMES_OVERLAP and shared >= enough


_RULES: dict[Callable[[_Evidence], bool], Shape | None] = {
    _has_one_column: Shape.EDGE_LIST,  # Whose reader says what is wrong with it.
    _is_of_feature_counts: Shape.MATRIX,
    _header_repeats_row_labels: Shape.MATRIX,
    _header_names_two_ends: Shape.EDGE_LIST,
    _has_values_and_annotations: Shape.MATRIX,
    _has_text_after_first_column: Shape.EDGE_LIST,
    # From here on, all is numbers, but perhaps for the first column.
    _is_log: Shape.EDGE_LIST,
    _may_be_edges_with_attributes: None,  # The user is asked.
    _is_wide: Shape.MATRIX,
    _has_labels_then_values: Shape.MATRIX,
    _names_a_series: Shape.MATRIX,
    _has_measurements_for_ends: Shape.MATRIX,
    _has_only_zeros_and_ones_for_ends: Shape.MATRIX,
    _is_not_square: Shape.EDGE_LIST,
    # From here on, it is a tiny square of whole numbers.
    _is_symmetric_with_even_diagonal: Shape.MATRIX,
    _has_header: Shape.EDGE_LIST,
}


def _matrix_or_edges(table: _Evidence) -> NlapError:
    size = table.width
    # With two numbers after the ends, the edge list's reader would ask which columns to take.
    as_edges = "--format edgelist" if size < _WIDEST_EDGE else "--columns 1,2"
    error = NlapError(
        f"{size} rows of {size} whole numbers may be a matrix or {size} edges. "
        f"Pass --format matrix or {as_edges}."
    )
    return showing_rows(error, table.numeric_rows)
