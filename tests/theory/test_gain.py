"""The gain of a transform of the entries, against closed forms and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import nlap_torch as nl
from nlap_torch.theory.gain import best_gain

# The noise "student": three degrees of freedom, and variance 1.
STUDENT = stats.t(3, scale=3**-0.5)


@pytest.mark.parametrize("shift", [0.5, 1, 2])
def test_a_linear_transform_gains_nothing(shift):
    assert nl.gain(lambda y: 3 * y + 1, shift=shift) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("shift", [0.5, 1, 2])
def test_the_best_gaussian_gain_in_closed_form(shift):
    expected = math.sqrt(math.expm1(shift**2)) / shift
    assert nl.gain(lambda y: np.exp(shift * y), shift=shift) == pytest.approx(expected, rel=1e-4)
    assert best_gain("gaussian", shift) == pytest.approx(expected, rel=2e-3)


def test_the_best_student_gain_against_quadrature():
    def integrand(y):
        return STUDENT.pdf(y - 1) ** 2 / STUDENT.pdf(y)

    integral, _ = integrate.quad(integrand, -np.inf, np.inf)
    chi_squared = integral - 1
    assert best_gain("student") == pytest.approx(math.sqrt(chi_squared), rel=1e-3)


def test_a_student_gain_against_quadrature():
    rise = STUDENT.expect(lambda y: np.tanh(y + 1))
    variance = STUDENT.expect(lambda y: np.tanh(y) ** 2)
    assert nl.gain(np.tanh, "student") == pytest.approx(rise / math.sqrt(variance), rel=1e-4)


def test_a_scipy_noise_is_standardised():
    expected = nl.gain(np.tanh, "laplace")
    assert nl.gain(np.tanh, stats.laplace(5, 9)) == pytest.approx(expected, rel=5e-3)


def test_the_floor_after_a_transform():
    assert nl.beta_star_floor(transform=True) == pytest.approx(0.5745, abs=1e-4)


@given(
    heights=st.lists(st.floats(-3, 3), min_size=4, max_size=9),
    noise=st.sampled_from(["laplace", "contaminated"]),
)
def test_no_transform_beats_the_likelihood_ratio(heights, noise):
    table = nl.Table(np.linspace(-3, 4, len(heights)), heights)
    assert nl.gain(table, noise) <= best_gain(noise) * 1.002


@pytest.mark.parametrize("noise", ["gaussian", "student"])
def test_a_transform_divides_the_threshold_by_its_gain(noise, tanh, tanh_after_likelihood):
    sigma = tanh_after_likelihood(noise, n=1600)
    assert nl.beta_star(sigma) == pytest.approx(nl.beta_star(tanh) / nl.gain(sigma, noise))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gaussian", "student"])
def test_the_outlier_and_the_overlap_match_simulation(noise, tanh_after_likelihood):
    n = 1600
    beta = 1.2
    sigma = tanh_after_likelihood(noise, n)
    matrix, signal, _ = nl.PlantedSubmatrix(noise).sample(n, beta, 12)
    pair = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma))
    overlaps = (pair.vector * signal).sum(-1)
    prediction = nl.predict(sigma, beta)
    assert pair.value.mean() == pytest.approx(prediction.eigenvalue, abs=0.1)
    assert overlaps.square().mean() == pytest.approx(prediction.overlap_squared, abs=0.08)


def test_noise_with_no_fourth_moment_is_refused(tanh):
    with pytest.raises(nl.AssumptionError, match="fourth moment"):
        nl.beta_star(tanh, noise="student")


def test_noise_with_a_fourth_moment_changes_nothing(tanh):
    assert nl.beta_star(tanh, noise={"name": "student", "freedom": 6}) == nl.beta_star(tanh)


def test_a_run_under_heavy_tails_has_a_threshold_only_with_a_transform(tmp_path):
    settings = {"method": {"name": "closed_form"}, "ensemble": {"noise": "student"}}
    assert nl.train(tmp_path / "raw", **settings)["beta_star"] is None
    result = nl.train(tmp_path / "fitted", transform="likelihood", data={"n": 2000}, **settings)
    assert result["beta_star_floor"] < result["beta_star"] < 0.48
    assert result["beta_star_standing"] == "predicted for a transform, student noise"
