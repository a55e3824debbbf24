"""The search for the block with the most weight."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first
from scipy import sparse

import nlap_torch as nl
from nlap_torch.find.search.peeling import peeling_scores


def members_of(signal):
    return signal[0].nonzero()[:, 0].tolist()


@given(st.integers(0, 999), st.integers(2, 6), st.booleans())
def test_small_inputs_against_brute_force(seed, k, real):
    draws = np.random.default_rng(seed).normal(size=(11, 11))
    upper = np.triu(draws + draws.T if real else draws > 0.8, 1)
    values = upper + upper.T
    best = max(values[np.ix_(block, block)].sum() for block in combinations(range(11), k))
    found = nl.find(values, k, simulations=0)
    assert values[np.ix_(found.vertices, found.vertices)].sum() == pytest.approx(best)
    assert found.density == pytest.approx(best / (k * (k - 1)))


@pytest.mark.parametrize("seed", range(3))
def test_a_clique_below_the_reach_of_pca(seed):
    matrix, signal, _ = nl.PlantedClique().sample(1000, 0.83, seed=seed)
    found = nl.find(matrix[0] > 0, 26, simulations=0)
    assert sorted(found.vertices) == members_of(signal)
    pca = found.stages[1]
    assert pca["name"] == "pca"
    assert pca["density"] < 0.9


@pytest.mark.parametrize("p", [0.02, 0.4])
def test_size_is_chosen_and_blocks_are_disjoint(p, random_graph):
    cliques = [list(range(30)), list(range(100, 122))]
    found = nl.find(random_graph(300, p, *cliques), blocks=2, simulations=0)
    assert [sorted(block.vertices) for block in found.blocks] == cliques


def test_a_large_sparse_graph_is_never_dense(monkeypatch):
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    n = 60_000
    clique = list(range(500, 515))
    random_ends = np.random.default_rng(0).integers(n, size=(200_000, 2))
    ends = np.vstack([random_ends, list(combinations(clique, 2))])
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), (n, n))
    assert sorted(nl.find(graph, 15, simulations=0).vertices) == clique


def scores_of(adjacency):
    return nl.find(adjacency, 9, bare=True, simulations=0).scores


@pytest.mark.parametrize("p", [0.05, 0.5])
def test_scores_are_the_eigenvector(p, tanh, random_graph):
    n = 120
    adjacency = nx.to_numpy_array(random_graph(n, p, range(9)))
    density = adjacency.sum() / (n * (n - 1))
    centred = adjacency - density * (1 - np.eye(n))
    standard = torch.tensor(centred / np.sqrt(n * density * (1 - density)))
    laplacian = standard + torch.diag(tanh(standard.sum(1)))
    exact = torch.linalg.eigh(laplacian).eigenvectors[:, -1].numpy()
    scores = scores_of(adjacency)
    np.testing.assert_allclose(scores, exact * np.sign(exact @ scores), atol=1e-7)


@pytest.mark.parametrize("p", [0.05, 0.5])
def test_scores_do_not_depend_on_the_order_of_the_vertices(p, random_graph):
    adjacency = nx.to_numpy_array(random_graph(120, p, range(9)))
    order = np.random.default_rng(0).permutation(120)
    reordered = adjacency[order][:, order]
    np.testing.assert_allclose(scores_of(reordered), scores_of(adjacency)[order], atol=1e-7)


class TestWhatDoesNotMatter:
    @pytest.fixture(scope="class")
    @classmethod
    def sample(cls):
        return nl.PlantedSubmatrix().sample(150, 3.3, dtype=torch.float64)

    @pytest.fixture(scope="class")
    @classmethod
    def plain(cls, sample):
        return nl.find(sample.matrix[0].numpy(), 40, simulations=19)

    def test_the_plain_matrix_gives_its_block(self, sample, plain):
        assert sorted(plain.vertices) == members_of(sample.signal)

    @pytest.mark.parametrize(
        "change",
        quick_first(
            [lambda y: 1e-150 * y, lambda y: 1e6 * y + 1e9, lambda y: y + 50 * np.eye(len(y))]
        ),
        ids=["units", "offset", "diagonal"],
    )
    def test_units_offsets_and_diagonals(self, change, sample, plain):
        found = nl.find(change(sample.matrix[0].numpy()), 40, simulations=19)
        np.testing.assert_allclose(found.scores, plain.scores, atol=1e-7)
        assert found.vertices == plain.vertices
        assert found.p_value == pytest.approx(plain.p_value, rel=1e-6, abs=0)

    def test_an_outlier(self, sample, plain):
        values = sample.matrix[0].numpy().copy()
        values[0, 1] = values[1, 0] = 1e6
        assert set(nl.find(values, 40, simulations=0).vertices) == set(plain.vertices)


def test_weights_count_only_when_asked(random_graph):
    clique = list(range(6))
    heavy_cycle = list(range(20, 26))
    graph = random_graph(60, 0.05, clique)
    graph.add_edges_from(nx.cycle_graph(heavy_cycle).edges, weight=50)
    assert sorted(nl.find(graph, 6, simulations=0).vertices) == clique
    assert sorted(nl.find(graph, 6, simulations=9, weighted=True).vertices) == heavy_cycle


@pytest.mark.parametrize("dense", [False, True])
def test_peeling_always_removes_a_least_degree(dense, random_graph):
    matrix = nx.to_scipy_sparse_array(random_graph(70, 0.1), dtype=float)
    order = np.argsort(peeling_scores(matrix.toarray() if dense else matrix))
    for time in range(70):
        left = order[time:]
        degrees = matrix[left][:, left].sum(1)
        assert degrees[0] == degrees.min()


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(3),
        nx.star_graph(20),
        nx.cycle_graph(300),
        nx.path_graph(500),
        nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(4)),
    ],
    ids=str,
)
class TestDegenerateGraphs:
    def test_the_best_pair_is_an_edge(self, graph):
        assert nl.find(graph, 2, simulations=3).internal_edges == 1

    def test_the_block_of_all_vertices_has_all_edges(self, graph):
        assert nl.find(graph, len(graph), simulations=0).internal_edges == graph.size()

    def test_a_block_of_any_size_has_an_edge(self, graph):
        assert nl.find(graph, simulations=0, blocks=2).internal_edges >= 1
