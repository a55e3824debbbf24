"""The simulated test of the whole input, and its nulls."""

from functools import partial
from itertools import islice

import networkx as nx
import numpy as np
import pytest
from scipy import sparse, stats

import nlap_torch as nl
from nlap_torch.find.preparation.lines import Axis
from nlap_torch.find.significance import nulls
from nlap_torch.find.weights import SparseWeights


def assert_uniform(p_values, simulations):
    ranks = np.rint((simulations + 1) * np.array(p_values)).astype(int)
    counts = np.bincount(ranks, minlength=simulations + 2)[1:]
    assert stats.chisquare(counts).pvalue > 0.005


def draw_under(null, rng):
    uniform = rng.random((24, 24))
    if null == "permutation":
        values = uniform**2
    elif null == "erdos_renyi":
        values = uniform < 0.15
    else:  # Given its degrees, a graph whose edges have the odds aᵢ·aⱼ is uniform.
        activity = np.linspace(0.3, 0.95, 24)
        odds = np.outer(activity, activity)
        values = uniform < odds / (1 + odds)
    upper = np.triu(values, 1).astype(float)
    return upper + upper.T


@pytest.mark.slow
@pytest.mark.parametrize(
    ("null", "depth"), [("erdos_renyi", 1), ("degree", 1), ("permutation", 1), ("permutation", 3)]
)
def test_p_values_are_uniform_under_the_null(null, depth, tanh):
    sigma = nl.deepen(tanh, depth, 1.0)
    rng = np.random.default_rng(0)
    p_values = [
        nl.detect(draw_under(null, rng), sigma=sigma, null=null, simulations=4, seed=seed).p_value
        for seed in range(150)
    ]
    assert_uniform(p_values, simulations=4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (lambda rng: rng.standard_normal((60, 20)), {}),
        (lambda rng: rng.standard_normal((60, 20)) + 3 * rng.standard_normal((60, 1)), {}),
        (lambda rng: np.triu(rng.standard_t(3, (50, 50)), 1), {}),
        (lambda rng: rng.exponential(size=(40, 20)), {"correlate": True}),
        (lambda rng: np.corrcoef(rng.standard_normal((20, 40))), {"samples": 40}),
    ],
    ids=["table", "row offsets", "transform", "samples", "correlations"],
)
def test_p_values_are_uniform_on_real_noise(draw, options):
    rng = np.random.default_rng(0)
    p_values = [
        nl.detect(draw(rng), simulations=3, seed=seed, **options).p_value for seed in range(100)
    ]
    assert_uniform(p_values, simulations=3)


def test_uneven_degrees_are_kept_by_default():
    assert nl.detect(nx.barabasi_albert_graph(200, 3, seed=0), simulations=0).null == "degree"


def test_even_degrees_are_not_kept_by_default(random_graph):
    assert nl.detect(random_graph(200, 0.3), simulations=0).null == "erdos_renyi"


def test_a_clique_is_detected(random_graph):
    assert nl.detect(random_graph(200, 0.03, range(12)), simulations=19).p_value == 0.05


@pytest.fixture(scope="module")
def graph():
    edges = nx.barabasi_albert_graph(80, 3, seed=0)
    return SparseWeights(nx.to_scipy_sparse_array(edges, dtype=float))


def test_rewiring_keeps_the_degrees_and_few_of_the_edges(graph):
    for drawn in islice(nulls.rewired_graphs(graph, np.random.default_rng(0)), 3):
        np.testing.assert_array_equal(drawn.sum(1), graph.matrix.sum(1))
        assert drawn.multiply(graph.matrix).sum() < 0.4 * graph.matrix.sum()


@pytest.mark.parametrize("shuffled", [nulls.shuffled_graphs, nulls.shuffled_matrices])
def test_shuffling_gives_a_simple_graph_with_as_many_edges(shuffled, graph):
    drawn = sparse.csr_array(next(shuffled(graph, np.random.default_rng(0))))
    assert drawn.nnz == graph.matrix.nnz
    assert not drawn.diagonal().any()
    assert (drawn != drawn.T).nnz == 0
    assert SparseWeights(drawn).mean_and_spread() == pytest.approx(graph.mean_and_spread())


@pytest.mark.parametrize(
    ("shuffled", "axis"),
    [
        (nulls.shuffled_cells, None),
        (partial(nulls.shuffled_within, Axis.ROW), 1),
        (partial(nulls.shuffled_within, Axis.COLUMN), 0),
    ],
)
def test_shuffling_a_table_keeps_its_values_and_its_gaps(shuffled, axis):
    rng = np.random.default_rng(0)
    cells = rng.standard_normal((9, 7))
    cells[cells > 1] = np.nan
    drawn = shuffled(cells, rng)
    np.testing.assert_array_equal(np.isnan(drawn), np.isnan(cells))
    np.testing.assert_array_equal(np.sort(drawn, axis), np.sort(cells, axis))
    assert not np.array_equal(drawn, cells, equal_nan=True)
