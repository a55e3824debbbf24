"""One small weighted graph, in memory and saved in every way."""

import codecs
import csv
import gzip
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import io as scipy_io
from scipy import sparse
from writers import saved

NAMES = ["Ann", "Bo Li", "Cé", "Di", "Ed", "Flo"]
EDGES = [(0, 1, 1.5), (0, 2, 2.0), (1, 2, 0.25), (2, 3, 4.0), (3, 4, 1.0), (4, 5, 3.0)]
GRAPH = nx.Graph()
GRAPH.add_weighted_edges_from((NAMES[u], NAMES[v], w) for u, v, w in EDGES)
MATRIX = nx.to_numpy_array(GRAPH, NAMES)
FRAME = pd.DataFrame(MATRIX, index=NAMES, columns=NAMES)
TABLE = nx.to_pandas_edgelist(GRAPH)
CSV = TABLE.to_csv(index=False)

_BODY = TABLE.to_csv(index=False, header=False)
_NUMBERED = "".join(f"{u + 1} {v + 1} {w}\n" for u, v, w in EDGES)
_LOWER = np.tri(6, dtype=bool)


class SavedGraph(NamedTuple):
    """A file's content, and the labels that reading it should give."""

    content: str | bytes
    labels: list[str] | list[int]


def _symmetric_mtx_with_both_triangles():
    """It also has a byte order mark, and only one % in its banner."""
    general = saved(scipy_io.mmwrite, sparse.coo_array(MATRIX), symmetry="general")
    return codecs.BOM_UTF8 + general.replace(b"general", b"symmetric").removeprefix(b"%")


_WITH_NAMES = {
    "csv": CSV,
    "no header": _BODY,
    "unknown header": "who,whom,minutes\n" + _BODY,
    "title and unknown header": "Calls, by pair, 2024 edition\nwho,whom,minutes\n" + _BODY,
    "upper case": "SOURCE , Target,WEIGHT\n" + _BODY,
    "reversed columns": TABLE[TABLE.columns[::-1]].to_csv(index=False),
    "index column": TABLE.to_csv(),
    "gephi": TABLE.assign(Type="Undirected").iloc[:, [0, 1, 3, 2]].to_csv(index=False),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces and quotes": TABLE.to_csv(index=False, sep=" "),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted": TABLE.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "title": "My contacts, 2024\n\n" + CSV,
    "padded title": "My contacts,,\n,,\n" + _BODY,
    "empty rows": CSV.replace("\n", "\n,,\n \n"),
    "trailing commas": CSV.replace("\n", ",\n"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "decomposed accent": CSV.replace("é", "e\u0301", 1),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "cp1252": CSV.encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "matrix": FRAME.to_csv(),
    "matrix from R": FRAME.to_csv(sep=" ", index_label=False),
    "matrix, header only": FRAME.to_csv(index=False),
    "matrix, row labels only": FRAME.to_csv(header=False),
    "matrix, shuffled columns": FRAME[NAMES[::-1]].to_csv(),
    "matrix, titled": "Weights;;;\n\n" + FRAME.to_csv(sep=";", decimal=","),
    "matrix, no diagonal": FRAME.where(_LOWER & ~_LOWER.T).to_csv(),
    "matrix, one triangle": FRAME.where(_LOWER).to_csv(),
    "matrix, other triangle": FRAME.where(_LOWER.T).to_csv(),
    "xlsx edges": saved(TABLE.to_excel, index=False, startrow=2, startcol=1),
    "xlsx matrix": saved(FRAME.to_excel),
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "gexf": "\n".join(nx.generate_gexf(GRAPH)),
    "pajek": "\n".join(nx.generate_pajek(GRAPH)),
}
_NUMBERED_FROM_ONE = {
    "plain": _NUMBERED,
    "snap": "# Nodes: 6 Edges: 6\n#From\tTo\n"
    + _NUMBERED.replace(" ", "\t").replace("4\t5\t", "4 5 "),
    "konect": "% sym posweighted\n% 6 6 6\n" + _NUMBERED.replace("\n", " 1700000000\n"),
    "networkx": "".join(f"{u + 1} {v + 1} {{'weight': {w}}}\n" for u, v, w in EDGES),
    "savetxt": saved(np.savetxt, np.add(EDGES, (1, 1, 0))),
    "mtx": saved(scipy_io.mmwrite, sparse.coo_array(MATRIX)),
    "mtx array": saved(scipy_io.mmwrite, MATRIX),
    "mtx, both triangles": _symmetric_mtx_with_both_triangles(),
    "dimacs": "c x\np edge 6 12\n" + "".join(f"e {line}\n" for line in _NUMBERED.splitlines()),
    "pajek, numbered": "*Vertices 6\n*Arcs\n*Edges\n" + _NUMBERED,
    "pajek matrix": b"*vertices 6\n*matrix\n" + saved(np.savetxt, MATRIX),
}
_NUMBERED_FROM_ZERO = {
    "text": saved(np.savetxt, MATRIX),
    "pandas": pd.DataFrame(MATRIX).to_csv(),
    "pandas, header only": pd.DataFrame(MATRIX).to_csv(index=False),
    "npy": saved(np.save, MATRIX),
    "npz": saved(np.savez_compressed, a=MATRIX, b=np.ones(3)),
    "sparse npz": saved(sparse.save_npz, sparse.csr_array(MATRIX)),
    "mat": saved(scipy_io.savemat, {"A": sparse.csc_array(MATRIX), "name": "x"}),
}

FILES = {
    **{name: SavedGraph(content, NAMES) for name, content in _WITH_NAMES.items()},
    **{name: SavedGraph(content, [*range(1, 7)]) for name, content in _NUMBERED_FROM_ONE.items()},
    **{name: SavedGraph(content, [*range(6)]) for name, content in _NUMBERED_FROM_ZERO.items()},
}
