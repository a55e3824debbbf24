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
    assert "Is there any block? p =" in nlap("find", matrix_file, "--simulations", 9, *flags).out


def test_all_blocks_need_the_number_of_samples(matrix_file, refused):
    assert "--samples N" in refused("find", matrix_file, "--blocks", "all")
