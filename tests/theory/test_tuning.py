"""Lowering β* with no data: by derivative-free searches, and along its gradient."""

import numpy as np
import pytest
import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters

import nlap_torch as nl
from nlap_torch.runs.descent import admissible, threshold_loss
from nlap_torch.theory.tuning import tune

MONOTONE_MLP = {
    "format": 1,
    "family": "mlp",
    "parameters": {
        "layers": 2,
        "width": 2,
        "activation": "tanh",
        "weights": [[[0.5], [1]], [[1, 0.3]]],
        "biases": [[0.1, -0.5], [0]],
    },
}


@pytest.mark.parametrize(
    ("family", "method", "eta", "target"),
    [
        pytest.param("tanh", "grid", "delta", 0.75501, marks=pytest.mark.slow),
        ("tanh", "nelder_mead", "half_normal", 0.66166),
        ("zshape", "nelder_mead", "delta", 0.7651),
        ("zshape", "differential_evolution", "delta", 0.7651),
        pytest.param("step", "nelder_mead", "delta", 0.7551, marks=pytest.mark.slow),
    ],
)
def test_searches_reach_the_paper(family, method, eta, target):
    tuned = tune(family, method, eta, restarts=1)
    assert nl.beta_star_floor(eta) < tuned.beta_star <= target
    sigma = nl.load_sigma({"format": 1, "family": family, "parameters": tuned.parameters})
    assert nl.beta_star(sigma, eta) == pytest.approx(tuned.beta_star)


def test_restarts_are_seeded():
    assert tune("tanh", restarts=2, seed=4) == tune("tanh", restarts=2, seed=4)


def central_differences(sigma, eta, step=1e-6):
    """The slope of β* in each of σ's parameters."""
    point = parameters_to_vector(sigma.parameters()).detach()

    def threshold_at(moved):
        vector_to_parameters(moved, sigma.parameters())
        return nl.beta_star(admissible(sigma), eta)

    slopes = []
    for move in step * torch.eye(len(point), dtype=torch.float64):
        slopes.append((threshold_at(point + move) - threshold_at(point - move)) / (2 * step))
    vector_to_parameters(point, sigma.parameters())
    return slopes


@pytest.mark.parametrize("eta", ["delta", "half_normal"])
@pytest.mark.parametrize(
    "sigma",
    [
        nl.Tanh(1, 0.7),
        nl.Tanh(3, 0.3),
        nl.ZShape(5, 3, -3.3),
        nl.Step([-1, 0.3, 1.5], [0, 0.5, 1.4, 2]),
        nl.Table([-2, 0, 2.5], [0, 1.5, 2]),
        nl.Spline([0, -0.5, -1, -3]),
        nl.load_sigma(MONOTONE_MLP),
    ],
    ids=lambda sigma: sigma.family,
)
def test_the_gradient_matches_finite_differences(sigma, eta):
    sigma.requires_grad_()
    parts = torch.autograd.grad(threshold_loss(sigma, eta), list(sigma.parameters()))
    gradient = torch.cat([part.flatten() for part in parts])
    np.testing.assert_allclose(gradient, central_differences(sigma, eta), atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "target"),
    [
        pytest.param("table", 0.754, marks=pytest.mark.slow),
        pytest.param("step", 0.7551, marks=pytest.mark.slow),
        ("tanh", 0.7551),
        pytest.param("zshape", 0.7665, marks=pytest.mark.slow),
        pytest.param("mlp", 0.7535, marks=pytest.mark.slow),
        pytest.param("spline", 0.7535, marks=pytest.mark.slow),
    ],
)
def test_descent_nears_the_floor(family, target, tmp_path):
    method = {"name": "threshold", "steps": 500}
    result = nl.train(tmp_path, sigma={"family": family}, method=method)
    assert result["beta_star_floor"] < result["beta_star"] <= target
    assert nl.beta_star(nl.load_sigma(tmp_path)) == result["beta_star"]
