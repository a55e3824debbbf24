"""The null law of a graph, against all the graphs that have its degrees."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networkx.algorithms.threshold import threshold_graph
from scipy import sparse, stats
from scipy.special import expit

import nlap_torch as nl
from nlap_torch.find.gaps import Gaps
from nlap_torch.find.significance import degrees, presence
from nlap_torch.find.weights import SparseWeights


def two_mode(table):
    cells = sparse.csr_array(table.astype(float))
    matrix = sparse.block_array([[None, cells], [cells.T, None]], format="csr")
    return SparseWeights(matrix, len(table))


def chance_of_each_cell(chances):
    return chances.table[np.ix_(chances.rows.of_vertex, chances.columns.of_vertex)]


def uneven_table(rng, shape, level=0.0, spread=2.0):
    log_odds = rng.normal(level, spread, (shape[0], 1)) + rng.normal(0, spread, shape[1])
    return rng.random(shape) < expit(log_odds)


@given(
    st.integers(0, 10**6),
    st.integers(2, 40),
    st.integers(2, 40),
    st.sampled_from([0.0, 1.0, 3.0, 30.0]),
    st.sampled_from([0.0, 0.3, 0.7]),
    st.sampled_from([presence.given_degrees, presence.of_counts]),
)
def test_every_line_expects_its_degree(seed, height, width, spread, missing_share, fit):
    rng = np.random.default_rng(seed)
    missing = rng.random((height, width)) < missing_share
    table = uneven_table(rng, (height, width), spread=spread) & ~missing
    chances = chance_of_each_cell(fit(two_mode(table), Gaps.of(missing)))
    np.testing.assert_allclose(chances.sum(0), table.sum(0), atol=1e-3)
    np.testing.assert_allclose(chances.sum(1), table.sum(1), atol=1e-3)
    assert not chances[missing].any()


@given(st.integers(0, 10**6), st.integers(3, 60), st.sampled_from([0.0, 1.0, 3.0, 30.0]))
def test_every_vertex_expects_its_degree(seed, n, spread):
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, spread, n)
    upper = np.triu(rng.random((n, n)) < expit(levels[:, None] + levels), 1)
    graph = SparseWeights(sparse.csr_array((upper | upper.T).astype(float)))
    chances = chance_of_each_cell(presence.given_degrees(graph, Gaps.none(n, n)))
    np.fill_diagonal(chances, 0)
    np.testing.assert_allclose(chances.sum(0), graph.degrees, atol=1e-3)


def test_very_many_degrees_are_fitted_within_their_own_noise():
    table = uneven_table(np.random.default_rng(0), (1500, 1200))
    chances = chance_of_each_cell(presence.given_degrees(two_mode(table), Gaps.none(1500, 1200)))
    deviations = np.sqrt(table.sum(1) * (1 - table.mean(1))).clip(1)
    assert np.abs((chances.sum(1) - table.sum(1)) / deviations).max() < 0.5


@given(st.lists(st.floats(0.001, 0.999), min_size=1, max_size=30), st.data())
def test_the_chance_of_a_number_of_edges_is_bounded(chances, data):
    edges = data.draw(st.integers(int(sum(chances)) + 1, len(chances)))
    cells = degrees.CellChances(np.array(chances), np.ones(len(chances)))
    exact = -stats.poisson_binom(chances).logpmf(edges)
    assert exact - 1.5 <= cells.evidence(edges) <= exact + 1e-9


def tables_with_the_margins(table):
    """All of them, row by row."""
    width = table.shape[1]
    choices = [list(combinations(range(width), ones)) for ones in table.sum(1)]
    for rows in product(*choices):
        if np.array_equal(np.bincount(np.concatenate(rows), minlength=width), table.sum(0)):
            yield np.array([np.isin(np.arange(width), row) for row in rows])


@pytest.mark.slow
def test_the_evidence_is_below_that_of_counting_every_table():
    table = np.array([[1, 1, 0, 0, 1], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1], [0, 0, 1, 0, 1]])
    table = np.vstack([table, [0, 0, 0, 1, 1]]).astype(bool)
    others = list(tables_with_the_margins(table))
    exact = -np.log(np.mean([other[:2, :2].all() for other in others]))
    graph = two_mode(table)
    law = degrees.GivenDegrees(graph, presence.given_degrees(graph, Gaps.none(5, 5)))
    evidence = law.terms(np.array([0, 1, 5, 6]), size_chosen=True).evidence
    assert exact / 2 < evidence <= exact


@pytest.mark.parametrize("k", [None, 12])
def test_the_only_graph_with_its_degrees_has_no_surprising_block(k):
    graph = threshold_graph("".join(np.random.default_rng(0).choice(["d", "i"], 80)))
    found = nl.find(graph, k, simulations=19)
    assert found.blocks[0].p_value == 1
    assert found.blocks[0].expected_edges == pytest.approx(found.internal_edges, rel=0.03)
    assert found.p_value == 1


def test_a_nested_table_has_no_surprising_block():
    nested = np.tri(60, 40, dtype=bool)
    assert nl.find(nested, blocks="all", simulations=0).blocks == []


def test_a_rare_group_beside_common_ones_comes_first():
    rng = np.random.default_rng(3)
    table = rng.random((70, 50)) < np.r_[[0.04] * 25, np.linspace(0.5, 0.97, 25)]
    table[:9, :7] = True
    found = nl.find(table, simulations=0)
    assert sorted(found.row_labels) == list(range(9))
    assert sorted(found.column_labels) == list(range(7))
    assert found.blocks[0].p_value < 1e-6


def test_vertices_without_edges_change_no_p_value():
    graph = nx.les_miserables_graph()
    alone = nl.find(graph, blocks=3, simulations=0)
    graph.add_nodes_from(range(500))
    padded = nl.find(graph, blocks=3, simulations=0)
    expected = [block.p_value for block in alone.blocks]
    assert [block.p_value for block in padded.blocks] == pytest.approx(expected, rel=1e-4, abs=0)
