"""Formats that are known but not read, each with a way to convert it."""

import re
from typing import NamedTuple

from nlap_torch.errors import NlapError


class _Unsupported(NamedTuple):
    signature: bytes
    title: str
    remedy: str


_SIGNATURE_WITHIN_BYTES = 4096
_UNSUPPORTED = (
    _Unsupported(
        rb"\xd0\xcf\x11\xe0",
        "an old .xls or an encrypted Excel file",
        "save it as a plain .xlsx or CSV",
    ),
    _Unsupported(
        rb"PK\x03\x04(?s:.*)opendocument", "an OpenDocument spreadsheet", "save it as .xlsx or CSV"
    ),
    _Unsupported(
        rb"\x80[\x02-\x05]|PK\x03\x04(?s:.*)/data\.pkl",
        "a pickle, which is never loaded",
        "if you trust it, load it in Python and save it as CSV",
    ),
    _Unsupported(
        rb"RD[XAB][23]\n|[XAB]\n\x00\x00\x00[\x02\x03]",
        "R data (.rds or .RData)",
        "use write.csv in R",
    ),
    _Unsupported(
        rb"ARROW1|FEA1", "an Arrow or Feather table", "use pandas.read_feather(...).to_parquet(...)"
    ),
    _Unsupported(
        rb"SQLite format 3", "an SQLite database", "export the table with sqlite3 -header -csv"
    ),
    _Unsupported(rb"\x28\xb5\x2f\xfd", "Zstandard data", "unpack it with unzstd"),
    _Unsupported(rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", "unpack it"),
    _Unsupported(rb"HIC\x00", "a Juicer .hic file", "dump its contacts with straw"),
    _Unsupported(rb"\xe2\x9b\xbe gt", "a graph-tool file", "save it as GraphML"),
    _Unsupported(rb"\$FL[23]|<stata_dta>", "an SPSS or Stata file", "save it as CSV"),
    _Unsupported(rb"%PDF", "a PDF", "export the data itself as CSV"),
    _Unsupported(
        rb"(?i)\s*<(!doctype html|html)", "a web page", "download the raw file that it links to"
    ),
    _Unsupported(
        rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with git lfs pull"
    ),
    _Unsupported(rb"(?i)\s*nodedef>", "GDF", "export it from Gephi as GraphML"),
    _Unsupported(rb"\s*\(tlp\s", "Tulip's TLP", "export it as GML"),
    _Unsupported(rb"(?i)\s*\*(node|tie) data", "NetDraw's VNA", "export it as Pajek or GraphML"),
    _Unsupported(rb"(?i)(\s*%.*\n)*\s*@relation\b", "ARFF", "save it as CSV"),
    _Unsupported(
        rb".*\n.*\d.*\n[RPCI][SUHZR][AE] +\d+ +\d+ +\d+",
        "Harwell-Boeing",
        "use scipy.io.hb_read and mmwrite",
    ),
)


def refuse_unsupported(content: bytes) -> None:
    """Raise if the content is in one of these formats."""
    start = content[:_SIGNATURE_WITHIN_BYTES]
    for form in _UNSUPPORTED:
        if re.match(form.signature, start):
            raise NlapError(f"it is {form.title}. That format is not read here: {form.remedy}.")
