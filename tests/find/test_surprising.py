"""The search for a graph's blocks that are dense given the degrees."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import nlap_torch as nl


class TestACliqueAmongHubs:
    clique = range(300, 307)

    @pytest.fixture(scope="class")
    @classmethod
    def graph(cls, graph_with_hubs):
        return graph_with_hubs(cls.clique)

    @pytest.fixture(scope="class")
    @classmethod
    def found(cls, graph):
        return nl.find(graph, simulations=19)

    def test_is_found_by_surprise(self, found):
        assert found.rank == "surprise"
        assert sorted(found.vertices) == list(self.clique)

    def test_is_significant(self, found):
        assert found.p_value == found.blocks[0].p_value
        assert found.blocks[0].p_value < 1e-5

    def test_expects_the_edges_that_its_degrees_explain(self, graph, found):
        products = [graph.degree[u] * graph.degree[v] for u, v in combinations(found.vertices, 2)]
        assert found.blocks[0].expected_edges == pytest.approx(
            sum(products) / (2 * graph.size()), rel=0.1
        )

    def test_is_found_with_its_size_given(self, graph):
        found = nl.find(graph, 7, rank="surprise", simulations=0)
        assert sorted(found.vertices) == list(self.clique)

    @pytest.mark.slow
    def test_loses_to_the_hubs_by_density(self, graph):
        assert len(nl.find(graph, rank="density", simulations=0).vertices) > 12

    def test_is_detected(self, graph):
        assert nl.detect(graph, simulations=19).p_value == 0.05


def test_all_blocks_are_found_though_two_share_a_vertex(graph_with_hubs):
    cliques = [list(range(100, 112)), list(range(111, 120)), list(range(400, 407))]
    found = nl.find(graph_with_hubs(*cliques), blocks="all")
    assert [sorted(block.vertices) for block in found.blocks] == cliques


def test_hubs_alone_are_not_significant(graph_with_hubs):
    assert nl.find(graph_with_hubs(), simulations=0).blocks[0].p_value > 0.05


@pytest.mark.parametrize("heavy", [range(200, 205), range(300, 305)])
def test_weights_single_out_a_block(heavy, graph_with_hubs):
    graph = graph_with_hubs(range(200, 205), range(300, 305))
    rng = np.random.default_rng(0)
    nx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    graph.add_edges_from(combinations(heavy, 2), weight=5)
    assert sorted(nl.find(graph, weighted=True, simulations=0).vertices) == list(heavy)


def test_on_even_degrees_a_faint_clique_is_still_found():
    matrix, signal, _ = nl.PlantedClique().sample(500, 0.95)
    found = nl.find(matrix[0] > 0, simulations=0)
    assert sorted(found.vertices) == signal[0].nonzero()[:, 0].tolist()
