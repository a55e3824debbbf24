"""Whether a matrix's rows and columns are the same things, and which column goes with which row."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import objects, skeleton
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid


def align(grid: Grid, options: ReadOptions, notes: list[str]) -> Grid:
    """A square grid whose columns are in the order of its `rows`, or else one marked `two_mode`."""
    values, rows, columns, (m, n) = grid.values, grid.rows, grid.columns, grid.values.shape
    apart = replace(grid, two_mode=True)
    if options.two_mode or (grid.two_mode and options.two_mode is None):
        return apart
    may_be_apart = options.two_mode is None and not (options.align or options.symmetrize)
    shared = (
        0 if rows is None or columns is None else len(set(rows.tolist()) & set(columns.tolist()))
    )
    by_position = _by_position(rows, columns) if m == n else None
    if m != n and may_be_apart and (2 * shared <= min(m, n) or _counts(rows) or _counts(columns)):
        return apart
    if may_be_apart and m == n and not shared and by_position is None and not _symmetric(values):
        return apart
    for labels in (rows, columns):
        for label, times in Counter(() if labels is None else labels.tolist()).most_common(1):
            if times > 1:
                raise NlapError(
                    f"the label {label!r} occurs twice. Give each row and column its own, or pass "
                    "--two-mode if rows and columns are different things."
                )
    if rows is None or columns is None:
        if m != n:
            raise NlapError(
                f"it is {m} × {n}, and one mode needs a square matrix. Pass --two-mode."
            )
        return Grid(values, columns if rows is None else rows)
    position = {label: i for i, label in enumerate(rows.tolist())}
    if m == n == shared:
        return Grid(values[:, np.argsort([position[label] for label in columns.tolist()])], rows)
    if by_position is not None:
        return Grid(values, by_position)
    if m == n and not shared and _symmetric(values):
        notes.append(
            "the columns have other labels, but the matrix is symmetric: the rows' are used"
        )
        return Grid(values, rows)
    if not options.align:
        raise NlapError(
            f"it has {m} rows and {n} columns, which share {shared} labels, so it is not a square "
            "matrix on one set of vertices. Pass --align --missing zero to match them by label, "
            "with absent entries as no edge, or --two-mode to keep them apart."
        )
    for label in columns.tolist():
        position.setdefault(label, len(position))
    options.limit_bytes(8 * len(position) ** 2)
    aligned = np.full((len(position), len(position)), np.nan)
    aligned[:m, [position[label] for label in columns.tolist()]] = values
    notes.append(f"rows and columns aligned by label; {shared} are in both")
    return Grid(aligned, objects(position))


def _symmetric(values: np.ndarray) -> bool:
    return isinstance(values, np.ndarray) and np.allclose(values, values.T, equal_nan=True)


def _counts(labels: np.ndarray | None) -> bool:
    """Whether the labels only count: 0, 1, 2 or V1, V2, V3."""
    if labels is None:
        return True
    digits = [re.sub(r"^(V|X|Var)", "", str(label)) for label in labels]
    return any(digits == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def _by_position(rows: np.ndarray | None, columns: np.ndarray | None) -> np.ndarray | None:
    """The real names, if the other side only counts or holds R's mangling of them."""
    if rows is None or columns is None:
        return np.empty(0)
    for names, other in ((rows, columns), (columns, rows)):
        if _counts(other):
            return names
    bare = [
        [re.sub(r"^x(?=\d)|\W", "", skeleton(label)) for label in side] for side in (rows, columns)
    ]
    return rows if bare[0] == bare[1] else None
