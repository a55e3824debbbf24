"""What the formats share that fix a table of tab-separated cells: GCT, GEO's and GMT."""

from collections.abc import Iterator, Sequence

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Row
from nlap_torch.readers.tables.cells import Numbers, filled_width, padded


def rows_of(content: bytes) -> Iterator[Row]:
    """The lines that are not blank. A cell may be quoted, but holds no tab."""
    for line, text in enumerate(content.decode().split("\n"), start=1):
        if text.strip():
            yield line, [cell.strip().strip('"') for cell in text.split("\t")]


def labels_of(rows: Sequence[Row]) -> np.ndarray:
    return as_labels([cells[0] for _, cells in rows])


def values_of(
    rows: Sequence[Row], columns: Sequence[int], width: int, options: ReadOptions
) -> np.ndarray:
    """Editors trim a line's last tabs, so a short row ends in missing values."""
    options.limit_dense(len(rows), len(columns))
    numbers = Numbers(options)
    values = np.empty((len(rows), len(columns)))
    for place, (line, cells) in enumerate(rows):
        if filled_width(cells) > width:
            raise LineError(line, f"expected {width} columns, found {len(cells)}. Fetch it again.")
        cells = padded(cells, width)
        values[place] = numbers.read_row([cells[column] for column in columns], line)
    numbers.settle()
    return values
