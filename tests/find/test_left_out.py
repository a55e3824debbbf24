"""What is missing, or left out, takes no part in any score or bound."""

from itertools import islice, takewhile

import numpy as np
import pytest
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.find.significance import nulls
from nlap_torch.find.weights import SparseWeights
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read


@pytest.mark.parametrize("filler", quick_first([0, 7.5, np.nan]))
@pytest.mark.parametrize("k", [None, (12, 6)])
def test_lines_that_say_nothing_change_nothing(filler, k, planted_table):
    table = np.exp(planted_table((80, 24), rows=12, columns=6, shift=2.5))
    padded = np.full((200, 26), filler, float)
    padded[120:, 2:] = table
    plain = nl.find(table, k, simulations=9)
    found = nl.find(padded, k, simulations=9)
    assert [row - 120 for row in found.row_labels] == plain.row_labels
    assert [column - 2 for column in found.column_labels] == plain.column_labels
    assert found.blocks[0].p_value == plain.blocks[0].p_value
    assert found.blocks[0].expected_density == plain.blocks[0].expected_density
    assert found.detection.eigenvalue == plain.detection.eigenvalue
    np.testing.assert_array_equal(found.scores[found.scores != 0], plain.scores)


def test_a_prior_follows_its_rows_past_those_left_out(planted_table):
    table = planted_table((80, 24), rows=12, columns=6, shift=1)
    prior = np.random.default_rng(0).random(104)
    padded = np.vstack([np.zeros((30, 24)), table])
    found = nl.find(padded, (12, 6), prior=np.append(np.full(30, 9), prior), simulations=0)
    plain = nl.find(table, (12, 6), prior=prior, simulations=0)
    np.testing.assert_allclose(found.scores[30:], plain.scores)


@pytest.mark.slow
def test_a_corner_of_missing_cells_is_no_block():
    table = np.random.default_rng(0).exponential(size=(200, 40)) ** 3 - 1
    table[:80, :15] = np.nan
    assert nl.find(table, blocks="all", simulations=0).blocks == []


@pytest.mark.parametrize("centred", quick_first([False, True]))
def test_tied_entries_give_no_block_twice(centred):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(150, 20)) + (rng.normal(0, 2, (150, 1)) if centred else 0)
    table[:60, :8] -= 6
    found = nl.find(table.clip(-1), blocks=10, simulations=0)
    assert len({frozenset(block.rows) for block in found.blocks}) == 10


@pytest.mark.slow
def test_all_blocks_of_the_pomeroy_table(shared):
    path = shared("truth/pomeroy-2002-v2_database.txt")
    first_ten = nl.find(path, blocks=10, simulations=0).blocks
    assert len({frozenset(block.rows) for block in first_ten}) == 10
    # The search for all stops after three in a row that could be chance.
    leading = takewhile(lambda block: block.p_value <= 0.05, first_ten)
    significant = {frozenset(block.rows) for block in leading}
    assert len(significant) >= 3
    every = nl.find(path, blocks="all", simulations=0).blocks
    assert significant <= {frozenset(block.rows) for block in every}


class TestPresenceWithGaps:
    @pytest.fixture(scope="class")
    @classmethod
    def table(cls):
        """Half of the sites were searched for half of the species."""
        table = (np.random.default_rng(0).random((80, 60)) < 0.6).astype(float)
        table[:40, :30] = np.nan
        table[40:, 30:] = np.nan
        return table

    def test_what_was_surveyed_is_no_block(self, table):
        assert nl.find(table, blocks="all", simulations=0).blocks == []

    def test_it_is_one_if_the_gaps_are_absences(self, table):
        assert nl.find(table, missing="zero", simulations=0).blocks[0].p_value < 1e-20

    def test_blanks_are_absences_where_there_is_no_zero(self, table):
        assert read(np.where(table == 1, 1, np.nan), ReadOptions()).missing is None

    @pytest.mark.parametrize("shuffled", [nulls.rewired_graphs, nulls.shuffled_graphs])
    def test_no_null_puts_an_edge_in_a_gap(self, table, shuffled):
        network = read(table, ReadOptions())
        graph = SparseWeights(network.matrix, network.split)
        for drawn in islice(shuffled(graph, np.random.default_rng(0), network.missing), 3):
            cells = drawn[:80, 80:].toarray()
            assert cells.sum() == np.nansum(table)
            assert not cells[np.isnan(table)].any()
            assert (cells != np.nan_to_num(table)).any()

    @pytest.mark.parametrize("suffix", ["csv", "npy", "mtx"])
    def test_a_copy_keeps_the_gaps(self, table, suffix, nlap, tmp_path):
        np.save(tmp_path / "sites.npy", table)
        nlap("read", tmp_path / "sites.npy", "-o", tmp_path / f"copy.{suffix}")
        copy = read(tmp_path / f"copy.{suffix}", ReadOptions())
        np.testing.assert_array_equal(copy.missing, np.isnan(table))
