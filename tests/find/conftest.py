from itertools import combinations

import networkx as nx
import numpy as np
import pytest


def _with_cliques(graph, cliques):
    for clique in cliques:
        graph.add_edges_from(combinations(clique, 2))
    return graph


@pytest.fixture(scope="session")
def random_graph():
    """An Erdős-Rényi graph with some cliques added."""

    def make(n, p, *cliques):
        return _with_cliques(nx.fast_gnp_random_graph(n, p, seed=0), cliques)

    return make


@pytest.fixture(scope="session")
def graph_with_hubs():
    """A preferential-attachment graph of 600 vertices with some cliques added."""

    def make(*cliques):
        return _with_cliques(nx.barabasi_albert_graph(600, 6, seed=0), cliques)

    return make


@pytest.fixture(scope="session")
def planted_table():
    """A Gaussian table whose first rows and columns are shifted."""

    def make(shape, *, rows, columns, shift):
        values = np.random.default_rng(0).standard_normal(shape)
        values[:rows, :columns] += shift
        return values

    return make
