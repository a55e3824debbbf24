"""One file for each format. It has `parse(content, options)`, and a line in the table below.

Text formats get UTF-8 with Unix line ends. A module is imported only when its format is met.
"""

from typing import NamedTuple


class Format(NamedTuple):
    """A file is of this format if `mark` is in its start, or if it has one of the `suffixes`.

    For a format with no mark of its own, `mark` only makes it a candidate: `fits(content, name)`
    in its module then decides.
    """

    title: str
    module: str
    mark: bytes = rb"(?!)"
    suffixes: tuple[str, ...] = ()
    binary: bool = False
    probed: bool = False


_START = rb"\A\s*(```\w*\s*)?"
# Tried in this order.
FORMATS = {
    "npy": Format("NumPy array", "npy", rb"\A\x93NUMPY", binary=True),
    "xlsx": Format("Excel workbook", "xlsx", rb"\APK\x03\x04", binary=True, probed=True),
    "npz": Format("NumPy archive", "npz", rb"\APK\x03\x04", binary=True, probed=True),
    "hdf5": Format("HDF5 file", "hdf5", rb"\A(\x89HDF\r\n|MATLAB 7\.3)", binary=True),
    "mat": Format(
        "MATLAB file", "matlab", rb"\A(MATLAB \d\.\d|.\0\0\0|\0\0.)", binary=True, probed=True
    ),
    "parquet": Format("Parquet table", "parquet", rb"\APAR1[\x00-\x1f]", binary=True),
    "mtx": Format("Matrix Market", "matrix_market", rb"\A\s*%+\s*MatrixMarket"),
    "gexf": Format("GEXF", "gexf", _START + rb"<(?s:.*?<)?(\w+:)?gexf\b"),
    "graphml": Format("GraphML", "graphml", _START + rb"<(\?xml|!|(\w+:)?graphml)"),
    "json": Format(
        "JSON", "json", _START + rb'(\{\s*["}]|\[\s*[\[{\]"\d-])', (".json", ".jsonl", ".cyjs")
    ),
    "dot": Format("DOT", "dot", rb'^\s*(strict\s+)?(di)?graph\s*("[^"\n]*"|[\w.]*)\s*\{'),
    "gml": Format("GML", "gml", rb"^\s*graph\s*\["),
    "pajek": Format("Pajek", "pajek", rb"^\s*\*vertices\b"),
    "ucinet": Format("UCINET DL", "ucinet", _START + rb"dl[\s,]+(n[rcm]?\s*=?\s*\d|format\b)"),
    "dimacs": Format("DIMACS", "dimacs", rb"^p\s+[a-z]+\s+\d+\s+\d+\s*$"),
    "leda": Format("LEDA", "leda", rb"^LEDA\.GRAPH\s*$"),
    "graph6": Format(
        "graph6", "graph6", rb"\A(>>\w+6<<|:?[?-~]{2,}\s*$)", (".g6", ".s6"), probed=True
    ),
    "metis": Format("METIS", "metis", rb"\A(\s*%.*\n)*\s*\d+([ \t]+\d+){1,3}[ \t]*\n", probed=True),
    "sif": Format(
        "SIF", "sif", rb"\A.+[ \t](pp|pd|pr|rc|cr|gl|pm|mp)[ \t]", (".sif",), probed=True
    ),
    "adjlist": Format("adjacency list", "adjacency", rb"\S", probed=True),
    "edgelist": Format("edge list", "delimited"),
    "matrix": Format("matrix", "delimited"),
}
