"""One file for each format, and the table by which a file's format is recognised.

To add a format, write a module with `parse(content, options)` and give it an entry in `FORMATS`.
`parse` gets the file's bytes, which for a text format are UTF-8 with Unix line ends. It returns
`Edges`, a `Grid` or `Cells`. It need not foresee every kind of damage, since any exception that it
lets through is reported as a damaged file. A module is imported only when its format is met.

Text is often pasted from Markdown with its code fence, so the text formats pass over one.

`arcs`, `compressed`, `lines`, `node_link` and `xml` hold what several formats share.
"""

from typing import NamedTuple

_NO_MARK = rb"(?!)"
_ZIP = rb"\APK\x03\x04"
# The start of the text, after any white space and opening code fence.
_START = rb"\A\s*(```\w*\s*)?"


class Format(NamedTuple):
    """How a format is recognised, and where it is parsed.

    Attributes:
        title: What messages call it.
        module: The module of this package that parses it.
        mark: A pattern to look for near the file's start, line by line and in either case.
        suffixes: The endings of a file's name that count as the mark does.
        binary: Whether the bytes are taken as they are, and not as text.
        probed: Whether the mark or a suffix only makes a file a candidate. The module's
            `fits(content, suffix)` then decides.
    """

    title: str
    module: str
    mark: bytes = _NO_MARK
    suffixes: tuple[str, ...] = ()
    binary: bool = False
    probed: bool = False


# The keys are the values of --format. They are tried in this order, so weak marks come last.
FORMATS = {
    "npy": Format(title="NumPy array", module="npy", mark=rb"\A\x93NUMPY", binary=True),
    "xlsx": Format(title="Excel workbook", module="xlsx", mark=_ZIP, binary=True, probed=True),
    "npz": Format(title="NumPy archive", module="npz", mark=_ZIP, binary=True, probed=True),
    "hdf5": Format(
        title="HDF5 file",
        module="hdf5",
        mark=rb"\A(\x89HDF\r\n|MATLAB 7\.3)",
        binary=True,
    ),
    "mat": Format(
        title="MATLAB file",
        module="matlab",
        # Version 4 starts with a small integer, in either byte order.
        mark=rb"\A(MATLAB \d\.\d|.\0\0\0|\0\0.)",
        binary=True,
        probed=True,
    ),
    "parquet": Format(
        title="Parquet table",
        module="parquet",
        mark=rb"\APAR1[\x00-\x1f]",
        binary=True,
    ),
    "mtx": Format(title="Matrix Market", module="matrix_market", mark=rb"\A\s*%+\s*MatrixMarket"),
    "gexf": Format(title="GEXF", module="gexf", mark=_START + rb"<(?s:.*?<)?(\w+:)?gexf\b"),
    "graphml": Format(
        title="GraphML",
        module="graphml",
        # Any XML that is not GEXF.
        mark=_START + rb"<(\?xml|!|(\w+:)?graphml)",
    ),
    "json": Format(
        title="JSON",
        module="json",
        mark=_START + rb'(\{\s*["}]|\[\s*[\[{\]"\d-])',
        suffixes=(".json", ".jsonl", ".cyjs"),
    ),
    "dot": Format(
        title="DOT",
        module="dot",
        mark=rb'^\s*(strict\s+)?(di)?graph\s*("[^"\n]*"|[\w.]*)\s*\{',
    ),
    "gml": Format(title="GML", module="gml", mark=rb"^\s*graph\s*\["),
    "pajek": Format(title="Pajek", module="pajek", mark=rb"^\s*\*vertices\b"),
    "ucinet": Format(
        title="UCINET DL",
        module="ucinet",
        mark=_START + rb"dl[\s,]+(n[rcm]?\s*=?\s*\d|format\b)",
    ),
    "dimacs": Format(title="DIMACS", module="dimacs", mark=rb"^p\s+[a-z]+\s+\d+\s+\d+\s*$"),
    "leda": Format(title="LEDA", module="leda", mark=rb"^LEDA\.GRAPH\s*$"),
    "graph6": Format(
        title="graph6",
        module="graph6",
        mark=rb"\A(>>\w+6<<|:?[?-~]{2,}\s*$)",
        suffixes=(".g6", ".s6"),
        probed=True,
    ),
    "metis": Format(
        title="METIS",
        module="metis",
        # Two to four whole numbers on the first line that is not a comment.
        mark=rb"\A(\s*%.*\n)*\s*\d+([ \t]+\d+){1,3}[ \t]*\n",
        probed=True,
    ),
    "sif": Format(
        title="SIF",
        module="sif",
        mark=rb"\A.+[ \t](pp|pd|pr|rc|cr|gl|pm|mp)[ \t]",
        suffixes=(".sif",),
        probed=True,
    ),
    "adjlist": Format(title="adjacency list", module="adjacency", mark=rb"\S", probed=True),
    # Text that is in no other format is a table. `readers.tables` tells these two apart.
    "edgelist": Format(title="edge list", module="delimited"),
    "matrix": Format(title="matrix", module="delimited"),
}
