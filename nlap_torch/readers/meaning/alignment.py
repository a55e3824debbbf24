"""Whether a matrix's rows and columns are the same things, and which column goes with which row."""

import re
from collections import Counter

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import count_from_zero_or_one, folded, objects
from nlap_torch.readers.network import Matrix
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid

# If more than this share of an oblong matrix's shorter side is on its other side too, the matrix
# is taken for a square one that lacks some rows or columns.
_MOST_SHARED_BY_TWO_MODES = 0.5
# R and MATLAB call unnamed columns V1, X1 or Var1.
_PREFIX_OF_DEFAULT_NAME = re.compile(r"^(V|X|Var)")
# R puts an X before a column's name that starts with a digit, and dots in place of punctuation.
_CHANGED_BY_R = re.compile(r"^x(?=\d)|\W")


def has_two_modes(grid: Grid, options: ReadOptions) -> bool:
    """Whether rows and columns are different things: by the flags, format, shape or labels."""
    if options.two_mode is not None:
        return options.two_mode
    if grid.two_mode:
        return True
    if options.align or options.symmetrize:
        return False

    height, width = grid.values.shape
    if grid.rows is None or grid.columns is None:
        return height != width
    shared = _count_shared(grid.rows, grid.columns)
    if height != width:
        few_are_shared = shared <= _MOST_SHARED_BY_TWO_MODES * min(height, width)
        return few_are_shared or _only_count(grid.rows) or _only_count(grid.columns)
    if shared or _labels_by_position(grid.rows, grid.columns) is not None:
        return False
    return not _is_dense_and_symmetric(grid.values)


def align(grid: Grid, options: ReadOptions, notes: list[str]) -> tuple[Matrix, np.ndarray]:
    """Put the columns of a matrix with one mode in the order of its rows. Gives the labels too."""
    _require_distinct(grid.rows)
    _require_distinct(grid.columns)
    if grid.rows is None or grid.columns is None:
        return _with_labels_on_one_side_at_most(grid, notes)

    height, width = grid.values.shape
    shared = _count_shared(grid.rows, grid.columns)
    if height == width == shared:
        row_of = {label: row for row, label in enumerate(grid.rows.tolist())}
        order = np.argsort([row_of[label] for label in grid.columns.tolist()])
        return grid.values[:, order], grid.rows
    if height == width:
        labels = _labels_by_position(grid.rows, grid.columns)
        if labels is not None:
            return grid.values, labels
        if not shared and _is_dense_and_symmetric(grid.values):
            notes.append(
                "the columns have other labels, but the matrix is symmetric: the rows' are used"
            )
            return grid.values, grid.rows
    if not options.align:
        raise NlapError(
            f"it has {height} rows and {width} columns, which share {shared} labels, so it is not "
            "a square matrix on one set of vertices. Pass --align --missing zero to match them by "
            "label, with absent entries as no edge, or --two-mode to keep them apart."
        )
    notes.append(f"rows and columns aligned by label; {shared} are in both")
    return _on_all_labels(grid.values, grid.rows, grid.columns, options)


def _count_shared(rows: np.ndarray, columns: np.ndarray) -> int:
    return len(set(rows.tolist()) & set(columns.tolist()))


def _is_dense_and_symmetric(values: Matrix) -> bool:
    return isinstance(values, np.ndarray) and np.allclose(values, values.T, equal_nan=True)


def _only_count(labels: np.ndarray) -> bool:
    """Whether the labels are like 0, 1, 2 or V1, V2, V3."""
    digits = [_PREFIX_OF_DEFAULT_NAME.sub("", str(label)) for label in labels]
    return count_from_zero_or_one(digits)


def _labels_by_position(rows: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """One side's labels, if the other side only counts or holds R's spelling of them."""
    if _only_count(columns):
        return rows
    if _only_count(rows):
        return columns
    if _without_changes_by_r(rows) == _without_changes_by_r(columns):
        return rows
    return None


def _without_changes_by_r(labels: np.ndarray) -> list[str]:
    return [_CHANGED_BY_R.sub("", folded(label)) for label in labels]


def _require_distinct(labels: np.ndarray | None) -> None:
    if labels is None or len(labels) == 0:
        return
    label, times = Counter(labels.tolist()).most_common(1)[0]
    if times > 1:
        raise NlapError(
            f"the label {label!r} occurs twice. Give each row and column its own, or pass "
            "--two-mode if rows and columns are different things."
        )


def _with_labels_on_one_side_at_most(grid: Grid, notes: list[str]) -> tuple[Matrix, np.ndarray]:
    height, width = grid.values.shape
    if height != width:
        raise NlapError(
            f"it is {height} × {width}, and one mode needs a square matrix. Pass --two-mode."
        )
    labels = grid.columns if grid.rows is None else grid.rows
    if labels is None:
        notes.append("vertices are row numbers, from 0")
        labels = np.arange(height)
    return grid.values, labels


def _on_all_labels(
    values: Matrix, rows: np.ndarray, columns: np.ndarray, options: ReadOptions
) -> tuple[Matrix, np.ndarray]:
    """The matrix on the labels of both sides, with NaN for the entries that were not given."""
    position_of = {label: row for row, label in enumerate(rows.tolist())}
    for label in columns.tolist():
        position_of.setdefault(label, len(position_of))
    n = len(position_of)
    options.limit_dense(n, n)
    aligned = np.full((n, n), np.nan)
    positions = [position_of[label] for label in columns.tolist()]
    aligned[: len(rows), positions] = values
    return aligned, objects(position_of)
