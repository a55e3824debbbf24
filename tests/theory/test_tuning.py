import numpy as np
import pytest
import torch

import nlap_torch as nl
from nlap_torch.runs.descent import admissible, threshold_loss
from nlap_torch.theory.tuning import tune


@pytest.mark.parametrize(
    ("family", "method", "eta", "target"),
    [
        ("tanh", "grid", "delta", 0.75501),
        ("tanh", "nelder_mead", "half_normal", 0.66166),
        ("zshape", "nelder_mead", "delta", 0.7651),
        ("zshape", "differential_evolution", "delta", 0.7651),
        pytest.param("step", "nelder_mead", "delta", 0.7551, marks=pytest.mark.slow),
    ],
)
def test_searches_reach_the_paper(family, method, eta, target):
    parameters, value = tune(family, method, eta, restarts=1)
    sigma = nl.load_sigma({"format": 1, "family": family, "parameters": parameters})
    assert nl.beta_star(sigma, eta) == pytest.approx(value)
    assert nl.beta_star_floor(eta) < value <= target


def test_restarts_are_seeded():
    assert tune("tanh", restarts=2, seed=4) == tune("tanh", restarts=2, seed=4)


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
        nl.load_sigma(
            {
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
        ),
    ],
    ids=lambda sigma: sigma.family,
)
def test_gradient_matches_finite_differences(sigma, eta):
    parameters = list(sigma.requires_grad_().parameters())
    gradient = torch.cat(
        [g.flatten() for g in torch.autograd.grad(threshold_loss(sigma, eta), parameters)]
    )
    point, slopes = torch.nn.utils.parameters_to_vector(parameters).detach(), []
    for step in 1e-6 * torch.eye(len(point), dtype=torch.float64):
        ends = []
        for moved in (point + step, point - step, point):
            torch.nn.utils.vector_to_parameters(moved, parameters)
            ends.append(nl.beta_star(admissible(sigma), eta))
        slopes.append((ends[0] - ends[1]) / 2e-6)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "target"),
    [
        ("mlp", 0.7535),
        ("spline", 0.7535),
        ("table", 0.754),
        ("step", 0.7551),
        ("tanh", 0.7551),
        ("zshape", 0.7665),
    ],
)
def test_descent(family, target, tmp_path):
    result = nl.train(
        tmp_path, sigma={"family": family}, method={"name": "threshold", "steps": 500}
    )
    assert result["beta_star_floor"] < result["beta_star"] <= target
    assert nl.beta_star(nl.load_sigma(tmp_path)) == result["beta_star"]
