"""Each format written from a NetworkX graph, by a library wherever one can write it."""

import bz2
import csv
import io
import json
import lzma
import tarfile
import zipfile
from functools import partial

import h5py
import networkx as nx
import numpy as np
from scipy import io as scipy_io


def random_graph(seed, n=12):
    """A cycle with some chords. Its names sort in order, and one weight needs an exponent."""
    names = [f"v{i:02}" for i in range(n)]
    pairs = [*nx.cycle_graph(n).edges, *nx.gnm_random_graph(n, n // 2, seed).edges]
    weights = np.random.default_rng(seed).choice([0.5, 2.0, 1e-05, 3.25], len(pairs)).tolist()
    graph = nx.Graph()
    graph.add_nodes_from(names)
    for (u, v), weight in zip(pairs, weights, strict=True):
        graph.add_edge(names[u], names[v], weight=weight)
    return graph


def saved(write, *arguments, **options):
    """The bytes that `write(file, ...)` puts in a file."""
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def spaced(rows, header=""):
    """A line for each row, with spaces between its cells."""
    return header + "".join(" ".join(map(str, row)) + "\n" for row in rows)


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def tarred(file, members):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def by_networkx(write, graph):
    """NetworkX's writers take the file second."""
    return saved(lambda file: write(graph, file))


def edge_frame(graph):
    return nx.to_pandas_edgelist(graph)


def edge_csv(graph):
    return edge_frame(graph).to_csv(index=False).encode()


def r_table(graph):
    """As R's write.table does it: rows are named from 1, and the header is one cell short."""
    frame = edge_frame(graph).rename(index=lambda row: str(row + 1))
    return frame.to_csv(sep=" ", quoting=csv.QUOTE_NONNUMERIC, index_label=False)


def matrix_with_labels_second(graph):
    frame = nx.to_pandas_adjacency(graph).reset_index()
    frame.insert(0, "kind", "x")
    return frame.to_csv(index=False)


def numbers_from_one(graph):
    return {vertex: number for number, vertex in enumerate(graph, start=1)}


def metis(graph):
    number = numbers_from_one(graph)
    lines = ["% a comment", f"{len(graph)} {graph.size()} 1"]
    for vertex in graph:
        edges = graph.edges(vertex, data="weight")
        lines.append(" ".join(f"{number[other]} {weight}" for _, other, weight in edges))
    return "\n".join(lines) + "\n"


def leda(graph):
    number = numbers_from_one(graph)
    lines = ["LEDA.GRAPH", "string", "double", "-2", str(len(graph))]
    lines += [f"|{{{vertex}}}|" for vertex in graph]
    lines.append(str(graph.size()))
    for u, v, weight in graph.edges(data="weight"):
        lines.append(f"{number[u]} {number[v]} 0 |{{{weight}}}|")
    return "\n".join(lines)


def ucinet_matrix(graph, layout):
    rows = nx.to_numpy_array(graph).tolist()
    if layout == "lowerhalf":
        rows = [row[:length] for length, row in enumerate(rows, start=1)]
    header = f"dl n={len(graph)} format={layout}\nlabels:\n{','.join(graph)}\ndata:\n"
    return spaced(rows, header).rstrip()


def ucinet_edges(graph):
    header = f"dl n={len(graph)} format=edgelist1\nlabels embedded:\ndata:\n"
    return spaced(graph.edges(data="weight"), header).rstrip()


def csr_arrays(graph):
    matrix = nx.to_scipy_sparse_array(graph)
    return saved(
        np.savez,
        adj_data=matrix.data,
        adj_indices=matrix.indices,
        adj_indptr=matrix.indptr,
        adj_shape=matrix.shape,
        labels=np.zeros(len(graph)),
    )


def matlab_struct(graph):
    variables = {"s": {"A": nx.to_numpy_array(graph), "name": "x"}}
    return saved(scipy_io.savemat, variables, do_compression=True)


def matlab_73(graph):
    matrix = nx.to_scipy_sparse_array(graph, format="csc")
    file = io.BytesIO()
    # MATLAB's own header goes in the block that HDF5 leaves free.
    with h5py.File(file, "w", userblock_size=512) as root:
        group = root.create_group("net/A")
        group.attrs["MATLAB_sparse"] = matrix.shape[0]
        group["data"] = matrix.data
        group["ir"] = matrix.indices
        group["jc"] = matrix.indptr
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")
    return file.getvalue()


# These keep the vertices' names, and the weights.
NAMED = {
    "node-link": lambda g: json.dumps(nx.node_link_data(g), indent=1),
    "node-link, links": lambda g: json.dumps(nx.node_link_data(g, edges="links")),
    "cytoscape": lambda g: json.dumps(nx.cytoscape_data(g)),
    "adjacency json": lambda g: json.dumps(nx.adjacency_data(g)),
    "dictionaries": lambda g: json.dumps(nx.to_dict_of_dicts(g)),
    "records": lambda g: edge_frame(g).to_json(orient="records"),
    "columns": lambda g: edge_frame(g).to_json(),
    "json lines": lambda g: edge_frame(g).to_json(orient="records", lines=True),
    "parquet": lambda g: saved(edge_frame(g).to_parquet),
    "dot": lambda g: nx.nx_pydot.to_pydot(g).to_string(),
    "gml": partial(by_networkx, nx.write_gml),
    "graphml": partial(by_networkx, nx.write_graphml),
    "gexf": partial(by_networkx, nx.write_gexf),
    "pajek": partial(by_networkx, nx.write_pajek),
    "multiline": partial(by_networkx, nx.write_multiline_adjlist),
    "edgelist": partial(by_networkx, nx.write_edgelist),
    "r": r_table,
    "dl": partial(ucinet_matrix, layout="fullmatrix"),
    "dl, half": partial(ucinet_matrix, layout="lowerhalf"),
    "dl, edges": ucinet_edges,
    "leda": leda,
    "labels in column 2": matrix_with_labels_second,
    "bz2": lambda g: bz2.compress(edge_csv(g)),
    "xz": lambda g: lzma.compress(edge_csv(g)),
    "zip": lambda g: saved(zipped, {"d/README.txt": b"about", "d/edges.csv": edge_csv(g)}),
    "tar": lambda g: saved(tarred, {"edges.csv": edge_csv(g)}),
}
# These keep the weights, and number the vertices.
NUMBERED = {
    "metis": metis,
    "csr": csr_arrays,
    "mat 4": lambda g: saved(scipy_io.savemat, {"A": nx.to_numpy_array(g)}, format="4"),
    "struct": matlab_struct,
    "mat 7.3": matlab_73,
    "mtx": lambda g: saved(scipy_io.mmwrite, nx.to_scipy_sparse_array(g)),
}
# These keep only which pairs are joined.
UNWEIGHTED = {
    "adjlist": partial(by_networkx, nx.write_adjlist),
    "sif": lambda g: "".join(f"{u}\tpp\t{v}\n" for u, v in g.edges),
    "graph6": nx.to_graph6_bytes,
    "sparse6": lambda g: nx.to_sparse6_bytes(nx.convert_node_labels_to_integers(g), header=False),
}
EVERY = NAMED | NUMBERED | UNWEIGHTED
