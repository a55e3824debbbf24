"""Sparse tables and graphs whose weights differ by row or by column."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first
from scipy import sparse, stats

import nlap_torch as nl
from nlap_torch.find.significance.line_ranks import _dense_ranks, _ranks_within, least_ranks
from nlap_torch.find.weights import SparseWeights

SHAPE = (300, 60)
SCALINGS = {
    "per million": lambda counts: 1e6 * counts / counts.sum(0),
    "logged": lambda counts: np.log1p(1e4 * counts / counts.sum(0)),
    "per length": lambda counts: counts / np.geomspace(0.2, 5, len(counts))[:, None],
    "rooted": np.sqrt,
}


def means_with_levels(rng):
    return np.outer(rng.lognormal(-2.3, 1.3, SHAPE[0]), rng.lognormal(0, 0.5, SHAPE[1]))


def planted(rng):
    means = means_with_levels(rng)
    means[:15, :12] = 2 * means[:15, :12] + 3
    return SCALINGS["per million"](rng.poisson(means))


@pytest.mark.parametrize("scaling", quick_first(SCALINGS))
def test_heavy_lines_are_no_block(scaling):
    rng = np.random.default_rng(0)
    table = SCALINGS[scaling](rng.poisson(means_with_levels(rng)))
    found = nl.find(table, weighted=True)
    assert found.blocks[0].p_value > 0.05
    assert found.p_value > 0.05
    assert nl.detect(table, weighted=True).p_value > 0.05

    as_alike = nl.find(table, weighted=True, normalize="none", simulations=0)
    assert as_alike.blocks[0].p_value < 1e-6
    assert not any("no effect" in note for note in as_alike.notes)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_block_comes_before_the_heavy_lines(store):
    found = nl.find(store(planted(np.random.default_rng(1))), weighted=True, blocks="all")
    (block,) = found.blocks
    assert len(set(block.row_labels) ^ set(range(15))) <= 1
    assert len(set(block.column_labels) ^ set(range(12))) <= 1
    assert block.p_value < 1e-20


def test_a_block_alone_does_not_make_the_lines_differ():
    rng = np.random.default_rng(2)
    chances = np.full(SHAPE, 0.15)
    chances[:15, :8] = 0.7
    weights = rng.lognormal(0, 0.5, SHAPE)
    weights[:15, :8] *= 7
    found = nl.find((rng.random(SHAPE) < chances) * weights, weighted=True, simulations=0)
    assert not any("weights differ" in note for note in found.notes)
    assert found.blocks[0].p_value < 1e-40


@pytest.mark.slow
def test_the_heaviest_block_is_expected_to_be_heavy():
    rng = np.random.default_rng(3)
    levels = np.outer(rng.lognormal(0, 1, SHAPE[0]), rng.lognormal(0, 1, SHAPE[1]))
    table = (rng.random(SHAPE) < 0.3) * levels
    (block,) = nl.find(table, weighted=True, k=(40, 10)).blocks
    truth = 0.3 * levels[np.ix_(block.row_labels, block.column_labels)].mean()
    assert block.expected_density == pytest.approx(truth, rel=0.3)
    assert block.p_value > 0.05


@pytest.mark.slow
def test_every_way_of_asking_sees_the_block():
    table = planted(np.random.default_rng(4))
    assert nl.detect(table, weighted=True).p_value < 1e-10
    assert nl.find(table, weighted=True, rank="density").p_value < 1e-10
    (block,) = nl.find(table, weighted=True, k=(15, 12)).blocks
    assert sorted(block.row_labels) == list(range(15))


def amounts(rng):
    levels = np.outer(rng.lognormal(0, 0.5, 200), rng.lognormal(2, 0.5, 150))
    return (rng.random(levels.shape) < 0.3) * levels * rng.lognormal(0, 0.5, levels.shape)


@pytest.mark.parametrize("unit", quick_first([1e-200, 1, 1e150]))
def test_a_block_of_weights_alone_is_found_in_any_unit(unit):
    table = amounts(np.random.default_rng(5))
    table[:30, :20] *= 100
    (block,) = nl.find(unit * table, weighted=True).blocks
    assert len(set(block.row_labels) ^ set(range(30))) <= 3
    assert block.p_value < 1e-20


def test_a_refund_does_not_make_heavy_lines_a_block():
    table = amounts(np.random.default_rng(6))
    table[0, 0] = -3.5
    assert nl.find(sparse.csr_array(table), weighted=True).p_value > 0.05


def test_rows_of_wider_spread_are_no_block():
    rng = np.random.default_rng(1)
    weights = rng.lognormal(0, 1, (300, 200)) ** rng.lognormal(0, 0.6, (300, 1))
    found = nl.find((rng.random(weights.shape) < 0.3) * weights, weighted=True)
    assert any("weights differ" in note for note in found.notes)
    assert found.p_value > 0.05


def test_a_table_of_zeros_is_refused():
    with pytest.raises(nl.NlapError, match="no edges"):
        nl.find(np.zeros((2, 3)), weighted=True, two_mode=True)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 6)), min_size=1, max_size=40))
def test_ranks_within_groups_are_scipys(items):
    groups, values = np.transpose(items)
    ranks = _ranks_within(groups, _dense_ranks(values))
    for group in set(groups):
        members = groups == group
        truth = (stats.rankdata(values[members]) - 0.5) / members.sum()
        assert ranks[members] == pytest.approx(truth)


def one_mode(values):
    upper = np.triu(values, 1)
    return sparse.csr_array(upper + upper.T)


def vertex_levels(rng, n=150):
    of_vertex = rng.normal(0, 1, n)
    return np.add.outer(of_vertex, of_vertex)


def on_edges(weights, rng):
    return (rng.random(weights.shape) < 0.15) * weights


ONE_MODE = {
    "amounts": lambda rng: on_edges(rng.lognormal(vertex_levels(rng), 0.5), rng),
    "counts": lambda rng: rng.poisson(0.1 * np.exp(vertex_levels(rng))),
    "signed": lambda rng: on_edges(rng.normal(vertex_levels(rng)), rng),
}


@pytest.mark.parametrize("k", quick_first([None, 30]))
@pytest.mark.parametrize("name", quick_first(ONE_MODE))
def test_heavy_vertices_are_no_block(name, k):
    graph = one_mode(ONE_MODE[name](np.random.default_rng(7)))
    found = nl.find(graph, k, weighted=True)
    assert found.blocks[0].p_value > 0.05
    assert found.p_value > 0.05
    assert nl.find(graph, k, weighted=True, normalize="none", simulations=19).p_value <= 0.05


def test_a_clique_comes_before_the_heavy_vertices():
    rng = np.random.default_rng(8)
    weights = rng.lognormal(vertex_levels(rng), 0.5)
    values = on_edges(weights, rng)
    values[:10, :10] = 5 * weights[:10, :10]
    (block,) = nl.find(one_mode(values), weighted=True, blocks="all").blocks
    assert sorted(block.vertices) == list(range(10))


def test_an_edge_has_one_rank_from_both_ends():
    graph = SparseWeights(one_mode(ONE_MODE["amounts"](np.random.default_rng(9))))
    ranks = least_ranks(graph).matrix
    assert (ranks != ranks.T).nnz == 0


def test_signed_weights_with_levels_are_no_block():
    rng = np.random.default_rng(10)
    levels = np.add.outer(rng.normal(0, 1, SHAPE[0]), rng.normal(0, 1, SHAPE[1]))
    table = (rng.random(SHAPE) < 0.3) * rng.normal(levels)
    assert nl.find(sparse.csr_array(table)).p_value > 0.05
