"""The kernels keep within their tensors, and put a barrier wherever threads could race."""

import pytest
import torch

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import layout
from nlap_torch.spectral.kernels.gpu import mlp as gpu_mlp
from nlap_torch.spectral.solvers import fused
from nlap_torch.spectral.solvers.accuracy import Reference
from nlap_torch.spectral.solvers.fused import Fused
from nlap_torch.spectral.solvers.trials import Workload

pytestmark = pytest.mark.triton


@pytest.fixture
def watch(interpreter, monkeypatch):
    from watch import Watch

    return Watch(monkeypatch)


@pytest.fixture(autouse=True)
def dirty_memory(monkeypatch):
    """Fresh memory holds no zeros that a kernel could rely on."""
    new_empty = torch.Tensor.new_empty

    def dirty(tensor, *shape, **options):
        fresh = new_empty(tensor, *shape, **options)
        return fresh.fill_(torch.nan if fresh.is_floating_point() else -7)

    monkeypatch.setattr(torch.Tensor, "new_empty", dirty)


def solve_and_differentiate(sides):
    laplacian = Workload(1, sides, torch.device("cpu"), compress=True).random()
    return Reference(laplacian).errors_of(Fused())


@pytest.mark.parametrize("sides", [(37,), (35, 6)])
@pytest.mark.parametrize("way", ["on chip", "streamed", "shared_out"])
def test_no_access_is_outside_or_races(way, sides, watch, request, monkeypatch):
    if way != "on chip":
        request.getfixturevalue(way)
    monkeypatch.setattr(fused, "basis_limit", lambda vector: 16)  # So that it fills up.
    assert solve_and_differentiate(sides).are_small
    assert watch.accesses > 1000


def test_the_mlps_kernels_keep_within_their_tensors(watch):
    mlp = nl.MLP(3, 5)
    gpu_mlp.InKernels.apply(mlp.flat, mlp, torch.ones(2).double()).sum().backward()
    assert mlp.flat.grad.isfinite().all()
    assert watch.accesses > 10


def test_control_too_little_room_is_seen(watch, monkeypatch):
    room = layout.resolvent_room
    monkeypatch.setattr(layout, "resolvent_room", lambda n: room(n) - 1)
    with pytest.raises(ValueError, match="Triton could not") as refusal:
        solve_and_differentiate((5,))
    assert "outside every tensor" in str(refusal.value.__cause__)


def test_control_missing_barriers_are_seen(watch, interpreter, monkeypatch):
    monkeypatch.setattr(interpreter.InterpreterBuilder, "create_barrier", lambda builder: None)
    with pytest.raises(ValueError, match="Triton could not") as refusal:
        solve_and_differentiate((5,))
    assert "no barrier" in str(refusal.value.__cause__)
