"""Whole numbers that were scaled are told from counts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import nlap_torch as nl
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read

SHAPE = (400, 60)
# Mostly zero, and mostly not.
LEVELS = {0.2: "weighted graph", 3: "table"}
LENGTHS = np.random.default_rng(1).lognormal(0, 0.7, (SHAPE[0], 1))


def counts(level, seed=0, dispersion=0.2, shape=SHAPE):
    rng = np.random.default_rng(seed)
    means = level * np.outer(rng.lognormal(0, 1.5, shape[0]), rng.lognormal(0, 0.7, shape[1]))
    return rng.poisson(means * rng.gamma(1 / dispersion, dispersion, shape))


SCALINGS = {
    "per million": lambda table: 1e6 * table / table.sum(0),
    "per million, by row": lambda table: (1e6 * table / table.sum(0)).T,
    "to the median depth": lambda table: table / table.sum(0) * np.median(table.sum(0)),
    "per million and length": lambda table: 1e6 * table / table.sum(0) / LENGTHS,
    "tenfold": lambda table: 10 * table,
    "per length": lambda table: 1000 * table / LENGTHS,
}


def as_read(table, **options):
    return read(table, ReadOptions(**options))


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_scaled_counts_are_no_counts(scaling, level, stored):
    network = as_read(stored(np.rint(SCALINGS[scaling](counts(level)))))
    assert network.kind == LEVELS[level]
    assert any("taken as scaled" in note for note in network.notes)
    assert not any("taken as counts" in note for note in network.notes)


def test_nor_are_they_in_an_edge_list():
    entries = sparse.coo_array(np.rint(SCALINGS["per million"](counts(0.2))))
    edges = pd.DataFrame({"source": entries.row, "target": entries.col, "weight": entries.data})
    assert as_read(edges, weighted=True, two_mode=True).kind == "weighted graph"


@pytest.mark.parametrize(
    ("scaling", "is_withheld"), [("to the median depth", True), ("per million", False)]
)
def test_rounding_that_may_have_made_zeros_leaves_no_p_value(scaling, is_withheld):
    found = nl.find(np.rint(SCALINGS[scaling](counts(0.2))))
    assert (found.blocks[0].p_value is None) == is_withheld
    assert (found.p_value is None) == is_withheld
    assert any("Give them unrounded" in note for note in found.notes) == is_withheld


@given(
    seed=st.integers(0, 10**6),
    level=st.sampled_from([0.1, 1, 10, 1000]),
    dispersion=st.sampled_from([0.001, 0.3, 4]),
    shape=st.sampled_from([(60, 20), (300, 8), (40, 300)]),
)
def test_counts_as_they_were_counted_stay_counts(seed, level, dispersion, shape):
    assert as_read(counts(level, seed, dispersion, shape)).kind == "counts"


def test_so_do_counts_that_were_drawn_to_one_depth():
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, 1.5, 400) ** rng.uniform(0.5, 1.5, (200, 1))
    table = rng.multinomial(1000, shares / shares.sum(1, keepdims=True))
    assert as_read(table).kind == "counts"


@pytest.mark.parametrize("level", LEVELS)
def test_so_do_counts_without_their_singletons(level):
    table = counts(level)
    assert as_read(table * (table > 1)).kind == "counts"


def test_so_do_sparse_counts_whose_emptiest_rows_are_a_block():
    means = np.full((400, 200), 0.05)
    means[:120] = 0.005
    means[:120, :5] = 6
    assert as_read(np.random.default_rng(0).poisson(means)).kind == "counts"


def test_so_do_counts_with_rows_that_are_zero_outside_a_block():
    means = np.full((100, 60), 2.0)
    means[:40, :15] = 16
    means[:40, 15:] = 0
    assert as_read(np.random.default_rng(0).poisson(means)).kind == "counts"
