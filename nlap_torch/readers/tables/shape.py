"""Tell an edge list from a matrix, in rows from text or from a spreadsheet."""

from collections import Counter
from dataclasses import replace
from itertools import islice

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Cells, Edges, Grid, Row
from nlap_torch.readers.tables.advice import column, overlap, shown
from nlap_torch.readers.tables.cells import is_number, is_value
from nlap_torch.readers.tables.columns import SAMPLE, named_ends
from nlap_torch.readers.tables.edge_list import read_edge_list
from nlap_torch.readers.tables.header import with_row_names
from nlap_torch.readers.tables.matrix import read_matrix_table, text_columns
from nlap_torch.readers.weights import is_time

_HEAD, _HEAD_CELLS = 60, 40_000


def read_cells(cells: Cells, options: ReadOptions) -> Edges | Grid:
    """What the table turns out to be."""
    options.used.add("header")
    options = replace(options, header="yes") if cells.named else options
    rows = cells.rows
    head = list(islice(rows, _HEAD))
    if not head:
        raise NlapError("it holds no data. Check the export that made it.")
    if len(head) == _HEAD:
        head = list(islice(rows, max(_HEAD, min(SAMPLE, _HEAD_CELLS // len(head[-1][1])))))
    quoted = getattr(rows, "content", b"").lstrip().startswith(b'"')
    mended = with_row_names(head, quoted) if options.header != "no" else head
    layout = (
        options.format if options.format in ("edgelist", "matrix") else _layout(mended, options)
    )
    if layout == "matrix":
        return read_matrix_table(rows, options)
    edges = read_edge_list(rows, mended, options)
    edges.notes += ["the header is one cell short, so the first column is R's row names"] * (
        mended is not head
    )
    return edges


def _layout(head: list[Row], options: ReadOptions) -> str:
    if options.columns or options.raw:
        return "edgelist" if options.columns else "matrix"
    head, sample = head[:_HEAD], [cells for _, cells in head[min(len(head) // 2, _HEAD // 2) :]]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    while width > 1 and not any(cell for cells in sample for cell in cells[width - 1 : width]):
        width -= 1
    texts = text_columns(sample, width)
    if width < 2 or (2 * len(texts) > width - 1 and texts != [0]):
        return "edgelist"
    if _repeats_its_header(head, texts):
        return "matrix"
    if any(named_ends(cells, options) for _, cells in head[:20]):
        return "edgelist"
    if texts not in ([], [0]):
        return (
            "matrix"
            if width > 4 and _describes_rows([column(sample, i) for i in texts])
            else "edgelist"
        )
    if _is_log(sample, width):
        return "edgelist"
    if width > 4 or (
        texts and width > 2 and _describes_rows([column(sample, 0)]) and _measured(sample)
    ):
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
    question = f"{width} rows of {width} whole numbers may be a matrix or {width} edges. "
    other = "--format edgelist" if width < 4 else "--columns 1,2"
    raise shown(NlapError(f"{question}Pass --format matrix or {other}."), grid)


def _describes_rows(texts: list[list[str]]) -> bool:
    """Whether text columns name and describe a matrix's rows, and are no edges' ends."""
    naming = any(len(set(cells)) > 0.9 * len(cells) for cells in texts)
    linked = (
        len(texts) > 1
        and overlap(*texts[:2]) > 0.2
        and sum(map(str.__eq__, *texts[:2])) < 0.1 * len(texts[0])
    )
    return naming and not linked


def _measured(sample: list[list[str]]) -> bool:
    return any(is_number(cell) and not is_whole(cell) for cell in column(sample, 1))


def _is_log(sample: list[list[str]], width: int) -> bool:
    """Two whole numbers beside a time, with little else."""
    times = [i for i in range(min(width, 6)) if is_time("", column(sample, i))]
    ends = [i for i in range(width) if i not in times][:2]
    whole = all(is_whole(cell) for i in ends for cell in column(sample, i))
    return (
        width <= 5 and len(times) == 1 and len(ends) == 2 and whole and (times != [0] or width <= 4)
    )


def _repeats_its_header(head: list[Row], texts: list[int]) -> bool:
    """Whether some row lists the names that start the rows below it, as a labelled matrix does."""
    for position, (_, cells) in enumerate(head[:20]):
        below = column([row for _, row in head[position + 1 :]], texts[0] if texts else 0)
        names = [cell for cell in cells if cell]
        repeats = len(set(below) & set(names)) == len(below) >= max(2, len(names) - 1)
        if repeats and not all(map(is_number, cells)):
            return True
    return False
