"""Whole trainings through the kernels' own source, in Triton's interpreter or on a GPU."""

import pytest
import torch
import twin
from on_device import cost_of_a_step

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import mlp as gpu_mlp

pytestmark = pytest.mark.triton

TINY = {"n": 9, "beta": 2.0, "samples": 20, "split": (0.6, 0.2, 0.2), "batch_size": 4}


@pytest.mark.parametrize("objective", ["bce", "recovery"])
def test_it_learns_what_the_dense_solver_learns(objective, device, tmp_path):
    def learned(solver):
        trainer = {"max_epochs": 2, "accelerator": device.type}
        settings = {"data": TINY, "trainer": trainer, "objective": objective}
        result = nl.train(tmp_path / solver, solver=solver, progress=False, **settings)
        assert result["solver"] == solver
        return result["val_loss"], result["test_loss"], result["beta_star"]

    assert learned("fused") == pytest.approx(learned("eigvalsh"), abs=2e-3)


def test_a_step_with_the_real_kernels_is_as_cheap(interpreter, stand_in, monkeypatch):
    twin.serve_fused(monkeypatch, stand_in)
    cost = cost_of_a_step(stand_in, nl.MatrixData(**TINY), solver="fused", grid=5)
    assert cost.operations <= 150
    assert (cost.reads, cost.solver_reads, cost.blocking_uploads) == (0, 0, 0)


@pytest.mark.parametrize(
    "form", [(8, 20, "tanh"), (3, 5, "relu"), (2, 64, "tanh"), (1, 7, "tanh")], ids=str
)
def test_the_mlps_kernels_are_torchs(form, device):
    torch.manual_seed(0)
    mlp = nl.MLP(*form).to(device)
    points = torch.tensor([-1e3, -1.0, 0.3, 2.0], dtype=torch.float64, device=device)

    def values_and_gradient(network):
        values = network(points)
        return values, *torch.autograd.grad(values.sin().sum(), mlp.flat)

    network = gpu_mlp.fused_network(mlp)
    assert network is not mlp
    ours = values_and_gradient(network)
    torch.testing.assert_close(ours, values_and_gradient(mlp), atol=1e-10, rtol=1e-10)
