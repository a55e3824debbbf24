"""Each format written from a NetworkX graph, by a library wherever one can write it."""

import bz2
import io
import json
import lzma
import tarfile
import zipfile

import h5py
import networkx as nx
import numpy as np
from scipy import io as scipy_io


def saved(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def by_networkx(write, **options):
    return lambda graph: saved(lambda file: write(graph, file, **options))


def table(graph):
    return nx.to_pandas_edgelist(graph)


def csv(graph):
    return table(graph).to_csv(index=False).encode()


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


def matlab_73(file, matrix):
    with h5py.File(file, "w", userblock_size=512) as root:
        group = root.create_group("net/A")
        group.attrs["MATLAB_sparse"] = matrix.shape[0]
        for name, part in zip(
            ("data", "ir", "jc"), (matrix.data, matrix.indices, matrix.indptr), strict=True
        ):
            group[name] = part
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


def metis(graph):
    place = {vertex: i + 1 for i, vertex in enumerate(graph)}
    lines = (
        " ".join(f"{place[v]} {data['weight']}" for v, data in graph[u].items()) for u in graph
    )
    return f"% a comment\n{len(graph)} {graph.size()} 1\n" + "\n".join(lines) + "\n"


def ucinet(graph, layout):
    head = f"dl n={len(graph)} format={layout}\n"
    if layout == "edgelist1":
        return f"{head}labels embedded:\ndata:\n" + "\n".join(
            nx.generate_edgelist(graph, data=["weight"])
        )
    rows = enumerate(nx.to_numpy_array(graph).tolist(), 1)
    lines = (" ".join(map(str, row[: i if layout == "lowerhalf" else None])) for i, row in rows)
    return f"{head}labels:\n{','.join(graph)}\ndata:\n" + "\n".join(lines)


def leda(graph):
    place = {vertex: i + 1 for i, vertex in enumerate(graph)}
    edges = [f"{place[u]} {place[v]} 0 |{{{w}}}|" for u, v, w in graph.edges(data="weight")]
    lines = ["LEDA.GRAPH", "string", "double", -2, len(graph), *(f"|{{{v}}}|" for v in graph)]
    return "\n".join(map(str, [*lines, len(edges), *edges]))


def csr_arrays(graph):
    matrix = nx.to_scipy_sparse_array(graph)
    parts = {
        f"adj_{name}": getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")
    }
    return saved(np.savez, **parts, labels=np.zeros(len(graph)))


# These keep the vertices' names, and the weights.
NAMED = {
    "node-link": lambda g: json.dumps(nx.node_link_data(g), indent=1),
    "node-link, links": lambda g: json.dumps(nx.node_link_data(g, edges="links")),
    "cytoscape": lambda g: json.dumps(nx.cytoscape_data(g)),
    "adjacency json": lambda g: json.dumps(nx.adjacency_data(g)),
    "dictionaries": lambda g: json.dumps(nx.to_dict_of_dicts(g)),
    "records": lambda g: table(g).to_json(orient="records"),
    "columns": lambda g: table(g).to_json(),
    "json lines": lambda g: table(g).to_json(orient="records", lines=True),
    "parquet": lambda g: saved(table(g).to_parquet),
    "dot": lambda g: nx.nx_pydot.to_pydot(g).to_string(),
    "gml": by_networkx(nx.write_gml),
    "graphml": by_networkx(nx.write_graphml),
    "gexf": by_networkx(nx.write_gexf),
    "pajek": by_networkx(nx.write_pajek),
    "multiline": by_networkx(nx.write_multiline_adjlist),
    "edgelist": by_networkx(nx.write_edgelist),
    "r": lambda g: (
        table(g).rename(index=lambda i: str(i + 1)).to_csv(sep=" ", quoting=2, index_label=False)
    ),
    "dl": lambda g: ucinet(g, "fullmatrix"),
    "dl, half": lambda g: ucinet(g, "lowerhalf"),
    "dl, edges": lambda g: ucinet(g, "edgelist1"),
    "leda": leda,
    "labels in column 2": lambda g: (
        nx.to_pandas_adjacency(g)
        .reset_index()
        .assign(kind="x")[["kind", "index", *g]]
        .to_csv(index=False)
    ),
    "bz2": lambda g: bz2.compress(csv(g)),
    "xz": lambda g: lzma.compress(csv(g)),
    "zip": lambda g: saved(zipped, {"d/README.txt": b"about", "d/edges.csv": csv(g)}),
    "tar": lambda g: saved(tarred, {"edges.csv": csv(g)}),
}
# These number the vertices.
NUMBERED = {
    "metis": metis,
    "csr": csr_arrays,
    "mat 4": lambda g: saved(scipy_io.savemat, {"A": nx.to_numpy_array(g)}, format="4"),
    "struct": lambda g: saved(
        scipy_io.savemat, {"s": {"A": nx.to_numpy_array(g), "name": "x"}}, do_compression=True
    ),
    "mat 7.3": lambda g: saved(matlab_73, nx.to_scipy_sparse_array(g, format="csc")),
    "mtx": lambda g: saved(scipy_io.mmwrite, nx.to_scipy_sparse_array(g)),
}
UNWEIGHTED = {
    "adjlist": by_networkx(nx.write_adjlist),
    "sif": lambda g: "".join(f"{u}\tpp\t{v}\n" for u, v in g.edges),
    "graph6": nx.to_graph6_bytes,
    "sparse6": lambda g: nx.to_sparse6_bytes(nx.convert_node_labels_to_integers(g), header=False),
}
EVERY = NAMED | NUMBERED | UNWEIGHTED


def random_graph(seed, n=12):
    rng, graph = np.random.default_rng(seed), nx.Graph()
    graph.add_nodes_from(f"v{i:02}" for i in range(n))
    pairs = [*nx.cycle_graph(n).edges, *nx.gnm_random_graph(n, n // 2, seed).edges]
    weights = rng.choice([0.5, 2.0, 1e-05, 3.25], len(pairs)).tolist()
    graph.add_weighted_edges_from(
        (f"v{u:02}", f"v{v:02}", w) for (u, v), w in zip(pairs, weights, strict=True)
    )
    return graph
