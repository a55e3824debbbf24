"""GCT, the Broad Institute's table of genes by samples, with tabs between the cells:

    #1.3
    2  3  1  1
    id    symbol  x    y    z
    dose  na      1    1    5
    g1    ABC     0.5  0.1  2
    g2    DEF     1.5  0.3  1

Line 2 counts the rows and the columns of values, and then the columns and the rows that describe
them. Version 1.2 has only the first two counts, and one column of descriptions.
"""

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.tabs import labels_of, rows_of, values_of
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid
from nlap_torch.readers.tables.cells import filled_width

_DESCRIPTIONS_IN_1_2 = [1, 0]


def parse(content: bytes, options: ReadOptions) -> Grid:
    _, (line, counts), (_, header), *rows = rows_of(content)
    sizes = [int(count) for count in " ".join(counts).split()]
    if len(sizes) not in (2, 4) or min(sizes) < 0:
        raise LineError(line, "expected the numbers of rows and of columns. Save it again.")
    height, width, describing_columns, describing_rows = (sizes + _DESCRIPTIONS_IN_1_2)[:4]

    first = 1 + describing_columns
    rows = rows[describing_rows:]
    found = (len(rows), filled_width(header) - first)
    if found != (height, width):
        raise NlapError(
            f"it declares {height:,} × {width:,} values and has {found[0]:,} × {found[1]:,}. "
            f"Fetch it again, or correct line {line}."
        )
    if rows and len(rows[-1][1]) < first + width and not content.endswith(b"\n"):
        raise LineError(rows[-1][0], "it ends in the middle of a row. Fetch it again.")
    return Grid(
        values_of(rows, range(first, first + width), first + width, options),
        rows=labels_of(rows),
        columns=as_labels(header[first : first + width]),
        two_mode=True,
    )
