"""UCINET's DL: full and half matrices, edge lists and node lists, with one mode or two."""

import re
from typing import Any

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, Grid, Row, choose, numbered_edges
from nlap_torch.readers.tables.cells import Numbers, words

_LISTS = re.compile(r"\b(?:(row|col|column|level|matrix)\s+)?labels\s*:", re.I)
_EMBEDDED = re.compile(r"\b(?:(row|col|column)\s+)?labels\s*[:=]?\s*embedded\s*:?", re.I)
_LAYOUTS = {"fm": "fullmatrix", "lh": "lowerhalf", "uh": "upperhalf", "el1": "edgelist1"}
_LAYOUTS |= {"el2": "edgelist2", "nl1": "nodelist1", "nl2": "nodelist2"}


def _cells(text: str) -> list[str]:
    return words(re.sub(r'("[^"]*")|,', lambda found: found[1] or " ", text))


def parse(content: bytes, options: ReadOptions) -> Edges | Grid:
    head, *data = re.split(r"(?i)\bdata\s*:", re.sub(r"```\w*", "", content.decode()), maxsplit=1)
    if not data:
        raise NlapError("it has no `DATA:` line. It may be truncated.")
    embedded = {(found[1] or "").lower()[:3] for found in _EMBEDDED.finditer(head)}
    first = head.count("\n") + 1
    head, *lists = _LISTS.split(_EMBEDDED.sub("", head))
    names = {
        (kind or "").lower()[:3]: _cells(text)
        for kind, text in zip(lists[::2], lists[1::2], strict=True)
    }
    sizes = {
        key.lower(): int(value)
        for key, value in re.findall(r"(?i)\b(n[rcm]?)\s*[=\s]\s*(\d+)", head)
    }
    m, n = sizes.get("nr", sizes.get("n", 0)), sizes.get("nc", sizes.get("n", 0))
    options.limit_vertices(max(m, n))
    told = re.search(r"(?i)format\s*[=\s]\s*(\w+)", head)
    layout = told[1].lower() if told else "fullmatrix"
    layout = _LAYOUTS.get(layout, layout)
    if layout not in _LAYOUTS.values() or not (m and n):
        raise NlapError(
            f"it needs N, or NR and NC, and a FORMAT among {', '.join(_LAYOUTS.values())}."
        )
    sides = [names.get(side, names.get("")) for side in ("row", "col")]
    inline = [bool(embedded & {"", side}) for side in ("row", "col")]
    if any(side and len(side) != size for side, size in zip(sides, (m, n), strict=True)):
        raise NlapError(
            f"its labels are not {m} for the rows and {n} for the columns. Quote those with spaces."
        )
    two_mode = layout.endswith("2") or (
        "nr" in sizes and (m != n or sides[0] != sides[1] or any(inline))
    )
    rows = [
        (first + i, cells) for i, line in enumerate(data[0].split("\n")) if (cells := _cells(line))
    ]
    count, level, notes = sizes.get("nm", 1), 0, []
    if count > 1:
        options.limit_bytes(count)
        levels = names.get("lev", names.get("mat")) or [
            str(i + 1) for i in range(min(count, len(rows)))
        ]
        name = choose(dict.fromkeys(levels, f"{m} × {n}"), [], "matrix", options)
        level, notes = levels.index(name), [f"matrix {name!r}"]
    if "list" in layout:
        edges = _lists(_part(rows, level, count), layout, sides, inline, (m, n), options)
        edges.notes += notes
        return edges
    absent = bool(re.search(r"(?i)diag\w*\s*[=\s]\s*(absent|no)", head)) and not two_mode
    mask = _stored(layout, m, n, absent, sum(len(cells) for _, cells in rows))
    values, sides = _matrix(rows, mask, sides, inline, level, count, options)
    labels = [
        as_labels(side) if side else np.arange(1, size + 1)
        for side, size in zip(sides, (m, n), strict=True)
    ]
    return Grid(
        values, labels[0], labels[1], two_mode and not (any(inline) and sides[0] == sides[1]), notes
    )


def _stored(layout: str, m: int, n: int, absent: bool, cells: int) -> np.ndarray:
    if m * n > 2 * cells + m:
        raise NlapError(f"it declares {m} × {n} entries and is too short for them. Fetch it again.")
    lower = np.tri(m, n, dtype=bool)
    mask = {"lowerhalf": lower, "upperhalf": lower.T}.get(layout, np.ones((m, n), bool))
    return mask & ~np.eye(m, n, dtype=bool) if absent else mask


def _matrix(
    rows: list[Row],
    mask: np.ndarray,
    sides: list[Any],
    inline: list[bool],
    level: int,
    count: int,
    options: ReadOptions,
) -> tuple[np.ndarray, list[Any]]:
    """Lines may break anywhere."""
    cells = [(line, cell) for line, row in rows for cell in row if cell != "!"]
    (m, n), numbers, values = mask.shape, Numbers(options), np.zeros(mask.shape)
    size = int(mask.sum()) + m * inline[0] + n * inline[1]
    if len(cells) != size * count:
        raise NlapError(
            f"it has {len(cells):,} values where {size * count:,} are declared. Check it."
        )
    stream, found = iter(cells[level * size :]), []
    columns = [next(stream)[1] for _ in range(n)] if inline[1] else sides[1]
    for row in range(m):
        found += [next(stream)[1]] if inline[0] else []
        part = [next(stream) for _ in range(mask[row].sum())]
        values[row, mask[row]] = [numbers.read(cell, line) for line, cell in part]
    return values, [found or sides[0], columns]


def _part(rows: list[Row], level: int, count: int) -> list[Row]:
    parts: list[list[Row]] = [[]]
    for row in rows:
        if row[1] == ["!"]:
            parts.append([])
        else:
            parts[-1].append(row)
    if len(parts) - (not parts[-1]) > count or len(parts) < count:
        raise NlapError(f"it declares {count} relations, which `!` lines must separate. Check it.")
    return parts[level]


def _lists(
    rows: list[Row],
    layout: str,
    sides: list[Any],
    inline: list[bool],
    shape: tuple[int, int],
    options: ReadOptions,
) -> Edges:
    two_mode, numbers, arcs = layout.endswith("2"), Numbers(options), list[Any]()
    known = [{name: i for i, name in enumerate(side or ())} for side in sides]
    known = known if two_mode else [known[0]] * 2

    def place(cell: str, side: int, line: int) -> int:
        if inline[side] or not cell.isdecimal():
            found = known[side].setdefault(cell, len(known[side]))
        else:
            found = int(cell) - 1
        if not 0 <= found < shape[side]:
            raise LineError(
                line, f"{cell[:40]!r} is not among the {shape[side]} declared vertices."
            )
        return found + shape[0] * (side and two_mode)

    for line, cells in rows:
        source = place(cells[0], 0, line)
        if layout.startswith("node"):
            arcs += [(source, place(cell, 1, line), None) for cell in cells[1:]]
        elif len(cells) > 3:
            raise LineError(
                line, "expected two vertices and perhaps a weight. Quote names with spaces."
            )
        elif len(cells) > 1:
            arcs.append(
                (
                    source,
                    place(cells[1], 1, line),
                    numbers.read(cells[2], line) if cells[2:] else None,
                )
            )
    labels = [
        name
        for side, size in list(zip(known, shape, strict=True))[: 1 + two_mode]
        for name in [*side, *(str(i + 1) for i in range(len(side), size))]
    ]
    return numbered_edges(as_labels(labels), arcs, split=shape[0] * two_mode)
