"""The outlier, its overlap and the bulk, against closed forms and simulation."""

import numpy as np
import pytest
import torch
from quick_cases import quick_first
from scipy import integrate, stats

import nlap_torch as nl

SIGNED = {-1: 0.2, 1: 0.8}


@pytest.mark.parametrize("eta", ["delta", "half_normal", SIGNED, stats.gamma(2)])
def test_zero_gives_the_transition_of_plain_pca(eta):
    assert nl.beta_star(nl.Zero(), eta) == pytest.approx(1, abs=1e-7)
    beta = np.array([[0, 0.5], [1.5, 30]])
    prediction = nl.predict(nl.Zero(), beta, eta)
    at_least_one = np.maximum(beta, 1)
    assert prediction.theta == pytest.approx(beta, rel=1e-7)
    assert prediction.eigenvalue == pytest.approx(at_least_one + 1 / at_least_one, rel=1e-7)
    assert prediction.overlap_squared == pytest.approx(1 - at_least_one**-2, abs=1e-7)


@pytest.mark.parametrize("eta", quick_first(["delta", "half_normal", SIGNED]))
def test_simulation_approaches_the_theorem(eta, tanh):
    beta = 2.0
    prediction = nl.predict(tanh, beta, eta)

    def error(n, trials):
        matrix, signal, _ = nl.SparseBiasedPCA(eta).sample(n, beta, trials)
        pair = nl.top_eigenpair(matrix, tanh(matrix.sum(-1)), compress=True)
        overlaps = (pair.vector * signal).sum(-1)
        in_eigenvalue = abs(pair.value.mean() - prediction.eigenvalue)
        in_overlap = abs(overlaps.square().mean() - prediction.overlap_squared)
        return max(in_eigenvalue, in_overlap)

    at_large_n = error(n=1600, trials=16)
    assert at_large_n < 0.15
    assert at_large_n < error(n=100, trials=200) / 2


@pytest.mark.parametrize(
    "sigma", [nl.Tanh(1.7, 0.6), nl.ZShape(7.4, 4.4, -5.2), nl.Step([-1, 1], [0, 3, 9])]
)
def test_the_density_has_the_free_moments_and_ends_at_the_edge(sigma):
    even_quantiles = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    diagonal = sigma.numpy(even_quantiles)
    x = np.linspace(-4, 11, 1501)
    density = nl.density(sigma, x)

    def central_moment(power):
        return integrate.trapezoid(density * (x - diagonal.mean()) ** power, x)

    assert central_moment(0) == pytest.approx(1, abs=2e-3)
    assert central_moment(1) == pytest.approx(0, abs=2e-3)
    assert central_moment(2) == pytest.approx(1 + diagonal.var(), rel=1e-3, abs=2e-3)
    assert x[density > 0].max() == pytest.approx(nl.bulk_edge(sigma), abs=0.011)


def test_the_density_matches_a_simulated_spectrum(tanh):
    matrix = nl.PlantedSubmatrix().sample(1000, 0).matrix[0]
    degrees = matrix.sum(-1)
    eigenvalues = torch.linalg.eigvalsh(matrix + torch.diag(tanh(degrees - degrees.mean())))
    x = np.linspace(-3, 3, 500)
    cdf = integrate.cumulative_trapezoid(nl.density(tanh, x), x, initial=0)
    assert stats.kstest(eigenvalues, lambda at: np.interp(at, x, cdf)).statistic < 0.012


def test_the_unproved_predictions_reduce_to_plain_pca():
    assert nl.null_eigenvalue(nl.Zero()) == pytest.approx(2)
    assert nl.dense_beta_star(nl.Zero()) == pytest.approx(1)


def test_the_null_outlier_is_just_past_the_edge():
    sigma = nl.Tanh(2, 1)
    assert nl.null_eigenvalue(sigma) - nl.bulk_edge(sigma) == pytest.approx(0.0072, abs=1e-4)


def test_the_dense_heuristic_is_right_if_the_diagonal_is_independent_of_the_noise(tanh):
    beta = 1.5
    matrix, signal, _ = nl.SparseBiasedPCA(density=1).sample(1000, beta, 8)
    other_noise = nl.PlantedSubmatrix().sample(1000, 0, 8, seed=1).matrix
    degrees = beta * signal.sum(-1, keepdim=True) * signal + other_noise.sum(-1)
    eigenvalues = nl.top_eigenpair(matrix, tanh(degrees)).value
    assert eigenvalues.mean() == pytest.approx(nl.dense_eigenvalue(tanh, beta), abs=0.05)
