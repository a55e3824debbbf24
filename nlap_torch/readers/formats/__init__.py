"""One file for each format, and the table by which a file's format is recognised.

To add a format, write a module with `parse(content, options)` and give it an entry in `FORMATS`.
`parse` gets the file's bytes, which for a text format are UTF-8 with Unix line ends. It returns
`Edges`, a `Grid` or `Cells`. It need not foresee every kind of damage, since any exception that it
lets through is reported as a damaged file. A module is imported only when its format is met.

Text is often pasted from Markdown with its code fence, so the text formats pass over one.

`arcs`, `compressed`, `hdf5_access`, `lines`, `node_link`, `tabs` and `xml` hold what several
formats share. `biom`, `h5ad`, `loom` and `tenx` are reached through `hdf5`.
"""

from typing import NamedTuple

_NO_MARK = rb"(?!)"
_ZIP = rb"\APK\x03\x04"
# The start of the text, after any white space and opening code fence.
_START = rb"\A\s*(```\w*\s*)?"
# White space and comments in DOT, and a graph's name there.
_DOT_GAP = rb"(\s|/\*[^*]*\*/|//[^\n]*\n)*+"
_DOT_NAME = rb'("[^"\n]*"|[\w.\x80-\xff]*)'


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
        mark=rb"\A",  # Its signature may come after a user's block of any length.
        binary=True,
        probed=True,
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
    "gct": Format(title="GCT", module="gct", mark=rb"\A\s*#1\.[23]\s*\n\d+[ \t]+\d+"),
    "geo": Format(
        title="GEO table",
        module="geo",
        mark=rb"\A\s*(\^(database|series|dataset|sample|platform)\s*=|!(series|dataset)_\w+\s)",
    ),
    "gmt": Format(
        title="GMT gene sets",
        module="gmt",
        mark=rb"\A[^\t\n]+\t(na|n/a|http[^\t\n]*)\t",
        suffixes=(".gmt",),
        probed=True,
    ),
    "gexf": Format(title="GEXF", module="gexf", mark=_START + rb"<(?s:.*?<)?(\w+:)?gexf\b"),
    "graphml": Format(
        title="GraphML",
        module="graphml",
        # Any XML that is not GEXF.
        mark=_START + rb"<(\?xml|!|(\w+:)?graphml)",
    ),
    # With 28 or 60 vertices, a graph6 code starts as JSON does.
    "graph6": Format(
        title="graph6",
        module="graph6",
        mark=rb"\A(>>\w+6<<|:?[?-~]{2,}\s*$)",
        suffixes=(".g6", ".s6"),
        probed=True,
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
        mark=rb"(^|\*/)[ \t]*(strict\s+)?(di)?graph" + _DOT_GAP + _DOT_NAME + _DOT_GAP + rb"\{",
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
