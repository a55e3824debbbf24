"""Parse the rows of an edge list, once it is known where they start."""

import io
import re
import warnings
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np

from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Edges, Row
from nlap_torch.readers.tables.cells import Numbers, filled
from nlap_torch.readers.tables.columns import Columns

_FAST_FROM_BYTES = 1 << 19
_LEADING_ZERO = re.compile(rb"0(?<![0-9.]0)[0-9]")


def read_arcs(
    rows: Iterable[Row], line: int, width: int, columns: Columns, options: ReadOptions
) -> Edges:
    """Every row from `line` on."""
    return _read_integers(rows, line, width, columns) or _read_rows(
        rows, line, width, columns, options
    )


def _read_integers(rows: Any, line: int, width: int, columns: Columns) -> Edges | None:
    """Large numeric files, by pandas' C parser. At any doubt the careful reader takes over."""
    if len(getattr(rows, "content", b"")) < max(_FAST_FROM_BYTES, 1):
        return None
    body = rows.content.split(b"\n", line - 1)[-1]
    if body.translate(None, b"0123456789.-\n\t " + rows.delimiter.encode()) or _LEADING_ZERO.search(
        body
    ):
        return None
    import pandas as pd

    separator = r"\s+" if rows.delimiter == " " else rows.delimiter
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            table = pd.read_csv(io.BytesIO(body), sep=separator, header=None, na_filter=False)
    except (ValueError, Warning):
        return None
    kinds = [dtype.kind for dtype in table.dtypes]
    if (
        len(kinds) != width
        or max(c or 0 for c in columns) >= width
        or set(kinds) - set("if")
        or kinds[columns.source] + kinds[columns.target] != "ii"
    ):
        return None
    codes, labels = _rank(table[list(columns[:2])].to_numpy())
    weights = None if columns.weight is None else table[columns.weight].to_numpy(float)
    return Edges(labels, codes, weights)


def _rank(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each number's position among the distinct ones, and those in order."""
    if ends.min() < 0 or ends.max() > 4 * ends.size:
        import pandas as pd

        codes, labels = pd.factorize(ends.ravel(), sort=True)
        return codes.reshape(ends.shape), labels
    # A plain table stays in cache for longer than a hash table.
    present = np.zeros(ends.max() + 1, bool)
    present[ends] = True
    return (present.cumsum() - 1)[ends], np.flatnonzero(present)


def _read_rows(
    rows: Iterable[Row], first: int, width: int, columns: Columns, options: ReadOptions
) -> Edges:
    codes: dict[str, int] = {}
    ends, weights, numbers = array("q"), array("d"), Numbers(options)
    for line, cells in rows:
        if line < first:
            continue
        if len(cells) != width and (filled(cells) > width or len(cells) <= max(columns[:2])):
            raise LineError(
                line, f"expected {width} columns like the lines above, found {len(cells)}."
            )
        cells = cells + [""] * (max(width, 1 + max(c or 0 for c in columns)) - len(cells))
        for name in cells[columns.source], cells[columns.target]:
            if not name:
                raise LineError(
                    line, "one end of the edge is empty. Fill it in, or remove the row."
                )
            ends.append(codes.setdefault(name, len(codes)))
        if columns.weight is not None:
            weights.append(numbers.read(cells[columns.weight], line))
            if (options.weighted or options.weight) and not abs(weights[-1]) < np.inf:
                raise LineError(
                    line, "the weight is missing or infinite. Mend it, or leave out --weighted."
                )
    # A nearly complete graph has its weights used unasked.
    if options.weighted or options.weight or len(codes) ** 2 < 3 * len(weights) > 75:
        numbers.settle()
    return encode(
        list(codes), np.asarray(ends).reshape(-1, 2), np.asarray(weights) if weights else None
    )


def encode(names: list[str], ends: np.ndarray, weights: np.ndarray | None) -> Edges:
    """Labels in sorted order, so that the order of the lines does not matter."""
    labels, merged = np.unique(as_labels(names), return_inverse=True)
    return Edges(labels, merged[ends], weights)
