"""The check that a table's fitted null explains how its cells depend on their levels."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from quick_cases import quick_first
from scipy.stats import rankdata

import nlap_torch as nl
from nlap_torch.find.preparation.tables import prepare_counts, prepare_values

BENDS = {
    "a background": lambda means: means + 5,
    "saturation": lambda means: means / (1 + means / 200),
    "a background and a ceiling": lambda means: (means + 5).clip(max=300),
}
IS_RANKED = "of like level"


def products_of_levels(rng, shape=(150, 30)):
    return 15 * np.outer(rng.lognormal(0, 1.2, shape[0]), rng.lognormal(0, 0.6, shape[1]))


@pytest.mark.parametrize("seed", quick_first(range(6)))
@pytest.mark.parametrize("bend", BENDS)
class TestBentCounts:
    def test_are_ranked_and_have_no_block(self, bend, seed):
        rng = np.random.default_rng(seed)
        found = nl.find(rng.poisson(BENDS[bend](products_of_levels(rng))))
        assert IS_RANKED in found.assumption
        assert found.network.kind == "counts"
        assert found.p_value > 0.001

    def test_hide_no_block(self, bend, seed):
        rng = np.random.default_rng(seed)
        means = BENDS[bend](products_of_levels(rng))
        means[:15, :6] *= 4
        block = nl.find(rng.poisson(means), simulations=0).blocks[0]
        assert sorted(block.column_labels) == list(range(6))
        assert len(set(block.row_labels) & set(range(15))) >= 12
        assert len(block.row_labels) < 40  # Ranks may let in other rows of the block's stratum.


@pytest.mark.parametrize("seed", quick_first(range(4)))
@pytest.mark.parametrize("blocks", [1, 2])
def test_blocks_among_the_highest_rows_and_columns_are_no_bend(blocks, seed):
    rng = np.random.default_rng(seed)
    means = np.sort(np.sort(products_of_levels(rng), 0), 1)[::-1, ::-1]
    for number in range(blocks):
        means[20 * number : 20 * number + 20, 6 * number : 6 * number + 6] *= 3
    found = nl.find(rng.poisson(means), blocks=blocks, simulations=0)
    first_rows = sorted(min(block.row_labels) for block in found.blocks)
    assert first_rows == [0, 20][:blocks]
    assert all(len(block.row_labels) == 20 and block.p_value < 1e-9 for block in found.blocks)


def test_nor_is_a_block_there_whose_rows_have_their_own_fold_changes():
    rng = np.random.default_rng(0)
    whole = 0
    for _ in range(4):
        means = np.sort(products_of_levels(rng, (200, 20)), 0)[::-1]
        means[:30, :6] *= 2 ** rng.uniform(1, 4, (30, 1))
        block = nl.find(rng.negative_binomial(20, 20 / (20 + means)), simulations=0).blocks[0]
        whole += len(set(block.row_labels) ^ set(range(30))) <= 6
    assert whole >= 3


def test_the_shared_counts_over_a_background_have_no_block(shared):
    assert nl.find(shared("inputs/background_counts.csv"), blocks="all").blocks == []


@pytest.mark.parametrize("fold", [1, 20], ids=["no block", "a strong block"])
def test_counts_that_follow_their_law_seldom_fail(fold):
    """A strong block fails the first test, and is then left out."""
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(20):
        means = products_of_levels(rng, (60, 12))
        means[:10, :4] *= fold
        p_values.append(prepare_counts(rng.poisson(means).astype(float), rng).p_value_of_fit)
    assert np.sum(np.array(p_values) < 0.05) <= 5


def test_whole_numbers_whose_levels_add_keep_their_values():
    rng = np.random.default_rng(0)
    levels = np.add.outer(rng.normal(100, 10, 120), rng.normal(0, 10, 24))
    found = [nl.find(np.rint(rng.normal(levels, 3)), simulations=0) for _ in range(3)]
    assert sum("once normalised" in one.assumption for one in found) >= 2


def test_normalize_none_turns_the_ranks_off():
    rng = np.random.default_rng(0)
    counts = rng.poisson(5 + products_of_levels(rng))
    assert IS_RANKED not in nl.find(counts, normalize="none", simulations=0).assumption


@pytest.mark.filterwarnings("error")
@given(
    arrays(
        float,
        st.tuples(st.integers(2, 12), st.integers(2, 12)),
        elements=st.sampled_from([0, 1, 2, 7, 90, np.nan]),
    )
)
def test_any_table_gets_a_p_value(table):
    table[:2, :2] = [[1, 7], [2, 90]]
    rng = np.random.default_rng(0)
    assert 0 <= prepare_counts(table, rng).p_value_of_fit <= 1
    assert 0 <= prepare_values(table, rng, normalise=True).p_value_of_fit <= 1


def test_rankings_are_not_simulated():
    """A shuffled row would be no ranking, and a third of such tables beat the shuffles."""
    rng = np.random.default_rng(0)
    found = nl.find(rankdata(rng.normal(np.linspace(-1, 1, 5), size=(300, 5)), axis=1))
    assert found.detection.simulated_p_value is None
    assert found.p_value > 0.05


def test_a_block_of_rankings_is_found():
    liking = np.random.default_rng(0).normal(np.linspace(1, -1, 15), size=(200, 15))
    liking[:30, :4] -= 4
    block = nl.find(rankdata(liking, axis=1)).blocks[0]
    assert len(set(block.row_labels) ^ set(range(30))) <= 6
    assert block.p_value < 1e-5


def test_heavy_hubs_beat_the_simulations_and_the_output_claims_no_block(nlap, tmp_path):
    degrees = 3 * (500 / np.arange(1, 501)) ** 0.8
    graph = nx.expected_degree_graph(degrees, seed=0, selfloops=False)
    nx.write_edgelist(graph, tmp_path / "hubs.txt", data=False)
    out = nlap("find", tmp_path / "hubs.txt", "--simulations", 19).out
    assert "No block above is significant" in out
    assert "at p = 0.05, but that shows no block" in out
    assert "Is there any block?" not in out
    as_json = nlap("find", tmp_path / "hubs.txt", "--simulations", 19, "--json").out
    assert "no block is significant" in " ".join(json.loads(as_json)["notes"])
