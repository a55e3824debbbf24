"""The null laws of tables and of correlations, against exact chances and simulation."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first

from nlap_torch.find.preparation.correlations import normal_scores
from nlap_torch.find.preparation.lines import Axis
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.significance.variables import OwnLaws
from nlap_torch.find.significance.within_lines import ShuffledWithinLines


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0.0, 1.0, 5.0]), st.booleans())
def test_the_bound_within_rows_is_above_the_exact_chance_and_near_it(seed, taken, shift, ties):
    cells = np.random.default_rng(seed).standard_t(3, (3, 7))
    cells[:, :taken] += shift
    cells[0, -1] = np.nan
    if ties:
        cells = cells.round()
    sums_by_row = [list(map(sum, combinations(row[~np.isnan(row)], taken))) for row in cells]
    totals = np.array(list(map(sum, product(*sums_by_row))))
    chance = (totals >= cells[:, :taken].sum() - 1e-9).mean()
    block = np.arange(3 + taken)
    evidence = ShuffledWithinLines(cells, Axis.ROW).terms(block, size_chosen=False).evidence
    assert -np.log(chance) - 4 < evidence <= -np.log(chance) + 1e-9


@pytest.mark.parametrize("chance", quick_first([0.05, 0.5]))
def test_the_evidence_of_independent_events_has_an_exponential_tail(chance):
    rng = np.random.default_rng(0)
    law = OwnLaws(normal_scores((rng.random((300, 1500)) < chance).astype(float)))
    evidence = np.array(
        [law.terms(block, False).evidence for block in np.arange(1500).reshape(-1, 3)]
    )
    assert evidence.max() > 0.5
    for bar in (1, 2, 4):
        assert (evidence > bar).mean() <= np.exp(-bar)


@pytest.mark.parametrize("missing_share", [0, 0.1])
def test_the_normaliser_gives_back_the_noise(missing_share):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((300, 100))
    noise[rng.random(noise.shape) < missing_share] = np.nan
    scales = np.exp(rng.normal(0, 1, (300, 1)) + rng.normal(0, 0.4, 100))
    table = rng.normal(0, 5, (300, 1)) + rng.normal(0, 5, 100) + scales * noise
    normaliser = Normaliser().extended_for(table)
    assert normaliser.scaled == set(Axis)
    assert np.sqrt(np.nanmean((normaliser(table) - noise) ** 2)) < 0.2


def test_noise_needs_no_normaliser():
    assert (
        Normaliser().extended_for(np.random.default_rng(0).standard_t(3, (300, 40))) == Normaliser()
    )
