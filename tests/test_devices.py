"""Whole trainings and studies on a strict stand-in device, and on CUDA where there is one."""

import json

import lightning as L
import pandas as pd
import pytest
import torch
from lightning.pytorch.strategies import SingleDeviceStrategy
from stand_in import DEVICE, StandIn, StandInAccelerator
from torch.utils._python_dispatch import TorchDispatchMode

import nlap_torch as nl
from nlap_torch.runs import trainer as trainers
from nlap_torch.spectral.solvers import choice
from nlap_torch.studies import evaluation
from nlap_torch.training import memory

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
SMALL = {"n": 25, "beta": 1.8, "samples": 160, "batch_size": 40}


def away_trainer(**options):
    strategy = SingleDeviceStrategy(DEVICE, accelerator=StandInAccelerator())
    return L.Trainer(**options | {"strategy": strategy, "accelerator": "auto"})


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setattr(trainers, "Trainer", away_trainer)
    monkeypatch.setattr(away_trainer, "__wrapped__", L.Trainer, raising=False)
    monkeypatch.setattr(evaluation, "_device", lambda name: DEVICE)
    with StandIn() as mode:
        yield mode


@pytest.mark.parametrize(
    "mix",
    [
        lambda x: x @ torch.ones(3),
        lambda x: torch.nn.functional.linear(x, torch.ones(2, 3)),
        lambda x: x.index_select(0, torch.tensor([0])),
        lambda x: x.gather(0, torch.tensor([0])),
        lambda x: torch.bucketize(x, torch.ones(2)),
        lambda x: torch.ones(3)[x.long()],
        lambda x: x.numpy(),
    ],
)
def test_control_the_stand_in_refuses_what_a_gpu_would(mix, device):
    with pytest.raises((RuntimeError, TypeError), match=r"mixes|numpy|device"):
        mix(torch.ones(3, device=DEVICE))


def test_control_a_sigma_that_stays_on_the_host_fails(device, tmp_path):
    class Stuck(nl.Nonlinearity):
        def forward(self, x):
            return (x[..., None] * torch.ones(2)).sum(-1).tanh()

    with pytest.raises(RuntimeError, match="mixes"):
        nl.train(tmp_path, sigma=Stuck(), data=SMALL, progress=False)


@pytest.mark.parametrize(
    "settings",
    [
        {"solver": "eigvalsh"},
        {"sigma": {"family": "step"}, "depth": 2, "model": {"robust": True}},
        {"sigma": {"family": "spline"}, "objective": "recovery", "model": {"compress": True}},
        {"sigma": {"family": "table"}, "transform": "learned", "ensemble": {"noise": "student"}},
        {"ensemble": {"model": "bicluster"}, "transform": "likelihood", "depth": 2},
        {"sigma": {"family": "zshape"}, "ensemble": {"model": "clique"}, "solver": "auto"},
    ],
    ids=str,
)
def test_whole_runs(settings, device, tmp_path):
    settings = {"solver": "lanczos", "data": SMALL, "trainer": {"max_epochs": 2}} | settings
    result = nl.train(tmp_path, progress=False, **settings)
    assert device.operations > 1000
    assert result["test_auc"] > 0.8
    assert result["solver"] in ("lanczos", "eigvalsh")


@pytest.mark.parametrize(
    "study",
    [
        "study=summary study.n=20 study.trials=8 study.large_n=30 study.large_trials=4",
        "study=spectrum study.n=30 study.betas=[1]",
        "study=depth study.n=30 study.trials=3 study.depths=[2] study.scenarios=[corrupted_rows]",
        "study=warm_start study.n=30 study.trials=3 study.betas=[1] study.steps=2",
        "study=prior study.n=30 study.trials=3 study.accuracies=[1]",
        "study=dense study.n=30 study.trials=3 study.betas=[1]",
    ],
)
def test_studies(study, device, nlap):
    status, _, err = nlap("evaluate", "source=paper_tanh", "hydra.run.dir=out", *study.split())
    assert (status, device.operations > 10) == (0, True), err
    assert len(pd.read_csv(f"out/{study.split()[0][6:]}.csv"))


def test_a_sparse_matrix_on_the_device(device, tanh):
    from nlap_torch.spectral.operators.inputs import as_operator

    matrix = nl.PlantedClique().sample(40, 2).matrix[0].clamp_min(0)
    operator = as_operator(matrix.to_sparse())[0]
    away = operator.over(*(t.to(DEVICE) for t in operator.tensors()))
    value = nl.top_eigenpair(away).value.cpu()
    torch.testing.assert_close(value, torch.linalg.eigvalsh(matrix)[-1])


def cost_of_a_step(mode, learner, data):
    """From the end of one step to the end of the next, so that making the batch counts."""
    marks = []

    class Meter(L.Callback):
        def on_train_batch_end(self, *_):
            marks.append((mode.operations, mode.reads))

    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    away_trainer(max_steps=3, limit_val_batches=0, callbacks=[Meter()], **quiet).fit(learner, data)
    return tuple(after - before for before, after in zip(*marks[1:], strict=True))


@pytest.mark.parametrize(
    ("options", "data", "most"),
    [
        ({"solver": "eigvalsh"}, {}, 280),
        ({"solver": "lanczos"}, {}, 720),
        (
            {"solver": "lanczos", "objective": "recovery", "compress": True},
            {"n": 400, "beta": 1.0, "batch_size": 32, "fresh": True, "samples": 140},
            1600,
        ),
    ],
    ids=["eigvalsh", "lanczos", "large_n"],
)
def test_operations_and_reads_in_a_step(options, data, most, device):
    torch.manual_seed(0)
    data = nl.MatrixData(**{"samples": 900} | data)
    operations, reads = cost_of_a_step(device, nl.SigmaLearner(**options), data)
    assert reads == 1
    assert operations <= most


def test_own_matrices_cost_no_more_than_synthetic_ones(device):
    labels = torch.arange(400) % 2
    own = torch.utils.data.TensorDataset(
        nl.PlantedSubmatrix().sample(20, 2 * labels).matrix, labels
    )
    loaders = nl.MatrixData(n=20, samples=400, batch_size=50), nl.MatrixData(own, batch_size=50)
    synthetic, mine = (
        cost_of_a_step(device, nl.SigmaLearner(solver="eigvalsh"), d) for d in loaders
    )
    assert mine[0] <= synthetic[0] + 1  # The copy of the matrices themselves.
    assert mine[1] == 1
    loader = torch.utils.data.DataLoader(own, 50)
    assert cost_of_a_step(device, nl.SigmaLearner(solver="eigvalsh"), loader)[1] == 1


def test_a_bad_matrix_on_the_device_is_named(device):
    matrix = nl.PlantedSubmatrix().sample(9, [0, 1]).matrix
    matrix[1, 2, 3] += 1
    with pytest.raises(nl.NlapError, match="not symmetric"):
        nl.SigmaLearner(nl.Tanh()).to(DEVICE)(matrix.to(DEVICE))


def test_auto_is_timed_once_and_a_resumed_run_keeps_it(device, monkeypatch, tmp_path):
    times, asked = {"lanczos": 1.0, "eigvalsh": 2.0}, []
    monkeypatch.setattr(choice, "time_solver", lambda name, _: asked.append(name) or times[name])
    settings = {"data": SMALL, "trainer": {"max_epochs": 2, "max_time": "00:00:00:00"}}
    settings["trainer"]["max_time"] = {"microseconds": 1}
    choice._fastest.cache_clear()
    assert nl.train(tmp_path, **settings)["solver"] == "lanczos"
    assert asked == ["lanczos", "eigvalsh"]
    choice._fastest.cache_clear()
    times["eigvalsh"] = 0.5
    nl.train(tmp_path, **settings)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["status"], result["solver"]) == ("finished", "lanczos")
    assert nl.train(tmp_path / "new", **settings)["solver"] == "eigvalsh"
    choice._fastest.cache_clear()


class TenBits(TorchDispatchMode):
    """What TF32 does to a product, whenever torch's setting allows it."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.overloadpacket.__name__
        if name in ("bmm", "mm", "baddbmm") and torch.get_float32_matmul_precision() != "highest":
            args = [(x.contiguous().view(torch.int32) & ~8191).view(torch.float32) for x in args]
        return function(*args, **(kwargs or {}))


def test_tf32_does_not_reach_the_solver():
    matrix = nl.PlantedSubmatrix().sample(100, [0, 1.3] * 4).matrix
    torch.set_float32_matmul_precision("high")
    try:
        with TenBits():
            pair = nl.top_eigenpair(matrix, solver="lanczos")
            rounded = matrix @ matrix
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert (rounded - matrix @ matrix).abs().max() > 1e-4
    assert (pair.steps > 0).all()
    torch.testing.assert_close(pair.value, torch.linalg.eigvalsh(matrix)[:, -1])


def test_free_memory_counts_torchs_cache(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (1, 100))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 50)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 20)
    assert memory.available_bytes(torch.device("cuda")) == 31


@cuda
@pytest.mark.parametrize("fresh", [False, True])
def test_training_on_cuda(fresh, tmp_path, nlap):
    data, trainer = {"samples": 4000, "fresh": fresh}, {"max_epochs": 5, "accelerator": "cuda"}
    assert nl.train(tmp_path, data=data, trainer=trainer)["test_accuracy"] > 0.88
    assert nlap("check").status == 0
