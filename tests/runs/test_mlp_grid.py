"""Training evaluates an MLP on a grid and interpolates."""

import numpy as np
import pytest
import torch

import nlap_torch as nl
from nlap_torch.data.sources import Split
from nlap_torch.spectral.kernels.cpu.mlp import OnGrid, network_forward
from nlap_torch.spectral.kernels.grid import on_grid
from nlap_torch.training.calibration import calibrate


@pytest.mark.parametrize("mlp", [nl.MLP(), nl.MLP(3, 4, "relu", "torch"), nl.MLP(1)])
def test_the_compiled_grid_is_the_torch_one(mlp):
    x = torch.linspace(-4, 4, 60, dtype=torch.float64).view(3, 20).requires_grad_()
    quantiles = torch.tensor([-3.0, 0.1, 2.5]).double()

    def values_and_gradients(evaluate):
        at_x, edge = evaluate(mlp, 9, x, quantiles)
        loss = at_x.sin().sum() + edge.square()
        return [at_x, edge, *torch.autograd.grad(loss, (mlp.flat, x))]

    torch.testing.assert_close(
        values_and_gradients(lambda *_: OnGrid.apply(mlp.flat, x, quantiles, mlp, 9)),
        values_and_gradients(on_grid),
        atol=1e-12,
        rtol=1e-12,
    )


def test_the_grid_stands_in_for_the_mlp(small):
    source = nl.MatrixData(**small()["data"]).source

    def loss_and_gradients(points):
        torch.manual_seed(0)
        learner = nl.SigmaLearner(grid=points)
        calibrate(learner.model, source.batches(Split.TRAIN), tail=0.001)
        loss = learner.training_step(source.batch(Split.TRAIN, epoch=0, step=0), 0)
        return [loss, *torch.autograd.grad(loss, list(learner.parameters()))]

    torch.testing.assert_close(loss_and_gradients(0), loss_and_gradients(129), atol=1e-3, rtol=0)


def test_the_kernels_tanh_is_numpys():
    x = np.concatenate([np.linspace(-25, 25, 2001), [1e-300, -1e-9, 1e300, -np.inf, np.nan]])
    activations = np.zeros((3, 1, len(x)))
    activations[0, 0] = x
    identity_weights = np.array([1.0, 0.0, 1.0, 0.0])
    network_forward(identity_weights, np.ones(3, int), False, activations)
    np.testing.assert_allclose(activations[-1, 0], np.tanh(x), rtol=2e-15)
