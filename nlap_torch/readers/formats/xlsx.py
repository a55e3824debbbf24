"""Excel workbooks. Formulas give their last computed values."""

import io
import zipfile
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Cells, Row, choose
from nlap_torch.readers.unpack import open_zip


def fits(content: bytes, suffix: str) -> bool:
    return "[Content_Types].xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()


def parse(content: bytes, options: ReadOptions) -> Cells:
    from openpyxl import load_workbook

    open_zip(content, options)
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {sheet.title: rows for sheet in book.worksheets if (rows := _rows(sheet))}
    if not sheets:
        raise NlapError("every sheet is empty. Check the export that made it.")
    sizes = {name: f"{len(rows)} rows" for name, rows in sheets.items()}
    tables = [name for name, rows in sheets.items() if len(rows[0][1]) > 1]
    name = choose(sizes, tables or list(sheets), "sheet", options)
    return Cells(sheets[name], notes=[f"sheet {name!r}"])


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # The declared size can be wrong either way.
    rows = [
        (number, ["" if value is None else str(value).strip() for value in values])
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1)
    ]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    used = [i for _, cells in rows for i, cell in enumerate(cells) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    return [(number, (cells + [""] * right)[left:right]) for number, cells in rows]
