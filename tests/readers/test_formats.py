"""Every format reads back what was written in it, and fails with a message when it cannot."""

import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quick_cases import quick_first
from scipy import sparse
from writers import EVERY, NAMED, UNWEIGHTED, as_bytes, random_graph

import nlap_torch as nl
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read

# pydot builds its grammar with names that pyparsing has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pydot.dot_parser")


@pytest.mark.parametrize("name", quick_first(EVERY))
@settings(max_examples=4)
@given(seed=st.integers(0, 999), n=st.integers(10, 20))
def test_a_graph_reads_back_as_it_was_written(name, seed, n, load):
    graph = random_graph(seed, n)
    network = load(EVERY[name](graph), weighted=True)
    order = network.labels.tolist() if name in NAMED else list(graph)
    weight = None if name in UNWEIGHTED else "weight"
    expected = nx.to_numpy_array(graph, order, weight=weight)
    np.testing.assert_allclose(network.matrix.toarray(), expected)


def damaged_copies(content):
    """Cut short, and with three bytes left out, at each of eight places."""
    for place in np.random.default_rng(0).integers(1, len(content), 8):
        yield content[:place]
        yield content[:place] + content[place + 3 :]


@pytest.mark.parametrize("name", quick_first(EVERY, quick=6))
def test_damage_gives_a_small_graph_or_a_message_of_one_line(name, load):
    content = as_bytes(EVERY[name](random_graph(0, 10)))
    messages = []
    for damaged in damaged_copies(content):
        try:
            assert load(damaged).n <= 100
        except nl.NlapError as error:
            messages.append(str(error))
    assert "\n" not in "".join(messages)


@pytest.mark.parametrize("name", ["bz2", "xz", "zip", "tar", "parquet", "struct", "mat 7.3", "csr"])
def test_the_size_limit_covers_every_container(name, load):
    with pytest.raises(nl.NlapError, match="--max-bytes"):
        load(EVERY[name](random_graph(0, 60)), max_bytes=500)


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("dot", "pydot", "pydot"),
        ("mat 7.3", "h5py", "h5py"),
        ("parquet", "pyarrow.parquet", "pyarrow"),
    ],
)
def test_a_missing_extra_gets_its_install_command(name, module, package, load, monkeypatch):
    content = EVERY[name](random_graph(0))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(nl.NlapError, match=f"pip install {package}"):
        load(content)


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
    assert sorted(network.labels) == ["a", "b", "c d", "e", "f", "g"]
    assert np.triu(network.matrix.toarray()).sum() == 2 + 2 + 3 + 3


# The path 1 - 2 - 3 with the weights 5 and 7, in ways that none of the writers uses.
PATHS = {
    "dimacs": "c a comment\np edge 3 2\nn 1 9\ne 1 2 5\ne 2 3 7\n",
    "metis with sizes and vertex weights": "3 2 111 2\n1 9 9 2 5\n1 9 9 1 5 3 7\n1 9 9 2 7\n",
    "pajek matrix": "*Vertices 3\n*Matrix\n0 5 0\n5 0 7\n0 7 0\n",
    "pajek project": "*Network p\n*Vertices 3\n*Edges\n1 2 5\n2 3 7\n*Vector v\n*Vertices 3\n1\n",
    "dl without its diagonal": "dl n=3 format=uh diagonal=absent\ndata:\n5 0\n7\n",
    "dl with embedded labels": "dl n=3\nlabels embedded\ndata:\na b c\na 0 5 0 b 5 0 7 c 0 7 0\n",
    "json with nodes by place": '{"nodes": [{}, {}, {}], "links": [[0, 1, 5], [1, 2, 7]]}',
    "matrix market with both triangles": (
        "%%MatrixMarket matrix coordinate integer symmetric\n3 3 3\n2 1 5\n1 2 5\n3 2 +7"
    ),
}


@pytest.mark.parametrize("name", PATHS)
def test_other_ways_to_write_a_graph(name, load):
    matrix = sparse.coo_array(load(PATHS[name], weighted=True).matrix)
    assert matrix.toarray().tolist() == [[0, 5, 0], [5, 0, 7], [0, 7, 0]]


@pytest.mark.parametrize(
    ("output", "flags"),
    [("edges.csv", []), ("matrix.csv", ["--as", "matrix"]), ("m.mtx", []), ("m.npy", [])],
)
def test_a_clean_copy_reads_the_same(output, flags, nlap):
    graph = random_graph(1)
    nx.write_gml(graph, "g.gml")
    assert "12 vertices" in nlap("read", "g.gml", "--weighted", "-o", output, *flags).out
    copy = read(output, ReadOptions(weighted=True))
    np.testing.assert_allclose(copy.matrix.toarray(), nx.to_numpy_array(graph))
