"""Training evaluates an MLP on a grid and interpolates."""

import pytest
import torch

import nlap_torch as nl
from nlap_torch.training import grid
from nlap_torch.training.sources import Split


@pytest.mark.parametrize("mlp", [nl.MLP(), nl.MLP(3, 4, "relu", "torch"), nl.MLP(1)])
def test_the_compiled_grid_is_the_torch_one(mlp):
    x = torch.linspace(-4, 4, 60, dtype=torch.float64).view(3, 20).requires_grad_()
    quantiles = torch.tensor([-3.0, 0.1, 2.5]).double()

    def values_and_gradients(evaluate):
        at_x, at_quantiles = evaluate(mlp, 9, x, quantiles)
        loss = at_x.sin().sum() + at_quantiles.square().sum()
        return [at_x, at_quantiles, *torch.autograd.grad(loss, (mlp.flat, x))]

    torch.testing.assert_close(
        values_and_gradients(grid.on_grid), values_and_gradients(grid.on_grid_in_torch)
    )


def test_the_grid_stands_in_for_the_mlp(small):
    source = nl.MatrixData(**small()["data"]).source

    def loss_and_gradients(points):
        torch.manual_seed(0)
        model = nl.SigmaLearner(grid=points).model
        model.calibrate(source.batches(Split.TRAIN))
        loss = model(source.batch(Split.TRAIN, epoch=0, step=0)).loss.mean()
        return [loss, *torch.autograd.grad(loss, list(model.parameters()))]

    torch.testing.assert_close(loss_and_gradients(0), loss_and_gradients(129), atol=1e-3, rtol=0)
