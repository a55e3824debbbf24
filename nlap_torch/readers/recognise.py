"""Tell a file's format from its content, and name the formats that are known but not read."""

import re
from importlib import import_module
from pathlib import PurePosixPath
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats import FORMATS

_SAVE = "save it as CSV"
_UNREAD = (
    (
        rb"\xd0\xcf\x11\xe0",
        "an old .xls or an encrypted Excel file",
        "save it as a plain .xlsx or CSV",
    ),
    (rb"PK\x03\x04(?s:.*)opendocument", "an OpenDocument spreadsheet", "save it as .xlsx or CSV"),
    (
        rb"\x80[\x02-\x05]|PK\x03\x04(?s:.*)/data\.pkl",
        "a pickle, which is never loaded",
        f"if you trust it, load it in Python and {_SAVE}",
    ),
    (
        rb"RD[XAB][23]\n|[XAB]\n\x00\x00\x00[\x02\x03]",
        "R data (.rds or .RData)",
        "use write.csv in R",
    ),
    (rb"ARROW1|FEA1", "an Arrow or Feather table", "use pandas.read_feather(...).to_parquet(...)"),
    (rb"SQLite format 3", "an SQLite database", "export the table with sqlite3 -header -csv"),
    (rb"\x28\xb5\x2f\xfd", "Zstandard data", "unpack it with unzstd"),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", "unpack it"),
    (rb"HIC\x00", "a Juicer .hic file", "dump its contacts with straw"),
    (rb"\xe2\x9b\xbe gt", "a graph-tool file", "save it as GraphML"),
    (rb"\$FL[23]|<stata_dta>", "an SPSS or Stata file", _SAVE),
    (rb"%PDF", "a PDF", "export the data itself as CSV"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "download the raw file that it links to"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with git lfs pull"),
    (rb"(?i)\s*nodedef>", "GDF", "export it from Gephi as GraphML"),
    (rb"\s*\(tlp\s", "Tulip's TLP", "export it as GML"),
    (rb"(?i)\s*\*(node|tie) data", "NetDraw's VNA", "export it as Pajek or GraphML"),
    (rb"(?i)(\s*%.*\n)*\s*@relation\b", "ARFF", _SAVE),
    (
        rb".*\n.*\d.*\n[RPCI][SUHZR][AE] +\d+ +\d+ +\d+",
        "Harwell-Boeing",
        "use scipy.io.hb_read and mmwrite",
    ),
)


def module_of(kind: str) -> Any:
    """A format's own file."""
    return import_module(f"nlap_torch.readers.formats.{FORMATS[kind].module}")


def recognise(content: bytes, name: str, binary: bool) -> str | None:
    """Among the binary formats or among the text ones. None leaves it to the next stage."""
    head, suffix = content[:65536], PurePosixPath(name).suffix.lower()
    for kind, form in FORMATS.items():
        if form.binary == binary:
            marked = suffix in form.suffixes or re.search(form.mark, head, re.I | re.M)
            if marked and (not form.probed or module_of(kind).fits(content, suffix)):
                return kind
    for mark, what, remedy in _UNREAD if binary else ():
        if re.match(mark, head[:4096]):
            raise NlapError(f"it is {what}. That format is not read here: {remedy}.")
    return None
