"""A training step's loss and every gradient, against the paper's few lines in plain torch."""

import inspect
import math
from pathlib import Path

import pytest
import torch
from own_data import trainer
from torch.nn.functional import binary_cross_entropy_with_logits

import nlap_torch as nl

N = 20
FAMILIES = {
    "mlp": nl.MLP,
    "tanh": lambda: nl.Tanh(1.2, 0.7),
    "step": lambda: nl.Step([-1, 0, 1], [-1, -0.2, 0.5, 0.9]),
}
every_family = pytest.mark.parametrize("family", FAMILIES)
every_solver = pytest.mark.parametrize("solver", ["eigvalsh", "lanczos", "compiled"])


def plain_loss(Y, label, sigma, alpha, gamma):
    """Y is (batch, n, n). A label is 0 for noise, and 1 for a planted signal."""
    degrees = Y.sum(-1)
    laplacian = Y + torch.diag_embed(sigma(degrees))
    eigenvalue = torch.linalg.eigvalsh(laplacian)[:, -1]
    logit = alpha * eigenvalue + gamma
    return binary_cross_entropy_with_logits(logit, label)


def new_batch(dtype):
    label = torch.arange(16, dtype=dtype) % 2
    return nl.PlantedSubmatrix().sample(N, 1.5 * label, seed=1, dtype=dtype).matrix, label


def with_gradients(loss, inputs):
    return [loss, *torch.autograd.grad(loss, [one for one in inputs if one.requires_grad])]


def interpolated(sigma, low, high, points):
    """The sum of a hat function for each point of the grid."""
    grid = torch.linspace(low, high, points, dtype=torch.float64)
    return lambda x: (1 - (x[..., None] - grid).abs() / (grid[1] - grid[0])).relu() @ sigma(grid)


@every_family
@every_solver
def test_the_papers_step(family, solver):
    torch.manual_seed(0)
    sigma = FAMILIES[family]()
    learner = nl.SigmaLearner(sigma, solver=solver, readout="linear", clip=False).double()
    half, label = new_batch(torch.float64)
    half.requires_grad_()
    inputs = [half, *learner.parameters()]
    alpha, gamma = learner.model.readout.weights

    ours = learner.training_step(((half + half.mT) / 2, label), 0)
    plain = plain_loss((half + half.mT) / 2, label, sigma, alpha, gamma)
    if family == "step":  # The learner gives a flat σ a slope, for the stages before it.
        inputs = inputs[1:]
    torch.testing.assert_close(
        with_gradients(ours, inputs), with_gradients(plain, inputs), atol=1e-8, rtol=1e-7
    )


@every_family
@every_solver
@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-7), (torch.float32, 3e-4)])
def test_the_default_step_once_it_has_trained(family, solver, dtype, error):
    """It is the same model. σ is clipped, and α and γ have other parameters."""
    torch.manual_seed(0)
    sigma = FAMILIES[family]()
    learner = nl.SigmaLearner(sigma, solver=solver)
    trainer(max_epochs=1).fit(learner, nl.MatrixData(n=N, samples=80, batch_size=20))
    matrices, label = new_batch(dtype)
    ours = learner.to(dtype).training_step((matrices, label), 0)
    ours = with_gradients(ours, learner.parameters())

    learner.double()
    quantiles = learner.model.quantiles
    low, high = quantiles[0].item(), quantiles[-1].item()
    function = interpolated(sigma, low, high, 65) if family == "mlp" else sigma
    log_slope, bias = learner.model.readout.weights
    edge = (2 * function(quantiles)).logsumexp(0) / 2
    alpha = math.sqrt(N) * log_slope.exp()
    gamma = bias - alpha * (learner.model.readout.origin + edge)
    plain = plain_loss(
        matrices.double(), label.double(), lambda x: function(x.clamp(low, high)), alpha, gamma
    )

    plain = with_gradients(plain, learner.parameters())
    assert all(gradient.abs().max() > 10 * error for gradient in plain)
    torch.testing.assert_close(ours, plain, atol=error, rtol=0, check_dtype=False)


def test_these_lines_open_the_page_on_architecture():
    page = Path(__file__).parents[2] / "docs/architecture.md"
    first_code = page.read_text(encoding="utf-8").split("```")[1]
    assert first_code == f"python\n{inspect.getsource(plain_loss)}"
