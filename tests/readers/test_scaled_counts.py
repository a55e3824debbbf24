"""Scaled counts that no null allows for are pointed out."""

import numpy as np
import pytest

import nlap_torch as nl


def counts(level):
    rng = np.random.default_rng(0)
    return rng.poisson(level * np.outer(rng.lognormal(0, 1.5, 200), rng.lognormal(0, 0.7, 50)))


def per_million(table):
    return 1e6 * table / table.sum(0)


def is_pointed_out(table):
    return any("scaled counts" in note for note in nl.find(table, simulations=0).notes)


@pytest.mark.parametrize(
    "table",
    [
        per_million(counts(2)),
        np.log1p(per_million(counts(2))).T,
        np.rint(per_million(counts(0.2))),
        np.log2(per_million(counts(0.2)) + 0.5),
    ],
    ids=["per million", "logged, by row", "rounded", "with a pseudocount"],
)
def test_scaled_counts_are(table):
    assert is_pointed_out(table)


@pytest.mark.parametrize(
    "table",
    [counts(0.2), counts(2), counts(200), np.log1p(counts(2))],
    ids=["sparse", "small", "large", "logged alike"],
)
def test_counts_as_they_were_counted_are_not(table):
    assert not is_pointed_out(table)
