"""Excel's .xlsx, a zip archive with a table on each sheet.

A table may start anywhere on its sheet. A formula gives the value that was last computed for it.
"""

from __future__ import annotations

import io
import zipfile
from typing import TYPE_CHECKING

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Cells, Row
from nlap_torch.readers.selection import choose
from nlap_torch.readers.tables.cells import padded
from nlap_torch.readers.unpack import open_zip

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def fits(content: bytes, suffix: str) -> bool:
    """Whether the zip archive is an Office document."""
    return "[Content_Types].xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()


def parse(content: bytes, options: ReadOptions) -> Cells:
    open_zip(content, options)  # This refuses an archive that unpacks to too much.
    sheets = _filled_sheets(content)
    if not sheets:
        raise NlapError("every sheet is empty. Check the export that made it.")

    sizes = {name: f"{len(rows)} rows" for name, rows in sheets.items()}
    # A sheet of one column is more likely notes than data.
    tables = [name for name, rows in sheets.items() if any(len(cells) > 1 for _, cells in rows)]
    name = choose(sizes, tables or list(sheets), "sheet", options)
    return Cells(rows=sheets[name], notes=[f"sheet {name!r}"])


def _filled_sheets(content: bytes) -> dict[str, list[Row]]:
    # Imported late, since `fits` is asked about every zip archive.
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        rows = _filled_rows(sheet)
        if rows:
            sheets[sheet.title] = _without_margins(rows)
    return sheets


def _filled_rows(sheet: ReadOnlyWorksheet) -> list[Row]:
    sheet.reset_dimensions()  # The declared size can be wrong either way.
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if value is None else str(value).strip() for value in values]
        if any(cells):
            rows.append((line, cells))
    return rows


def _without_margins(rows: list[Row]) -> list[Row]:
    """Every row, cut or padded to run from the first filled column to the last."""
    filled = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    start = min(filled)
    end = max(filled) + 1
    return [(line, padded(cells, end)[start:end]) for line, cells in rows]
