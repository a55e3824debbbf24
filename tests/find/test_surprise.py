"""A block's surprise, and the p-value that it gives."""

import math
from itertools import combinations, islice

import networkx as nx
import numpy as np
import pytest
from quick_cases import quick_first
from scipy import sparse

import nlap_torch as nl
from nlap_torch.find.gaps import Gaps
from nlap_torch.find.significance import presence
from nlap_torch.find.significance.degrees import GivenDegrees
from nlap_torch.find.significance.laws import ShuffledEntries
from nlap_torch.find.significance.nulls import rewired_graphs
from nlap_torch.find.significance.shares import Shares
from nlap_torch.find.weights import RectangularWeights, SparseWeights


def weights_of(graph, split=0):
    return SparseWeights(nx.to_scipy_sparse_array(graph, range(len(graph)), dtype=float), split)


def law_of(graph):
    gaps = Gaps.none(graph.sides[0], graph.sides[-1])
    return GivenDegrees(graph, presence.given_degrees(graph, gaps))


def test_the_chance_of_a_triangle_in_closed_form():
    """A large random d-regular graph has (d − 1)³/6 triangles on average."""
    graph = nx.random_regular_graph(3, 200, seed=1)
    triangle = next(clique for clique in nx.enumerate_all_cliques(graph) if len(clique) == 3)
    bound = math.exp(-law_of(weights_of(graph)).surprise(np.array(triangle)))
    # The bound is that mean, over the shares of the level for 2-cores and for three members.
    assert 8 / 6 <= bound * 0.9 / 3 <= 1.1 * 8 / 6


def possible_blocks(graph):
    """The degrees, size and number of edges of every block that the degrees allow."""
    for k in range(2, graph.n + 1):
        for block in map(np.array, combinations(range(graph.n), k)):
            size = graph.size_of(block)
            if min(size) < 2:
                continue
            degrees = graph.degrees[block]
            partners = np.repeat(size[::-1], size) if graph.split else np.full(k, k - 1)
            cells = int(partners.sum()) // 2
            for edges in range(1, cells + 1):
                if (degrees >= partners - (cells - edges)).all():
                    yield degrees, size, edges


@pytest.mark.parametrize(
    "weights",
    quick_first(
        [
            weights_of(nx.gnp_random_graph(11, 0.5, seed=1)),
            weights_of(nx.bipartite.random_graph(5, 6, 0.6, seed=1), split=5),
        ]
    ),
    ids=["one mode", "two modes"],
)
def test_the_shares_of_all_blocks_add_up_to_at_most_one(weights):
    shares = Shares(weights)
    by_core = np.zeros(3)
    for degrees, size, edges in possible_blocks(weights):
        has_edges_for_two_core = edges >= len(size) * max(size)
        for core in range(min(degrees.min(), 2 if has_edges_for_two_core else 1) + 1):
            log_share = shares.log_share(degrees, size, edges, core=core, size_chosen=True)
            by_core[core] += math.exp(log_share)
    allowed = np.array([0.01, 0.09, 0.9])
    assert (by_core <= allowed).all()
    assert (by_core > 0.3 * allowed).all()


@pytest.mark.slow
@pytest.mark.parametrize("two_mode", [False, True])
def test_rewired_graphs_have_no_significant_block(two_mode):
    graph = weights_of(nx.powerlaw_cluster_graph(200, 4, 0.9, seed=0))
    if two_mode:
        cells = graph.matrix[:, :90]
        graph = SparseWeights(sparse.block_array([[None, cells], [cells.T, None]]).tocsr(), 200)
    false_alarms = 0
    for drawn in islice(rewired_graphs(graph, np.random.default_rng(0)), 40):
        np.testing.assert_array_equal(drawn.sum(1), graph.matrix.sum(1))
        if two_mode:
            assert drawn[:200, :200].nnz == 0
            drawn = drawn[:200, 200:]
        if nl.find(drawn, blocks="all", simulations=0).blocks:
            false_alarms += 1
    assert false_alarms <= 4


def test_chernoffs_bound_is_the_gaussian_one():
    values = np.random.default_rng(0).standard_normal((400, 300))
    values[:5, :4] = 1.2
    block = np.r_[0:5, 400:404]
    surprise = ShuffledEntries(RectangularWeights(values)).surprise(block, size_chosen=False)
    evidence = 5 * 4 * 1.2**2 / 2
    price = math.log(math.comb(400, 5) * math.comb(300, 4))
    assert surprise == pytest.approx(evidence - price, abs=0.3)
