"""Transforms of the entries and two modes: the predictions against closed forms and simulation."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import nlap_torch as nl
from nlap_torch.theory.gain import best_gain
from nlap_torch.training.assembly import adapt, assemble

T3 = stats.t(3, scale=3**-0.5)


def with_likelihood(sigma, noise, n):
    whole = assemble(sigma, "likelihood")
    adapt(whole, nl.PlantedSubmatrix(noise), n, likelihood=True)
    return whole


@pytest.mark.parametrize("shift", [0.5, 1, 2])
def test_gaussian_gains_in_closed_form(shift):
    best = math.sqrt(math.expm1(shift**2)) / shift
    assert nl.gain(lambda y: 3 * y + 1, shift=shift) == pytest.approx(1, abs=1e-5)
    assert nl.gain(lambda y: np.exp(shift * y), shift=shift) == pytest.approx(best, rel=1e-4)
    assert best_gain("gaussian", shift) == pytest.approx(best, rel=2e-3)


def test_student_gains_against_quadrature():
    chi = integrate.quad(lambda y: T3.pdf(y - 1) ** 2 / T3.pdf(y), -np.inf, np.inf)[0] - 1
    assert best_gain("student") == pytest.approx(math.sqrt(chi), rel=1e-3)
    exact = T3.expect(lambda y: np.tanh(y + 1)) / math.sqrt(T3.expect(lambda y: np.tanh(y) ** 2))
    assert nl.gain(np.tanh, "student") == pytest.approx(exact, rel=1e-4)
    assert nl.gain(np.tanh, stats.laplace(5, 9)) == pytest.approx(
        nl.gain(np.tanh, "laplace"), rel=5e-3
    )
    assert nl.beta_star_floor(transform=True) == pytest.approx(0.5745, abs=1e-4)


@given(
    st.lists(st.floats(-3, 3), min_size=4, max_size=9), st.sampled_from(["laplace", "contaminated"])
)
def test_no_transform_beats_the_likelihood_ratio(heights, noise):
    table = nl.Table(np.linspace(-3, 4, len(heights)), heights)
    assert nl.gain(table, noise) <= best_gain(noise) * 1.002


@pytest.mark.parametrize("noise", ["gaussian", "student"])
def test_the_outlier_and_the_overlap_match_simulation(noise, tanh):
    sigma, beta = with_likelihood(tanh, noise, 1600), 1.2
    matrix, signal, _ = nl.PlantedSubmatrix(noise).sample(1600, beta, 12)
    pair, theory = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma)), nl.predict(sigma, beta)
    assert nl.beta_star(sigma) == pytest.approx(nl.beta_star(tanh) / nl.gain(sigma, noise))
    assert pair.value.mean() == pytest.approx(theory.eigenvalue, abs=0.1)
    assert (pair.vector * signal).sum(-1).square().mean() == pytest.approx(
        theory.overlap_squared, abs=0.08
    )


def test_heavy_tails_have_no_threshold_without_a_transform(tanh, tmp_path):
    with pytest.raises(nl.AssumptionError, match="fourth moment"):
        nl.beta_star(tanh, noise="student")
    assert nl.beta_star(tanh, noise={"name": "student", "freedom": 6}) == nl.beta_star(tanh)
    settings = {"method": {"name": "closed_form"}, "ensemble": {"noise": "student"}}
    assert nl.train(tmp_path / "raw", **settings)["beta_star"] is None
    result = nl.train(tmp_path / "f", transform="likelihood", data={"n": 2000}, **settings)
    assert result["beta_star_floor"] < result["beta_star"] < 0.48
    assert result["beta_star_standing"] == "predicted for a transform, student noise"


def test_a_part_of_a_transformed_sigma_is_refused(tanh, tmp_path):
    nl.save_sigma(nl.deepen(with_likelihood(tanh, "laplace", 100), 2, 1.0), tmp_path / "sigma.json")
    sigma, matrix = nl.load_sigma(tmp_path), nl.PlantedSubmatrix().sample(30, 1).matrix
    for use in (lambda: sigma(matrix.sum(-1)), lambda: nl.sigma_diagonal(matrix, sigma)):
        with pytest.raises(nl.NlapError, match="sigma_laplacian"):
            use()
    entries = nl.sigma_laplacian(matrix, sigma)[0]
    assert (entries.mean().item(), 30 * entries.square().mean().item()) == pytest.approx(
        (0, 1), abs=1e-5
    )


@pytest.mark.parametrize("shape", [(30, 30), (30, 12)])
@pytest.mark.parametrize("solver", ["eigvalsh", "lanczos", "compiled"])
def test_a_sparse_matrix_gives_what_the_dense_one_does(shape, solver, tanh):
    matrix = nl.PlantedSubmatrix().sample(30, 1, dtype=torch.float64).matrix[0]
    matrix = (matrix * (matrix.abs() > 0.2))[:, : shape[1]]
    sigma = nl.deepen(with_likelihood(tanh, "gaussian", 100), 2, 1.0)
    dense, sparse = (
        nl.top_eigenpair(*nl.sigma_laplacian(y, sigma), solver)
        for y in (matrix, matrix.to_sparse())
    )
    torch.testing.assert_close((sparse.value, sparse.vector), (dense.value, dense.vector))


@given(m=st.integers(1, 40), n=st.integers(1, 40), seed=st.integers(0, 99))
def test_two_modes_against_svd(m, n, seed):
    matrix = nl.Bicluster().sample((m, n), 0, 2, seed=seed, dtype=torch.float64).matrix
    operator = nl.sigma_laplacian(matrix, nl.Zero(), two_mode=True)[0]
    for solver in ("lanczos", "compiled"):
        torch.testing.assert_close(
            nl.top_eigenpair(operator, solver=solver).value, torch.linalg.svdvals(matrix)[:, 0]
        )


def test_two_mode_thresholds_reduce_to_the_square_ones(tanh):
    for sigma in (tanh, nl.deepen(tanh, 3, 1.0), with_likelihood(tanh, "student", 900)):
        assert nl.threshold_curve(sigma, nl.beta_star(sigma)) == pytest.approx(nl.beta_star(sigma))
    a = np.array([0.3, 0.7531, 2])
    floor = nl.threshold_curve("floor", a)
    assert a * floor * np.exp((a**2 + floor**2) / 2) == pytest.approx(1)
    assert nl.threshold_curve(nl.Zero(), a) == pytest.approx(1 / a)
    assert (nl.threshold_curve(tanh, a) > floor).all()
    assert nl.threshold_curve("amp", math.exp(-0.5)) == pytest.approx(math.exp(-0.5), abs=1e-3)
    assert nl.bulk_edge(tanh, (7, 7)) == pytest.approx(nl.bulk_edge(tanh))


@pytest.mark.parametrize("shape", [(2400, 600), (500, 2000)])
def test_the_two_mode_edge_and_outlier_match_simulation(shape, tanh):
    matrix, signal, _ = nl.Bicluster().sample(shape, [0] * 6 + [0.6] * 6 + [1.2] * 6)
    pair = nl.top_eigenpair(*nl.sigma_laplacian(matrix, tanh))
    null, below, above = pair.value.view(3, 6).mean(1) - nl.bulk_edge(tanh, shape)
    assert max(abs(null), abs(below)) < 0.05 < 0.15 < above
    deep = nl.top_eigenpair(*nl.sigma_laplacian(matrix[12:], nl.deepen(tanh, 5, 1.2))).vector
    assert (deep * signal[12:]).sum(-1).mean() > (pair.vector * signal).sum(-1)[12:].mean() > 0.5


@pytest.mark.parametrize("solver", ["eigvalsh", "lanczos", "compiled"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"objective": "recovery", "depth": 2},
        {"ensemble": {"model": "bicluster", "noise": "student"}},
    ],
    ids=["value", "vector", "two modes"],
)
def test_a_transform_is_learned_with_sigma(settings, solver, tmp_path):
    data = {"n": 36, "beta": 1.2, "samples": 400, "batch_size": 30}
    data |= {"columns": 20} if "ensemble" in settings else {}
    settings = {"ensemble": {"noise": "student"}, "sigma": {"family": "tanh"}} | settings
    result = nl.train(
        tmp_path,
        transform="learned",
        solver=solver,
        data=data,
        trainer={"max_epochs": 3},
        **settings,
    )
    assert result["gain"] > nl.gain(lambda y: y.clip(-2, 2.5), "student") + 0.1
    assert nl.beta_star(nl.load_sigma(tmp_path)) == pytest.approx(result["beta_star"])


def test_robust_layers_ignore_wild_rows(tanh):
    matrix, signal, _ = nl.PlantedSubmatrix().sample(900, 0.9, 24)
    matrix[:, :3] += 0.3 / 30
    matrix[:, :, :3] += 0.3 / 30
    plain, robust = (
        (
            nl.top_eigenpair(
                *nl.sigma_laplacian(matrix, nl.deepen(tanh, 8, 0.9, robust=flag))
            ).vector
            * signal
        )
        .sum(-1)
        .square()
        .mean()
        for flag in (False, True)
    )
    assert robust > plain + 0.1
