"""For a table that could be read in several ways: show it, and suggest only plausible readings."""

from itertools import combinations
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.tables.cells import MISSING, is_measurement, is_value, padded
from nlap_torch.readers.tables.table import SAME_NAMES_OVERLAP, Rows, TextTable, column, overlap
from nlap_torch.readers.weights import is_time

_SHOWN_ROWS = 4
_SHOWN_COLUMNS = 40
_SHOWN_CHARACTERS = 22
_QUOTED_CELLS = 3
_MOST_SUGGESTED_PAIRS = 3
# Every pair of columns is tried, which takes quadratic time.
_MOST_COLUMNS_TRIED = 100
# A column with few values holds a category, such as the type of an edge. Few is one value for so
# many rows, and never more than the limit.
_ROWS_PER_CATEGORY = 25
_MOST_CATEGORIES = 8
_FEWEST_QUESTIONS = 4
# Names are more use to the reader of a result than ids are.
_SIGNS_OF_READABLE_NAMES = ("name", "symbol")


class _Merit(NamedTuple):
    """How much two columns look like an edge's ends. An earlier field counts for more."""

    share_names: bool
    signs_of_readable_names: int
    are_first_two: bool
    fewest_values: int


def showing_rows(error: NlapError, rows: Rows) -> NlapError:
    """The error with the first rows under it, turned so that each column has a numbered line."""
    rows = rows[:_SHOWN_ROWS]
    width = max(map(len, rows))
    details = []
    for index in range(min(width, _SHOWN_COLUMNS)):
        cells = [cell[:_SHOWN_CHARACTERS].ljust(_SHOWN_CHARACTERS) for cell in column(rows, index)]
        details.append(f"column {index + 1:>2}:  {'  '.join(cells).rstrip()}")
    if width > _SHOWN_COLUMNS:
        details.append(f"and {width - _SHOWN_COLUMNS} more columns")
    error.details = details
    return error


def header_or_edge(head: TextTable, position: int) -> NlapError:
    """Ask what the row at this position is."""
    cells = head.rows[position][:_QUOTED_CELLS]
    question = f"{cells} may be a header or an edge. Pass --header yes or --header no."
    return showing_rows(LineError(head.lines[position], question), head.rows[position:])


def which_columns(header: list[str] | None, body: Rows) -> NlapError:
    """Ask which columns hold the ends, or whether it is a matrix."""
    width = max(map(len, body))
    pairs = _plausible_ends(padded(header or [], width), body, width)
    hints = [f"--columns {source + 1},{target + 1}" for source, target in pairs]
    if width > 2 and all(is_value(cell) for cells in body for cell in cells[1:]):
        hints.append("--format matrix")
    remedy = f"Pass {' or '.join(hints)}." if hints else "No two columns look like vertices."
    error = NlapError(
        f"it has {width} columns, and is not plainly a matrix or an edge list. {remedy}"
    )
    return showing_rows(error, [header, *body] if header else body)


def refuse_answers_in_words(head: Rows, body: Rows, width: int) -> None:
    """The same few words in most columns are a survey's answers, and no edge's ends."""
    columns = [set(column(body, index)) - MISSING for index in range(width)]
    few = [cells for cells in columns if 1 < len(cells) <= _MOST_CATEGORIES]
    answers = sorted(cell for cell in set().union(*few) if not is_value(cell))
    in_words = [cells for cells in few if 2 * len(cells.intersection(answers)) > len(answers)]
    if len(in_words) >= max(_FEWEST_QUESTIONS, width / 2) and len(answers) <= _MOST_CATEGORIES:
        quoted = ", ".join(map(repr, answers[:_QUOTED_CELLS]))
        error = NlapError(f"its cells are words such as {quoted}. Put a number for each word.")
        raise showing_rows(error, head)


def _plausible_ends(names: list[str], body: Rows, width: int) -> list[tuple[int, int]]:
    """The best few pairs of columns. If any pair shares its names, only such pairs."""
    columns = [column(body, index) for index in range(min(width, _MOST_COLUMNS_TRIED))]
    candidates = [
        index for index, cells in enumerate(columns) if could_be_vertices(names[index], cells)
    ]
    merits = {}
    for pair in combinations(candidates, 2):
        merit = _merit_of(pair, names, columns)
        if merit:
            merits[pair] = merit
    best = sorted(merits, key=lambda pair: merits[pair], reverse=True)[:_MOST_SUGGESTED_PAIRS]
    return [pair for pair in best if merits[pair].share_names] or best


def could_be_vertices(name: str, cells: list[str]) -> bool:
    """Whether a column is no measurement, category or time, and has no gap."""
    if any(cell.lower() in MISSING or is_measurement(cell) for cell in cells):
        return False
    few = min(_MOST_CATEGORIES, len(cells) // _ROWS_PER_CATEGORY)
    return len(set(cells)) > max(1, few) and not is_time(name, cells)


def _merit_of(pair: tuple[int, int], names: list[str], columns: Rows) -> _Merit | None:
    sources, targets = (columns[index] for index in pair)
    edges = set(zip(sources, targets, strict=False))
    value_counts = [len(set(sources)), len(set(targets))]
    only_loops = all(source == target for source, target in edges)
    share_names = overlap(sources, targets) > SAME_NAMES_OVERLAP and not only_loops
    # If one column fixes the other, it is a name or a property of it, and no edge's end.
    one_fixes_other = len(edges) <= max(value_counts)
    if one_fixes_other and not share_names:
        return None
    titles = [names[index].lower() for index in pair]
    signs = sum(sign in title for title in titles for sign in _SIGNS_OF_READABLE_NAMES)
    return _Merit(
        share_names=share_names,
        signs_of_readable_names=signs,
        are_first_two=pair == (0, 1),
        fewest_values=min(value_counts),
    )
