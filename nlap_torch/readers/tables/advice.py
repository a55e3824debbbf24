"""For a table that could be read in several ways: show it, and suggest only plausible readings."""

from itertools import combinations

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.tables.cells import MISSING, is_number, is_value
from nlap_torch.readers.weights import is_time

_SHOWN_ROWS, _SHOWN_COLUMNS, _CELL, _HINTS = 3, 40, 22, 3


def column(rows: list[list[str]], index: int) -> list[str]:
    """One column's cells."""
    return [cells[index] for cells in rows if index < len(cells)]


def overlap(one: list[str], two: list[str]) -> float:
    """The share of the smaller column's names that the other has too."""
    first, second = set(one) - MISSING, set(two) - MISSING
    return len(first & second) / max(min(len(first), len(second)), 1)


def shown(error: NlapError, rows: list[list[str]]) -> NlapError:
    """The error with the first rows under it, turned so that each column has a numbered line."""
    width = max(map(len, rows[: _SHOWN_ROWS + 1]))
    error.details = [
        f"column {i + 1:>2}:  "
        + "  ".join(
            f"{cell[:_CELL]:<{_CELL}}" for cell in column(rows[: _SHOWN_ROWS + 1], i)
        ).rstrip()
        for i in range(min(width, _SHOWN_COLUMNS))
    ] + [f"and {width - _SHOWN_COLUMNS} more columns"] * (width > _SHOWN_COLUMNS)
    return error


def which_columns(header: list[str] | None, body: list[list[str]]) -> NlapError:
    """The question that only the user can answer."""
    width = max(map(len, body))
    hints = [f"--columns {a + 1},{b + 1}" for a, b in _plausible_ends(header, body, width)]
    if width > 2 and all(is_value(cell) for cells in body for cell in cells[1:]):
        hints.append("--format matrix")
    remedy = f"Pass {' or '.join(hints)}." if hints else "No two columns look like vertices."
    error = NlapError(
        f"it has {width} columns, and is not plainly a matrix or an edge list. {remedy}"
    )
    return shown(error, [header, *body] if header else body)


def _plausible_ends(
    header: list[str] | None, body: list[list[str]], width: int
) -> list[tuple[int, int]]:
    names = (header or []) + [""] * width
    columns = {i: column(body, i) for i in range(min(width, 100))}
    columns = {i: cells for i, cells in columns.items() if _could_be_vertices(names[i], cells)}
    ranked = []
    for a, b in combinations(columns, 2):
        pairs = set(zip(columns[a], columns[b], strict=False))
        sizes = len(set(columns[a])), len(set(columns[b]))
        same = overlap(columns[a], columns[b]) > 0.2 and any(u != v for u, v in pairs)
        # If one column fixes the other, it is a name or a property of it, and no edge's end.
        if same or len(pairs) > max(sizes):
            titled = sum(word in names[i].lower() for i in (a, b) for word in ("name", "symbol"))
            ranked.append((not same, -titled, (a, b) != (0, 1), -min(sizes), a, b))
    ranked.sort()
    return [(a, b) for *score, a, b in ranked[:_HINTS] if score[0] == ranked[0][0]]


def _could_be_vertices(name: str, cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING]
    measures = any(is_number(cell) and not (is_whole(cell) or cell.isdigit()) for cell in present)
    varied = len(set(present)) > max(1, min(8, len(cells) // 25))
    return len(present) == len(cells) and varied and not measures and not is_time(name, cells)
