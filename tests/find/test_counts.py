"""Tables of counts, stored densely or sparsely."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first
from scipy import sparse, stats

import nlap_torch as nl
from nlap_torch.find.significance.negative_binomial import Counts, NegativeBinomial

ROWS = list(range(15))
COLUMNS = list(range(6))


def means_with_levels(rng, shape, level):
    return level * np.exp(rng.normal(0, 1, (shape[0], 1)) + rng.normal(0, 0.5, shape[1]))


def planted(level, seed=0):
    """The block's rows and columns are no larger than others, so only their levels show it."""
    rng = np.random.default_rng(seed)
    means = means_with_levels(rng, (200, 30), level)
    means[:15] = 3 * level * means[:15] / means[:15].mean(1, keepdims=True)
    means[:15, :6] *= 25
    return rng.poisson(means * rng.gamma(10, 0.1, means.shape))


def as_counts(table, without_zeros):
    rows, columns = np.nonzero(table if without_zeros else np.ones_like(table))
    return Counts(rows, columns, table[rows, columns], table.shape, without_zeros)


def assert_is_the_block(block):
    assert len(set(block.row_labels) ^ set(ROWS)) <= 1
    assert sorted(block.column_labels) == COLUMNS
    assert block.p_value < 1e-6


@pytest.mark.parametrize("without_zeros", [False, True])
@pytest.mark.parametrize("dispersion", [0.02, 0.5])
def test_the_fit_finds_the_means_and_the_dispersion(dispersion, without_zeros):
    rng = np.random.default_rng(0)
    means = means_with_levels(rng, (150, 120), level=8)
    table = rng.poisson(means * rng.gamma(1 / dispersion, dispersion, means.shape))
    counts = as_counts(table, without_zeros)
    law = NegativeBinomial.fit(counts)
    assert law.dispersion == pytest.approx(dispersion, rel=0.2)
    errors = np.add.outer(law.of_rows, law.of_columns) - np.log(means)
    assert np.median(np.abs(errors)) < 0.1
    assert stats.kstest(law.steps(counts).normal_scores(rng), "norm").pvalue > 0.01


@given(st.floats(-5, 8), st.sampled_from([1e-6, 0.1, 5.0]), st.integers(1, 300), st.booleans())
def test_a_step_is_scipys(log_mean, dispersion, value, without_zeros):
    law = NegativeBinomial(np.array([log_mean]), np.zeros(1), dispersion)
    steps = law.steps(as_counts(np.array([[value]]), without_zeros))
    truth = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * np.exp(log_mean)))
    total = truth.sf(0) if without_zeros else 1
    assert steps.above[0] == pytest.approx(truth.sf(value) / total, rel=1e-4, abs=1e-200)
    assert steps.mass[0] == pytest.approx(truth.pmf(value) / total, rel=1e-4, abs=1e-200)


@pytest.mark.parametrize("k", [None, (15, 6)])
@pytest.mark.parametrize("level", quick_first([0.25, 30]), ids=["mostly zero", "dense"])
def test_a_block_is_found_among_uneven_levels(level, k):
    found = nl.find(planted(level), k, simulations=19)
    assert found.network.kind == "counts"
    assert_is_the_block(found.blocks[0])
    # So strong a block can spoil the fit of the null, and then nothing is simulated.
    assert found.detection.simulated_p_value in (0.05, None)
    assert found.p_value == found.blocks[0].p_value


@pytest.mark.parametrize("level", [0.25, 30], ids=["mostly zero", "dense"])
class TestTheAnswer:
    def test_does_not_depend_on_the_storage(self, level):
        table = planted(level)
        stored_sparsely = nl.find(sparse.csr_array(table), simulations=0)
        assert stored_sparsely.blocks == nl.find(table, simulations=0).blocks

    def test_does_not_depend_on_empty_rows(self, level):
        table = planted(level)
        padded = nl.find(np.vstack([table, np.zeros((600, 30))]), simulations=0).blocks[0]
        plain = nl.find(table, simulations=0).blocks[0]
        assert padded.row_labels == plain.row_labels
        assert np.log(padded.p_value) == pytest.approx(np.log(plain.p_value), rel=1e-3)

    def test_has_no_echo_of_the_block(self, level):
        (block,) = nl.find(planted(level), blocks="all", simulations=0).blocks
        assert_is_the_block(block)

    def test_survives_missing_cells(self, level):
        table = planted(level).astype(float)
        table[np.random.default_rng(1).random(table.shape) < 0.05] = np.nan
        block = nl.find(table, simulations=0).blocks[0]
        assert_is_the_block(block)
        inside = table[np.ix_(block.row_labels, block.column_labels)]
        assert block.density == pytest.approx(np.nanmean(inside))

    def test_expects_of_the_whole_table_what_it_holds(self, level):
        rng = np.random.default_rng(0)
        table = rng.poisson(means_with_levels(rng, (60, 30), level))
        table = table[table.any(1)]
        block = nl.find(table, table.shape, simulations=0).blocks[0]
        assert block.expected_density == pytest.approx(table.mean(), rel=0.1)

    def test_is_of_the_raw_counts_on_request(self, level):
        found = nl.find(planted(level), (15, 6), normalize="none", simulations=0)
        assert "levels" not in found.assumption
        assert "no effect" not in "".join(found.notes)


@pytest.mark.parametrize("raised_by", [5, 50])
def test_a_block_is_not_taken_for_the_levels_of_a_small_sparse_table(raised_by):
    rng = np.random.default_rng(0)
    table = rng.poisson(0.3, (80, 30))
    table[:15, :6] += rng.poisson(raised_by, (15, 6))
    found = nl.find(table, simulations=0)
    assert_is_the_block(found.blocks[0])
    assert found.internal_edges == np.count_nonzero(table[np.ix_(found.row_labels, COLUMNS)])


@pytest.mark.parametrize("null", quick_first(["counts", "degree"]))
@pytest.mark.parametrize("k", [None, (15, 6), 21])
def test_sparse_counts_with_each_size_and_null(k, null):
    found = nl.find(planted(0.25), k, null=null, blocks=2, simulations=3)
    assert found.detection.null == null
    assert_is_the_block(found.blocks[0])
    assert found.blocks[1].p_value > 0.05


@pytest.mark.parametrize("faint_level", [0.1, 1.5], ids=["mostly zero", "dense"])
def test_a_very_strong_block_takes_in_neither_its_echo_nor_faint_rows(faint_level):
    means = np.full((200, 20), faint_level)
    means[:60] = 50
    means[:15, :6] = 500
    found = nl.find(np.random.default_rng(0).poisson(means), blocks="all", simulations=0)
    (block,) = found.blocks
    assert_is_the_block(block)


def test_a_block_in_a_narrow_table_is_told_by_its_own_rows_and_columns():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        means = means_with_levels(rng, (60, 12), level=40)
        means[:10, :4] *= 8
        found = nl.find(rng.poisson(means * rng.gamma(10, 0.1, means.shape)), simulations=0)
        assert len(set(found.row_labels) ^ set(range(10))) <= 1
        assert sorted(found.column_labels) == list(range(4))


def test_unweighted_keeps_only_which_are_not_zero():
    table = planted(1.5)
    found = nl.find(table, unweighted=True, simulations=0)
    assert (found.network.kind, found.edges) == ("graph", np.count_nonzero(table))


@pytest.mark.parametrize(("weighted", "kind"), [(False, "graph"), (True, "counts")])
def test_an_edge_lists_counts_need_weighted(weighted, kind):
    cells = sparse.coo_array(planted(0.25))
    edges = pd.DataFrame({"source": cells.row, "target": cells.col, "count": cells.data})
    assert nl.find(edges, two_mode=True, weighted=weighted, simulations=0).network.kind == kind


def test_grades_are_no_counts():
    grades = np.random.default_rng(0).integers(1, 6, (40, 20))
    assert nl.find(grades, simulations=0).network.kind == "table"


def test_the_shared_sparse_counts(shared):
    found = nl.find(shared("tables/made/sparse_counts.csv"), simulations=0)
    assert set(found.row_labels) == {f"g{row}" for row in ROWS}
    assert set(found.column_labels) == {f"s{column}" for column in COLUMNS}


@pytest.mark.parametrize(("spread", "reason"), [(0.3, "more low counts"), (1.5, "of like level")])
def test_zeros_in_excess_do_not_make_the_whole_input_significant(spread, reason):
    """Where the levels differ widely, the misfit follows them, and the table is ranked."""
    rng = np.random.default_rng(0)
    means = np.outer(rng.lognormal(3, spread, 300), rng.lognormal(0, 0.7, 40))
    table = rng.poisson(means) * (rng.random(means.shape) > 0.3)
    detection = nl.detect(table, simulations=19)
    assert detection.p_value > 0.05
    assert reason in detection.note
