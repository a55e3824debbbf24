"""Rectangular tables, dense and sparse."""

import numpy as np
import pandas as pd
import pytest
from quick_cases import quick_first
from scipy import sparse

import nlap_torch as nl


def jaccard(found, planted):
    return len(set(found) & set(planted)) / len(set(found) | set(planted))


def assert_nearly_the_first(block, *, rows, columns):
    assert jaccard(block.row_labels, range(rows)) >= 0.85
    assert jaccard(block.column_labels, range(columns)) >= 0.85


@pytest.mark.parametrize("k", [(20, 10), None])
@pytest.mark.parametrize(("shift", "direction"), quick_first([(1.7, "high"), (-1.7, "low")]))
def test_high_and_low_blocks(k, shift, direction, planted_table):
    found = nl.find(planted_table((300, 80), rows=20, columns=10, shift=shift), k, simulations=19)
    assert found.shape == (300, 80)
    assert found.detection.simulated_p_value == 0.05
    (block,) = found.blocks
    assert_nearly_the_first(block, rows=20, columns=10)
    assert block.direction == direction
    assert block.density == pytest.approx(shift, abs=0.25)
    assert block.p_value < 1e-9


def test_a_block_that_svd_sees_only_in_part_is_found(planted_table):
    values = planted_table((1000, 400), rows=28, columns=18, shift=1)
    found = nl.find(values, (28, 18), simulations=0)
    assert len(set(found.column_labels) & set(range(18))) >= 14
    svd = found.stages[1]
    assert svd["density"] < found.density - 0.05


@pytest.mark.slow
def test_later_blocks_may_share_rows_and_columns(planted_table):
    values = planted_table((200, 60), rows=30, columns=12, shift=2.5)
    values[20:45, 8:20] += 2
    first, *later = nl.find(values, blocks="all", simulations=0).blocks
    assert_nearly_the_first(first, rows=30, columns=12)
    rows_of_both = set(range(20, 30))
    in_the_second = [block for block in later if 15 in block.column_labels]
    assert any(len(rows_of_both & set(block.row_labels)) > 4 for block in in_the_second)


class TestAMessyTable:
    @pytest.fixture(scope="class")
    @classmethod
    def frame(cls, planted_table):
        rng = np.random.default_rng(1)
        row_scales = rng.uniform(0.2, 0.8, (200, 1))
        row_levels = rng.normal(0, 2, (200, 1))
        column_levels = rng.normal(0, 1, 50)
        clean = planted_table((200, 50), rows=25, columns=9, shift=3)
        values = np.exp(clean * row_scales + row_levels + column_levels)
        values[rng.random(values.shape) < 0.03] = np.nan
        values[77] = 5
        return pd.DataFrame(values, columns=["a"] * 9 + ["b"] * 41)

    @pytest.fixture(scope="class")
    @classmethod
    def found(cls, frame):
        return nl.find(frame, simulations=19)

    def test_gives_its_block(self, found):
        assert found.column_labels == ["a"] * 9
        assert len(set(found.row_labels) ^ set(range(25))) <= 4

    def test_is_significant(self, found):
        assert found.detection.simulated_p_value == 0.05

    @pytest.mark.parametrize(
        "phrase",
        ["missing cells", "1 constant row", "logarithms", "rows' offsets", "--normalize none"],
    )
    def test_has_a_note_for_each_step(self, phrase, found):
        assert phrase in "".join(found.notes)

    def test_has_its_rows_centred(self, found):
        assert found.rows_centred

    def test_is_left_as_it_is_on_request(self, frame):
        found = nl.find(frame, normalize="none", simulations=0)
        assert "removed" not in "".join(found.notes)
        assert not found.rows_centred


# One number for k counts all 210 pairs of the 21 vertices.
@pytest.mark.parametrize(("k", "density"), quick_first([((12, 9), 1), (21, 108 / 210), (None, 1)]))
def test_a_sparse_table_stays_sparse(k, density, monkeypatch):
    table = sparse.random_array((900, 400), density=0.01, rng=0).tolil()
    table[:12, :9] = 1
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    found = nl.find(table.tocsr(), k, simulations=4)
    assert sorted(found.row_labels) == list(range(12))
    assert sorted(found.column_labels) == list(range(9))
    assert found.internal_edges == 108
    assert found.density == pytest.approx(density)
    assert found.detection.null == "degree"


def test_few_simulations_do_not_contradict_a_block(planted_table, nlap, tmp_path):
    np.save(tmp_path / "table.npy", planted_table((100, 30), rows=15, columns=8, shift=3))
    out = nlap("find", tmp_path / "table.npy", "--simulations", 19).out
    p_of_block = out.splitlines()[3].split()[-1]
    assert f"Is there any block? p = {p_of_block}, from the best block" in out
    assert "above all 19 simulations" in out


def test_a_few_columns_of_different_scales_are_not_simulated(planted_table):
    table = planted_table((400, 6), rows=0, columns=0, shift=0) * [1, 2, 3, 5, 8, 13]
    detection = nl.detect(table)
    assert detection.p_value == 1
    assert "no valid null" in detection.note


def test_a_block_is_expected_to_have_its_own_rows_level(planted_table):
    levels = np.linspace(20, 0, 100)[:, None]
    table = planted_table((100, 30), rows=10, columns=6, shift=4) + levels
    block = nl.find(table, (10, 6), simulations=0).blocks[0]
    assert block.expected_density == pytest.approx(table[:10].mean())
