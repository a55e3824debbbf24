"""Frames, graphs and lists in memory keep their labels."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.readers.read import ReadOptions, read

TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(9, 5)),
    index=pd.Index([f"g{row}" for row in range(9)], name="gene"),
    columns=list("vwxyz"),
)
TABLE.iloc[2, 3] = np.nan
GRAPH = nx.florentine_families_graph()
PAIRS = pd.DataFrame(GRAPH.edges, columns=["bride", "groom"])


def polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


def arrow(frame):
    return pytest.importorskip("pyarrow").Table.from_pandas(frame)


def xarray(frame):
    return pytest.importorskip("xarray").DataArray(frame)


TABLES = {
    "polars": lambda: polars(TABLE.reset_index()),
    "lazy polars": lambda: polars(TABLE.reset_index()).lazy(),
    "pyarrow": lambda: arrow(TABLE),
    "DataArray": lambda: xarray(TABLE),
    "Dataset": lambda: xarray(TABLE).to_dataset(name="level"),
    "numbers held as text": lambda: TABLE.astype({"w": str}),
    "nullable types": lambda: TABLE.reset_index().convert_dtypes(),
    "a stacked Series": lambda: TABLE.stack(),
    "records": lambda: TABLE.reset_index().to_dict("records"),
    "rows that were filtered": lambda: TABLE.reset_index().set_axis(range(3, 12)),
}
GRAPHS = {
    "pairs": lambda: list(GRAPH.edges),
    "a view of edges": lambda: GRAPH.edges,
    "an array of pairs": lambda: np.array(GRAPH.edges),
    "triples": lambda: [(*edge, 2.5) for edge in GRAPH.edges],
    "a frame without names": lambda: pd.DataFrame(list(GRAPH.edges)),
    "a frame with any names": lambda: PAIRS,
    "a frame with dates for its index": lambda: PAIRS.set_axis(pd.date_range("2020", periods=20)),
    "edges with their attributes": lambda: list(GRAPH.edges(data=True)),
    "polars": lambda: polars(PAIRS),
    "igraph": lambda: pytest.importorskip("igraph").Graph.TupleList(GRAPH.edges),
}


@pytest.mark.parametrize("make", quick_first(TABLES.values()), ids=TABLES)
def test_a_table(make):
    network = read(make(), ReadOptions())
    np.testing.assert_array_equal(network.matrix, TABLE)
    assert [side.tolist() for side in network.sides] == [list(TABLE.index), list(TABLE.columns)]


@pytest.mark.parametrize("make", GRAPHS.values(), ids=GRAPHS)
def test_a_graph(make):
    network = read(make(), ReadOptions())
    assert dict(zip(network.labels, network.matrix.sum(0), strict=True)) == dict(GRAPH.degree)


def test_igraph_marks_two_modes():
    graph = pytest.importorskip("igraph").Graph.Full_Bipartite(3, 4)
    assert read(graph, ReadOptions()).shape == (3, 4)


def test_a_frame_of_numbered_pairs_gets_the_question_that_an_array_gets():
    frame = pd.DataFrame(list(nx.karate_club_graph().edges))
    with pytest.raises(nl.NlapError, match="--format edgelist"):
        read(frame, ReadOptions())
    assert read(frame, ReadOptions(format="edgelist")).edges == 78


def test_three_columns_of_counts_stay_a_table():
    counts = np.random.default_rng(0).poisson(20, (50, 3))
    assert read(pd.DataFrame(counts, columns=["liver", "gut", "eye"]), ReadOptions()).shape == (
        50,
        3,
    )


def test_an_edge_list_gives_the_same_findings_from_its_frame(tmp_path):
    nx.to_pandas_edgelist(nx.les_miserables_graph()).to_csv(tmp_path / "e.csv", index=False)
    from_frame = nl.find(pd.read_csv(tmp_path / "e.csv"), blocks=3)
    assert from_frame.blocks == nl.find(tmp_path / "e.csv", blocks=3).blocks


def test_a_tensor_with_dense_rows():
    values = torch.tensor(TABLE.fillna(0).to_numpy())
    np.testing.assert_array_equal(read(values.to_sparse(1), ReadOptions()).matrix, values)


@pytest.mark.parametrize("data", [object(), {"a": 1}, None, print])
def test_anything_else_is_refused_by_its_type(data):
    with pytest.raises(nl.NlapError, match=type(data).__name__):
        read(data, ReadOptions())


@pytest.mark.slow
def test_none_of_their_libraries_is_imported():
    program = (
        "import sys, numpy; from nlap_torch.readers.read import ReadOptions, read; "
        "read(numpy.eye(5), ReadOptions()); "
        "print({'polars', 'xarray', 'anndata', 'igraph', 'narwhals', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_a_frame_of_one_column_is_refused():
    with pytest.raises(nl.NlapError, match="one column"):
        read(pd.DataFrame({"a": [1, 2, 3]}), ReadOptions())
