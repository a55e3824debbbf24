"""Known answers on public graphs, matrices and tables."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nlap_torch as nl


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n", "edges", "k", "best"),
    [
        ("celegansneural.gml", 297, 2148, 15, 81),
        ("celegansneural.mtx", 297, 2148, 15, 81),
        ("celegansneural.net", 297, 2148, 15, 81),
        ("celegansneural.adj", 297, 2148, 15, 81),
        ("celegans.gexf", 306, 2148, 15, 81),
        ("polblogs.gml", 1490, 16715, 30, 411),
        ("football.gml", 115, 613, 15, 58),
        ("jazz.net", 198, 2742, 30, 435),
        ("out.arenas-jazz", 198, 2742, 30, 435),
        ("CA-GrQc.txt", 5242, 14484, 60, 1156),
        ("CA-HepTh.txt", 9877, 25973, 10, 45),
        ("email-Eu-core.txt", 1005, 16064, 30, 408),
        ("socfb-Caltech36.mtx", 769, 16656, 30, 404),
        ("ca-netscience.mtx", 379, 914, 15, 59),
        ("got-edges.csv", 107, 352, 7, 21),
        ("got-network.graphml", 107, 352, 7, 21),
        ("C125.9.clq", 125, 6963, 34, 561),
        ("DSJC500_5.clq", 500, 62624, 13, 78),
        ("brock200_2.clq", 200, 9876, 12, 65),
    ],
)
def test_a_graphs_block_has_as_many_edges_as_the_best_known(name, n, edges, k, best, shared):
    found = nl.find(shared(f"graphs/{name}"), k, simulations=0)
    assert found.n == n
    assert found.edges == edges
    assert len(set(found.vertices)) == k
    assert found.internal_edges >= best


@pytest.mark.parametrize(("sigma", "edges"), [("zero", 69), ("paper_tanh", 77)])
def test_the_papers_example(sigma, edges, shared):
    path = shared("graphs/celegansneural.mtx")
    assert nl.find(path, 15, sigma=sigma, bare=True, simulations=0).internal_edges == edges


def test_a_correlation_matrix_is_searched(shared):
    assert nl.find(shared("graphs/ftse_correlation_matrix.csv"), 5, simulations=0).n == 90


def test_one_of_several_matrices_must_be_selected(shared, refused):
    path = shared("graphs/cat.mat")
    assert "CIJctx (52 × 52). Pick one matrix with --select" in refused("find", path)
    assert nl.find(path, 5, select="CIJall", simulations=0).n == 95


def test_an_adjacency_matrix_that_is_not_square_is_refused(shared, refused):
    path = shared("graphs/13_AdjacencyUndirectedUnweighted.csv")
    assert "118 rows and 108 columns" in refused("find", path)


def test_the_heaviest_block_of_a_connectome(shared):
    found = nl.find(shared("graphs/sample_data.npy"), 10, transform="none", simulations=0)
    assert found.density > 4.7605


@pytest.fixture
def messages_with_a_clique(shared):
    graph = nx.read_edgelist(shared("graphs/CollegeMsg.txt"), data=False, comments="src")
    members = np.random.default_rng(0).choice(list(graph), 30, replace=False).tolist()
    graph.add_edges_from(combinations(members, 2))
    return graph, members


@pytest.mark.slow
def test_a_clique_among_messages_is_detected(messages_with_a_clique):
    graph, _ = messages_with_a_clique
    assert nl.find(graph, 30, simulations=19).p_value <= 0.05


def test_a_clique_among_messages_is_found_without_its_size(messages_with_a_clique):
    graph, members = messages_with_a_clique
    found = nl.find(graph)
    assert set(found.vertices) == set(members)
    assert found.p_value < 1e-100


@pytest.mark.slow
def test_with_centred_columns_a_block_is_the_smaller_part_of_the_rows(shared):
    """Most of this table is at a floor, which makes nearly all rows look low in some columns."""
    table = pd.read_csv(shared("truth/golub-1999-v1_database.txt"), sep="\t", index_col=0)
    blocks = nl.find(table.to_numpy(float), blocks=5, simulations=0).blocks
    assert max(len(block.row_labels) for block in blocks) <= len(table) / 2


@pytest.mark.slow
def test_a_constant_row_does_not_hide_a_block(shared):
    found = nl.find(shared("inputs/bicluster_zero_row.csv"))
    assert sorted(found.row_labels) == list(range(12))
    assert sorted(found.column_labels) == list(range(8))
