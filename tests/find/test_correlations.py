"""Groups of correlated variables."""

import numpy as np
import pandas as pd
import pytest

import nlap_torch as nl


@pytest.fixture(scope="module")
def samples():
    """All 40 variables share one factor, and the first six share another. Some cells are empty."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 40)) + 1.5 * rng.standard_normal((200, 1))
    values[:, :6] += rng.standard_normal((200, 1))
    values[rng.random(values.shape) < 0.02] = np.nan
    return values


@pytest.fixture
def matrix_file(samples, tmp_path):
    path = tmp_path / "r.csv"
    pd.DataFrame(samples).corr().to_csv(path)
    return path


def test_a_group_is_found_under_a_common_factor(samples):
    found = nl.find(samples, correlate=True, remove_factor=True, simulations=19)
    assert sorted(found.vertices) == list(range(6))
    assert found.detection.simulated_p_value == 0.05
    assert found.blocks[0].p_value < 1e-9


def test_the_density_is_the_mean_pearson_correlation(samples):
    inside = pd.DataFrame(samples[:, :6]).corr().to_numpy()
    found = nl.find(samples, 6, correlate=True, simulations=0)
    assert found.density == pytest.approx((inside.sum() - inside.trace()) / (6 * 5))


def test_a_matrix_without_its_number_of_samples_has_no_p_value(matrix_file, nlap):
    out = nlap("find", matrix_file, "-k", 6).out
    assert "no valid p-value" in out
    assert "p =" not in out


@pytest.mark.parametrize("flags", [("--samples", 200), ("--null", "permutation")])
def test_a_matrix_is_tested_given_its_samples_or_another_null(flags, matrix_file, nlap):
    assert "Is there any block? p " in nlap("find", matrix_file, "--simulations", 9, *flags).out


def test_all_blocks_need_the_number_of_samples(matrix_file, refused):
    assert "--samples N" in refused("find", matrix_file, "--blocks", "all")


def test_rare_events_that_go_together_are_found():
    rng = np.random.default_rng(0)
    events = rng.random((600, 50)) < 0.02
    events[:, :6] |= (rng.random((600, 1)) < 0.03) & (rng.random((600, 6)) < 0.7)
    (block,) = nl.find(events, correlate=True, blocks="all", simulations=0).blocks
    assert sorted(block.vertices) == list(range(6))


@pytest.mark.parametrize(
    ("draw", "options", "reason"),
    [
        (lambda rng: rng.standard_normal((200, 20)).cumsum(0), {}, "their changes"),
        (lambda rng: rng.random((200, 20)) < 0.05, {"remove_factor": True}, "one value"),
    ],
)
def test_no_p_value_is_given_where_none_is_valid(draw, options, reason):
    samples = draw(np.random.default_rng(0))
    found = nl.find(samples, correlate=True, **options)
    assert found.p_value is None
    assert found.blocks[0].p_value is None
    assert reason in found.detection.note
    with pytest.raises(nl.NlapError, match=reason):
        nl.find(samples, correlate=True, blocks="all", **options)
