"""One small weighted graph, saved in every way, must always read the same."""

import gzip
import io
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse
from writers import saved

import nlap_torch as nl
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read
from nlap_torch.readers.tables import edge_rows

NAMES = ["Ann", "Bo Li", "Cé", "Di", "Ed", "Flo"]
EDGES = [(0, 1, 1.5), (0, 2, 2.0), (1, 2, 0.25), (2, 3, 4.0), (3, 4, 1.0), (4, 5, 3.0)]
GRAPH = nx.Graph()
GRAPH.add_weighted_edges_from((NAMES[u], NAMES[v], w) for u, v, w in EDGES)
MATRIX = nx.to_numpy_array(GRAPH, NAMES)
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)
TABLE = nx.to_pandas_edgelist(GRAPH)
CSV = TABLE.to_csv(index=False)
BODY = CSV.split("\n", 1)[1]
NUMBERED = "".join(f"{u + 1} {v + 1} {w}\n" for u, v, w in EDGES)


NAMED = {
    "csv": CSV,
    "no header": BODY,
    "unknown header": "who,whom,minutes\n" + BODY,
    "title and unknown header": "Calls, by pair, 2024 edition\nwho,whom,minutes\n" + BODY,
    "upper case": "SOURCE , Target,WEIGHT\n" + BODY,
    "reversed columns": TABLE[TABLE.columns[::-1]].to_csv(index=False),
    "index column": TABLE.to_csv(),
    "gephi": TABLE.assign(Type="Undirected").iloc[:, [0, 1, 3, 2]].to_csv(index=False),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces and quotes": TABLE.to_csv(index=False, sep=" "),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted": TABLE.to_csv(index=False, quoting=1),
    "title": "My contacts, 2024\n\n" + CSV,
    "padded title": "My contacts,,\n,,\n" + BODY,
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
    "matrix, no diagonal": FRAME.where(np.tri(6, k=-1, dtype=bool)).to_csv(),
    "matrix, one triangle": FRAME.where(np.tri(6, dtype=bool)).to_csv(),
    "matrix, other triangle": FRAME.where(np.tri(6, dtype=bool).T).to_csv(),
    "xlsx edges": saved(TABLE.to_excel, index=False, startrow=2, startcol=1),
    "xlsx matrix": saved(FRAME.to_excel),
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "gexf": "\n".join(nx.generate_gexf(GRAPH)),
    "pajek": "\n".join(nx.generate_pajek(GRAPH)),
}
FROM_ONE = {
    "plain": NUMBERED,
    "snap": "# Nodes: 6 Edges: 6\n#From\tTo\n"
    + NUMBERED.replace(" ", "\t").replace("4\t5\t", "4 5 "),
    "konect": "% sym posweighted\n% 6 6 6\n" + NUMBERED.replace("\n", " 1700000000\n"),
    "networkx": "".join(f"{u + 1} {v + 1} {{'weight': {w}}}\n" for u, v, w in EDGES),
    "savetxt": saved(np.savetxt, np.add(EDGES, (1, 1, 0))),
    "mtx": saved(scipy_io.mmwrite, sparse.coo_array(MATRIX)),
    "mtx array": saved(scipy_io.mmwrite, MATRIX),
    "mtx, both triangles": b"\xef\xbb\xbf"
    + saved(scipy_io.mmwrite, sparse.coo_array(MATRIX), symmetry="general").replace(
        b"general", b"symmetric"
    )[1:],
    "dimacs": "c x\np edge 6 12\n" + "".join(f"e {line}\n" for line in NUMBERED.splitlines()),
    "pajek": "*Vertices 6\n*Arcs\n*Edges\n" + NUMBERED,
    "pajek matrix": b"*vertices 6\n*matrix\n" + saved(np.savetxt, MATRIX),
}
FROM_ZERO = {
    "text": saved(np.savetxt, MATRIX),
    "pandas": pd.DataFrame(MATRIX).to_csv(),
    "pandas, header only": pd.DataFrame(MATRIX).to_csv(index=False),
    "npy": saved(np.save, MATRIX),
    "npz": saved(np.savez_compressed, a=MATRIX, b=np.ones(3)),
    "sparse npz": saved(sparse.save_npz, sparse.csr_array(MATRIX)),
    "mat": saved(scipy_io.savemat, {"A": sparse.csc_array(MATRIX), "name": "x"}),
}


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        pytest.param(content, labels, id=name)
        for group, labels in (
            (NAMED, NAMES),
            (FROM_ONE, [1, 2, 3, 4, 5, 6]),
            (FROM_ZERO, [0, 1, 2, 3, 4, 5]),
        )
        for name, content in group.items()
    ],
)
def test_every_form_reads_the_same(content, labels, load):
    for weighted, expected in ((True, MATRIX), (False, MATRIX > 0)):
        network = load(content, weighted=weighted)
        assert network.labels.tolist() == labels
        np.testing.assert_array_equal(network.matrix.toarray(), expected)


@pytest.mark.parametrize(
    "data",
    [
        GRAPH,
        nx.MultiDiGraph(GRAPH),
        FRAME,
        TABLE,
        MATRIX,
        MATRIX.tolist(),
        torch.tensor(MATRIX, requires_grad=True),
        torch.tensor(MATRIX).to_sparse(),
        sparse.csr_matrix(MATRIX),
    ],
    ids=lambda data: type(data).__name__,
)
def test_objects(data):
    np.testing.assert_array_equal(read(data, ReadOptions(weighted=True)).matrix.toarray(), MATRIX)


@given(
    st.integers(4, 9),
    st.integers(0, 99),
    st.sampled_from(["1", "", "NA", "１．０"]),
    st.sampled_from(["%.4f", "%.3e"]),
)
def test_a_symmetric_matrix_is_not_its_own_labels(tmp_path_factory, n, seed, diagonal, style):
    values, path = (
        np.corrcoef(np.random.default_rng(seed).normal(size=(n, 9))).round(3),
        tmp_path_factory.getbasetemp() / "m",
    )
    cells = np.char.mod(style, values).astype(object)
    np.fill_diagonal(cells, diagonal)
    np.fill_diagonal(values, 0)
    np.savetxt(path, cells, "%s", ",", encoding="utf-8")
    np.testing.assert_allclose(read(path, ReadOptions()).matrix, values)


@pytest.mark.parametrize(
    ("large", "small"), [("1,653.75", "0.5"), ("1.653,75", "0,5"), ("1\u00a0653,75", "0,5")]
)
def test_thousands(large, small, load):
    assert (
        load(f"from;to;weight\na;b;{large}\nb;c;{small}\n", weighted=True).matrix.sum()
        == 2 * 1654.25
    )


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV.encode()))))
    assert read("-", ReadOptions()).edges == 6


def test_notes_say_what_was_done(load):
    notes = "; ".join(
        load("from,to,weight\na,b,2\nb,a,1\na,b,1\nc,c,1\nb,c,0\nc,d,1\nA,d,1\n").notes
    )
    for phrase in (
        "1 loop removed",
        "1 duplicate merged",
        "direction dropped",
        "weights ignored",
        "weight 0",
        "look alike",
    ):
        assert phrase in notes


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("007,7\n7,8\n8,007\n", ["007", "7", "8"]),
        ("#a,#b\n#b,#c\n#c,#a\n", ["#a", "#b", "#c"]),
        ("node1 node2\nnode2 node3\nnode3 node1\n", ["node1", "node2", "node3"]),
        ("NA,null\nnull,x\nx,NA\n", ["NA", "null", "x"]),
        ('source,target\n"Li, Bo",x\n', ["Li, Bo", "x"]),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n", [1, 2, 3]),
        ("% bip unweighted\n1 1\n1 2\n2 2\n", ["left 1", "left 2", "right 1", "right 2"]),
    ],
)
def test_labels_are_kept_apart(content, labels, load):
    network = load(content)
    assert network.labels.tolist() == labels
    assert network.matrix.sum(1).min() > 0


@pytest.mark.parametrize(
    ("content", "flag", "options", "edges"),
    [
        ("who,whom\na,b\nb,c\n", "--header", {"header": "yes"}, 2),
        ("3 2\n1 2\n2 3\n", "--header", {"header": "counts"}, 2),
        ("1 2 5\n2 3 1\n3 1 2\n", "--format", {"format": "edgelist"}, 3),
        ("a likes b\nb likes c\nc hates a\n", "--columns 1,3", {"columns": "1,3"}, 3),
        ("80 1 2\n40 2 3\n60 3 1\n20 1 2\n", "--columns 2,3", {"columns": "2,3"}, 3),
        ("from,to\nБор,Аня\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, 1),
        (",1,2,3,4\n1,,0,1,0\n2,0,,0,0\n3,1,0,,0\n4,0,0,0,\n", "--header", {"header": "yes"}, 1),
        (",a,b,c\na,0,1,NA\nb,1,0,1\nc,NA,1,0\n", "--missing", {"missing": "zero"}, 2),
        (",a,b,c\na,0,1,2\nb,-3,0,1\nc,2,1,0\n", "--symmetrize", {"symmetrize": True}, None),
        (
            ",a,b,c,d,e\na,0,1,0,0,0\nb,1,0,0,0,0\nx,1,0,0,0,1\n",
            "--align",
            {"align": True, "missing": "zero"},
            3,
        ),
        (";a;b;c\na;0;1,234;5\nb;1,234;0;7\nc;5;7;0\n", "--decimal", {"decimal": "comma"}, None),
        (saved(np.savez, a=MATRIX, b=np.eye(3)), "--select", {"select": "a"}, 6),
        (
            '<!DOCTYPE g [<!ENTITY e "a">]><graphml><graph><node id="&e;"/><node id="b"/><edge '
            'source="a" target="b"/></graph></graphml>',
            "--max-entities",
            {"max_entities": 1},
            1,
        ),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(content, flag, options, edges, load):
    with pytest.raises(nl.NlapError, match=flag):
        load(content)
    assert load(content, **options).edges == edges


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("source,target\n", "no edges"),
        ("a,b\nb,c\nc,a\na,d,e,f\n", "line 4: expected 2 columns"),
        (CSV + "Total,,11\n", "line 8"),
        (CSV.replace("Di,Ed", '"Di,Ed') + "a,b,1\n" * 3, "quotation"),
        ("# Nodes: 9 Edges: 20\n1 2\n2 3\n3 4\n", "truncated"),
        (saved(np.save, np.array([{}])), "pickled"),
        (bytes(range(256)) * 4, "binary"),
        (
            "%%MatrixMarket matrix coordinate pattern general\n99999999999 99999999999 1\n1 2\n",
            "--max-vertices",
        ),
        ("%%MatrixMarket matrix coordinate pattern general\n9 9 99999999999\n1 2\n", "too short"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 1\n1 2 1,5\n", "line 3"),
        ("p edge 99999999999 1\ne 1 2\n", "--max-vertices"),
        ("*Vertices 99999999999\n", "--max-vertices"),
        (saved(np.save, MATRIX).replace(b"(6, 6), }      ", b"(99999, 9999),}"), "too short"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_files(content, message, load):
    with pytest.raises(nl.NlapError, match=message):
        load(content)


def test_bombs(load):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.npy", bytes(10**6))
    for content in (gzip.compress(bytes(10**6)), archive.getvalue()):
        with pytest.raises(nl.NlapError, match="--max-bytes"):
            load(content, max_bytes=10**5)


@pytest.mark.parametrize("name", [*NAMED, *FROM_ONE, *FROM_ZERO])
def test_truncation_never_crashes(name, load):
    for content in (group[name] for group in (NAMED, FROM_ONE, FROM_ZERO) if name in group):
        for end in range(1, len(content), max(1, len(content) // 25)):
            try:
                network = load(content[:end])
            except nl.NlapError as error:
                message = str(error)
            else:
                message = f"read {network.n}"
                assert network.sides or abs(network.matrix - network.matrix.T).sum() == 0
            assert "\n" not in message


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=8, max_size=60),
    st.sampled_from(" ,\t"),
)
def test_both_edge_list_readers_agree_with_networkx(tmp_path_factory, pairs, delimiter):
    path = tmp_path_factory.getbasetemp() / "edges"
    path.write_text("".join(f"{u}{delimiter}{v}\n" for u, v in pairs))
    graph = nx.Graph(pairs)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    for threshold in (0, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(edge_rows, "_FAST_FROM_BYTES", threshold)
            network = read(path, ReadOptions(header="no"))
        np.testing.assert_array_equal(
            network.matrix.toarray(), nx.to_numpy_array(graph, sorted(graph))
        )


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1), st.integers(-9, 99))
def test_numbered_vertices_are_ranked(pairs, spacing):
    ends = np.array(pairs) * spacing
    labels, codes = np.unique(ends, return_inverse=True)
    np.testing.assert_equal(edge_rows._rank(ends), (codes, labels))
