"""From a sheet to its values and their labels, with a note on all that is set aside."""

import shlex

import numpy as np

from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.roles import annotations
from nlap_torch.readers.roles.annotations import FEATURE_COUNTS
from nlap_torch.readers.roles.labels import label_column
from nlap_torch.readers.roles.sheet import Sheet
from nlap_torch.readers.roles.summaries import note_on, transposed, without_rows, without_summaries
from nlap_torch.readers.tables.cells import NoNumberError, is_value


def grid_of(sheet: Sheet, options: ReadOptions) -> Grid:
    """Words are set aside first, since the other columns can be compared only as numbers."""
    notes = list(sheet.notes)
    is_feature_counts = (sheet.header or [])[: len(FEATURE_COUNTS)] == FEATURE_COUNTS
    label, columns = _label_and_value_columns(sheet, is_feature_counts, options, notes)
    labels = sheet.index if label is None else sheet.labels(label)
    rows = _value_rows(sheet, labels, columns, options, notes)
    grid = Grid(
        _numbers(sheet, rows, columns, labels),
        rows=None if labels is None else labels[rows],
        columns=sheet.names(columns),
        two_mode=is_feature_counts,
        notes=notes,
    )
    return _without_numeric_annotations(grid, options) if sheet.header else grid


def _label_and_value_columns(
    sheet: Sheet, is_feature_counts: bool, options: ReadOptions, notes: list[str]
) -> tuple[int | None, list[int]]:
    names = sheet.header or []
    dropped = options.to_drop(names)
    words = [index for index in sheet.word_columns() if index not in dropped]
    label = 0 if is_feature_counts else label_column(sheet, words, options, notes)
    others = set(range(sheet.width)) - dropped - {label}

    described = set(words) | set(range(len(FEATURE_COUNTS) if is_feature_counts else 0))
    described.update(annotations.with_some_words(sheet, sorted(others - described)))
    described.update(annotations.before_the_words(sorted(others - described), set(words), names))
    described = (described & others) - options.to_keep(names)

    def named(columns: set[int]) -> list[object]:
        return [names[index] if names and names[index] else index + 1 for index in sorted(columns)]

    notes += note_on("as asked", "column", named(dropped))
    notes += note_on("as annotation", "column", named(described))
    return (None if label in dropped else label), sorted(others - described)


def _value_rows(
    sheet: Sheet,
    labels: np.ndarray | None,
    columns: list[int],
    options: ReadOptions,
    notes: list[str],
) -> list[int]:
    """Without labels a row of words has no name to go by, and is taken for a fault."""
    if labels is None:
        return list(range(sheet.height))
    dropped = options.to_drop(labels)
    described = set(annotations.word_rows(sheet, columns)) - dropped - options.to_keep(labels)
    notes += note_on("as asked", "row", labels[sorted(dropped)])
    notes += note_on("as annotation", "row", labels[sorted(described)])
    return sorted(set(range(sheet.height)) - dropped - described)


def _numbers(
    sheet: Sheet, rows: list[int], columns: list[int], labels: np.ndarray | None
) -> np.ndarray:
    """A word among the values may be a fault, or may show that its row or column holds none."""
    try:
        return sheet.numbers(rows, columns)
    except NoNumberError as error:
        row = sheet.lines.index(error.line)
        cells = sheet.row_text(row)
        words = [index for index in columns if not is_value(cells[index])]
        remedy = "Put a number there, or leave it empty if it is missing."
        if 2 * len(words) > len(columns) and labels is not None:
            remedy = f"If that row holds no values, pass --drop {shlex.quote(str(labels[row]))}."
        elif words and sheet.header and sheet.header[words[0]]:
            name = shlex.quote(sheet.header[words[0]])
            remedy = (
                "If it stands for a missing value, leave it empty. "
                f"If its column holds no values, pass --drop {name}."
            )
        if error.cell.lstrip().startswith("<"):
            remedy = "If it is under a limit of detection, put the limit there, or 0."
        raise NoNumberError(error.line, error.cell, remedy) from None


def _without_numeric_annotations(grid: Grid, options: ReadOptions) -> Grid:
    """Totals go first, since they too are unlike the others. A length can hide a total, so
    `read` looks for them once more.
    """
    if options.whole or _is_labelled_square(grid):
        return grid
    grid = without_summaries(grid, options)
    assert grid.columns is not None
    names = [str(name) for name in grid.columns]
    aside = set(annotations.numeric_ids(grid.values, names))
    others = [index for index in range(len(names)) if index not in aside]
    if not options.raw:  # Variables that are to be correlated may each have their own scale.
        unlike = annotations.unlike_the_others(
            grid.values[:, others], [names[index] for index in others]
        )
        aside.update(others[place] for place in unlike)
    aside -= options.to_keep(names) | ({0} if options.row_labels == "no" else set())
    return transposed(without_rows(transposed(grid), aside, "as unlike the others", "column"))


def _is_labelled_square(grid: Grid) -> bool:
    if grid.rows is None or grid.columns is None:
        return grid.values.shape[0] == grid.values.shape[1]
    return set(grid.rows.tolist()) == set(grid.columns.tolist())
