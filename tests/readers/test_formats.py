"""Every format round trip, the readings that used to be silently wrong, and the advice."""

import json
import re
import shlex
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import EVERY, NAMED, UNWEIGHTED, random_graph, saved, tarred, zipped

import nlap_torch as nl
from nlap_torch.readers.read import ReadOptions, read


@pytest.mark.parametrize("name", EVERY)
@settings(max_examples=4)
@given(seed=st.integers(0, 999), n=st.integers(10, 20))
def test_round_trip(name, seed, n, load):
    graph = random_graph(seed, n)
    network = load(EVERY[name](graph), weighted=True)
    order = network.labels.tolist() if name in NAMED else list(graph)
    expected = nx.to_numpy_array(graph, order, weight=None if name in UNWEIGHTED else "weight")
    np.testing.assert_allclose(network.matrix.toarray(), expected)


@pytest.mark.parametrize("name", EVERY)
def test_damage_gives_a_result_or_a_message(name, load):
    content, rng = EVERY[name](random_graph(0, 10)), np.random.default_rng(0)
    content = content if isinstance(content, bytes) else content.encode()
    for cut in rng.integers(1, len(content), 8):
        for damaged in (content[:cut], content[:cut] + content[cut + 3 :]):
            try:
                network = load(damaged)
            except nl.NlapError as error:
                assert "\n" not in str(error)  # noqa: PT017
            else:
                assert network.n <= 100


@pytest.mark.parametrize("name", ["bz2", "xz", "zip", "tar", "parquet", "struct", "mat 7.3", "csr"])
def test_the_size_limit_covers_every_container(name, load):
    with pytest.raises(nl.NlapError, match="--max-bytes"):
        load(EVERY[name](random_graph(0, 60)), max_bytes=500)


@pytest.mark.parametrize(
    ("name", "module"), [("dot", "pydot"), ("mat 7.3", "h5py"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_extra_gets_its_install_command(name, module, load, monkeypatch):
    content = EVERY[name](random_graph(0))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(nl.NlapError, match=f"pip install {module.split('.')[0]}"):
        load(content)


SHARED = {
    "graphs/karate.graph": (34, 78),
    "graphs/celegans_metabolic.graph": (453, 2025),
    "graphs/miserables.json": (77, 254),
    "graphs/galFiltered.sif": (330, 358),
    "graphs/football.zip": (115, 613),
    "graphs/cora.npz": (2708, 5278),
    "graphs/johnson8-4-4.edgelist": (70, 1855),
    "graphs/Zachary_Karate_Club.dl --select ZACHE": (34, 78),
    "graphs/Padgett_Florentine_Families.paj --select Marital": (16, 20),
    "graphs/Padgett_Florentine_Families.paj --select Business": (16, 15),
    "graphs/aconnectome_white_1986_whole.csv": (309, 2511),
    "graphs/soc-sign-bitcoinalpha.csv": (3783, 14124),
    "graphs/detailed_list_of_contacts_Hospital.dat_.gz --weighted": (75, 1139, 32424),
    "graphs/biogrid.chemtab.txt --columns 5,15": ([54, 414], 488),
    "graphs/biogrid.chemtab.txt --columns 'Official Symbol,Chemical Name'": ([54, 414], 488),
    "graphs/string_alz.tsv --weighted": (28, 120, 104.677),
    "graphs/CollegeMsg.txt": (1899, 13838),
    "graphs/duan.SC.10000.raw_sub.matrix": (343, 53883),
    "graphs/u.data": ([943, 1682], 99999),
    "graphs/yeast_tavazoie.txt": ([2884, 17], None),
    "graphs/stock_prices.csv": ([7126, 20], None),
    "truth/khan-2001_database.txt": ([1069, 83], None),
    "inputs/user_item.csv": ([18, 17], 63),
    "inputs/no_banner_counts.mtx": ([40, 25], 63),
    "inputs/cubic.graph": (20, 30),
    "inputs/exponent_weights.gml --weighted": (3, 3, 0.5000102),
    "inputs/node_weight_default.graphml": (3, 2),
    "inputs/shared_attribute_id.gexf --weighted": (3, 2, 10),
    "inputs/v4.mat": (34, 78),
    "inputs/multirel_lines.net --select 2": (5, 3),
    "inputs/twomode_matrix.net": ([4, 3], 8),
    "inputs/twomode_square.dl": ([20, 20], 63),
    "inputs/numpy2_weights.edgelist --weighted": (5, 4, 7),
    "inputs/plus_sign.mtx --weighted": (3, 2, 4),
    "inputs/multiline_field.csv": (3, 3),
    "inputs/bicluster_zero_row.csv": ([60, 25], None),
} | {
    f"inputs/{name}": (30, 77)
    for name in (
        *("r_write_table_fromto.txt", "r_write_table.txt", "edges.jsonl", "nodelink.json", "g.g6"),
        *("g_named.dot", "leda.gw", "nx.adjlist", "edges.parquet", "edges.txt.bz2", "edges.tar.gz"),
        *("struct.mat", "v73.mat"),
    )
}


@pytest.mark.parametrize("command", SHARED)
def test_peoples_files(command, shared, nlap):
    name, *flags = shlex.split(command)
    status, out, err = nlap("read", shared(name), "--json", *flags)
    assert status == 0, err
    facts, (size, edges, *total) = json.loads(out), SHARED[command]
    assert (facts["shape"] if facts["two_mode"] else facts["n"], facts.get("edges")) == (
        size,
        edges,
    )
    assert total in ([], [pytest.approx(facts.get("total_weight"))])


LOG = [(i % 7, (3 * i + 1) % 11 + 7 * (i % 2), 1_400_000_000 + 60 * i) for i in range(60)]


def lines(rows, header=""):
    return header + "".join(" ".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("header", ["", "a b when\n", "src dst sent\n"])
def test_times_are_never_weights(header, load):
    network = load(lines(LOG, header), weighted=True)
    assert network.matrix.max() <= 3
    assert "no weights are given, so repeats are counted" in network.notes


def test_the_weight_is_named_or_asked_for(load):
    content = "from,to,a,b,time\nx,y,2,5,3\ny,z,1,6,4\n"
    with pytest.raises(nl.NlapError, match="any of a, b"):
        load(content, weighted=True)
    assert load(content, weight="b").matrix.sum() == 22
    named = load(content.replace(",b,", ",combined_score,"), weighted=True)
    assert (named.matrix.sum(), "weights from the column 'combined_score'" in named.notes) == (
        22,
        True,
    )
    with pytest.raises(nl.NlapError, match="--weight none"):
        load(lines((u, v, t - LOG[0][2]) for u, v, t in LOG), weighted=True)


def test_a_nearly_complete_graph_keeps_its_weights(load):
    content = lines((u, v, 1 + u * v) for u, v in nx.complete_graph(12).edges)
    assert (load(content).kind, load(content, unweighted=True).kind) == ("weighted graph", "graph")


def test_two_modes(load):
    rng = np.random.default_rng(0)
    pairs = np.unique(rng.integers(1, (31, 61), (700, 2)), axis=0)
    for content in (
        lines(pairs),
        lines(pairs[:9], "userId movieId\n"),
        lines((f"u{u}", v + 100) for u, v in pairs),
    ):
        assert load(content, header="no" if content[0:2] == "u1" else None, columns="1,2").sides
    assert (load(lines(pairs)).shape, load(lines(pairs)).edges) == ((30, 60), len(pairs))
    assert load(lines(pairs), two_mode=False).n == 60
    doubtful = load(lines(pairs[pairs[:, 0] != pairs[:, 1]]))
    assert (doubtful.sides, "--two-mode" in "".join(doubtful.notes)) == (None, True)
    assert "mode" not in "".join(load(lines(rng.integers(60, size=(700, 2)))).notes)
    assert read(nx.davis_southern_women_graph(), ReadOptions()).shape == (18, 14)


def test_tables(load):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 5)).round(3), columns=[*"aabcd"])
    frame.iloc[2, 3] = np.nan
    ids = np.arange(9) * 7 + 100
    for labelled in (
        frame.set_axis(ids).to_csv(),
        frame.set_axis(ids).rename_axis("gene").to_csv(),
        frame.set_axis(
            pd.MultiIndex.from_arrays([[f"g{i}" for i in ids], ["some text"] * 9])
        ).to_csv(),
    ):
        network = load(labelled)
        np.testing.assert_array_equal(network.matrix, frame)
        assert (str(network.sides[0][0])[-3:], network.sides[1].tolist()) == ("100", [*"aabcd"])
    assert load(frame.to_csv(index=False)).shape == (9, 5)


STACK = np.stack([nx.to_numpy_array(random_graph(seed)) for seed in range(3)])
NAMES = [
    (f"p{i % 9}", "binds", f"p{(i * i + 1) % 10 + 1}", f"2020-01-{i % 28 + 1:02}")
    for i in range(30)
]
AMBIGUOUS = {
    "kinds between the ends": (lines(NAMES), {"--columns 1,3": 9}),
    "stack": (saved(np.save, STACK), {"--select 0": 12, "--select mean": 12}),
    "stack by MATLAB's order": (
        saved(np.savez, a=STACK.T),
        {"--select 0": 12, "--select mean": 12},
    ),
    "array of pairs": (
        saved(np.save, np.array(LOG)[:, :2]),
        {"--format edgelist": 18, "--format matrix": 62},
    ),
    "four columns": (
        lines((u, v, u + v, u * v) for u, v, _ in LOG),
        {"--columns 1,2": 18, "--format matrix": 64},
    ),
    "asymmetric": (
        saved(np.save, np.arange(25.0).reshape(5, 5)),
        {"--symmetrize": 5, "--two-mode": 10},
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_every_hint_can_be_followed(name, nlap, refused):
    content, expected = AMBIGUOUS[name]
    Path("f").write_bytes(content if isinstance(content, bytes) else content.encode())
    message = refused("read", "f")
    hints = re.findall(r"--[a-z-]+(?: (?!to |if )[\w,:]*\w)?", message.splitlines()[0])
    assert set(expected) <= set(hints)
    for hint in hints:
        status, out, err = nlap("read", "f", "--json", *hint.split())
        assert status == 0, err
        assert json.loads(out)["n"] == expected.get(hint, json.loads(out)["n"])
    assert isinstance(content, bytes) or "column  2:" in message


def test_the_hints_for_a_wide_export_lead_to_the_graph(shared, refused):
    assert "Pass --columns 5,15 " in refused("read", shared("graphs/biogrid.chemtab.txt"))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_select_goes_through_an_archive(pack, load):
    content = saved(pack, {"a.npy.x": saved(np.save, STACK), "b.txt": b"1 2\n2 3\n3 4\n"})
    with pytest.raises(nl.NlapError, match=r"--select a\.npy\.x:mean"):
        load(content, select="a.npy.x")
    assert (load(content, select="a.npy.x:1").n, load(content, select="b.txt").n) == (12, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xlsx"),
        (b"\x80\x04\x95", "pickle"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ('{"a": 1, "b": 2}', "JSON, but no graph"),
        ('{"source": "a", "target": "b"}\n{"source": "a", "tar', "line 2: it is not valid JSON"),
        ("dl n=3\ndata:\n0 1 1 1 0 1 1", "7 values where 9"),
    ],
)
def test_what_is_not_read_is_named(content, message, load):
    with pytest.raises(nl.NlapError, match=message):
        load(content)


def test_dot_with_chains_subgraphs_and_defaults(load):
    network = load(
        'graph { edge [weight=2]; a -- b -- "c d"; a:n -- {e f} [weight=3]; subgraph s { g } }',
        weighted=True,
    )
    assert (sorted(network.labels), network.matrix.sum()) == (["a", "b", "c d", "e", "f", "g"], 20)


@pytest.mark.parametrize("output", ["e.csv", "m.csv --as matrix", "m.mtx", "m.npy"])
def test_a_clean_copy_reads_the_same(output, nlap):
    graph = random_graph(1)
    nx.write_gml(graph, "g.gml")
    assert "12 vertices" in nlap("read", "g.gml", "--weighted", "-o", *output.split()).out
    again = read(output.split()[0], ReadOptions(weighted=True))
    np.testing.assert_allclose(again.matrix.toarray(), nx.to_numpy_array(graph))


def test_a_column_beyond_a_short_row(load):
    """Found by fuzzing."""
    with pytest.raises(nl.NlapError, match=r"line|columns"):
        load("v\na b 2\nv,c 1\na c\nb c\nc d\nd e 1\nd f 1\nf g 1\n", columns="1,3")
