"""Tell an edge list from a matrix, in rows from text or from a spreadsheet."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Row, is_number, is_value
from nlap_torch.readers.edge_columns import named_columns
from nlap_torch.readers.edge_list import read_edge_list
from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.matrix_table import read_matrix_table
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions

_HEAD = 60


def read_table(rows: Iterable[Row], options: ReadOptions) -> tuple[str, Network]:
    """What the table turned out to be, and its content. `rows` is read more than once."""
    head = list(islice(rows, _HEAD))
    if not head:
        raise NlapError("it holds no data. Check the export that made it.")
    layout = options.format if options.format in ("edgelist", "matrix") else _layout(head, options)
    if layout == "matrix":
        return "matrix", read_matrix_table(rows, options)
    return "edge list", read_edge_list(rows, head, options)


def _layout(head: list[Row], options: ReadOptions) -> str:
    if options.columns:
        return "edgelist"
    body = [cells for _, cells in head[len(head) // 2 :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    while width > 1 and not any(cell for cells in body for cell in cells[width - 1 : width]):
        width -= 1
    values = [cell for cells in body for cell in cells[1:40]]
    # A wide table with many numbers is better told which cell is wrong than that it lists no edges.
    wide = width > 4 and any(is_number(cell) for cells in body for cell in cells[1:2])
    if sum(map(is_value, values)) < (0.3 if wide else 0.9) * len(values) or width < 2:
        return "edgelist"
    if _repeats_its_header(head):
        return "matrix"
    if any(named_columns(cells, options) for _, cells in head[:20]):
        return "edgelist"
    if width > 4:
        return "matrix"
    grid = [cells[:width] for _, cells in head if len(cells) >= width and all(map(is_value, cells))]
    if any(
        is_number(cell) and not (is_whole(cell) or cell.isdigit())
        for row in grid
        for cell in row[:2]
    ):
        return "matrix"
    if width > 2 and len(grid) > 1 and {cell for row in grid for cell in row[:2]} <= {"0", "1"}:
        return "matrix"
    if len(grid) != width:
        return "edgelist"
    if grid == [list(column) for column in zip(*grid, strict=True)] and grid[0][0] == grid[1][1]:
        return "matrix"
    if len(grid) < len(head):  # Under a header that names no matrix.
        return "edgelist"
    raise NlapError(
        f"{width} rows of {width} whole numbers may be a matrix or {width} edges. "
        "Pass --format matrix or --format edgelist."
    )


def _repeats_its_header(head: list[Row]) -> bool:
    """Whether some row lists the names that start the rows below it, as a labelled matrix does."""
    for position, (_, cells) in enumerate(head[:20]):
        below = [row[0] for _, row in head[position + 1 :]]
        names = [cell for cell in cells if cell]
        repeats = len(set(below) & set(names)) == len(below) >= max(2, len(names) - 1)
        if repeats and not all(map(is_number, cells)):
            return True
    return False
