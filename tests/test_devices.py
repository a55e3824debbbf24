"""Whole trainings and studies on a strict stand-in device. tests/gpu has those for a real one."""

import json

import pytest
import torch
from device_cases import PREDICTIONS, STUDIES, assert_same_table, evaluated, predicted, train_for
from on_device import QUIET, cost_of_a_step, trainer_on_the_device
from quick_cases import quick_first
from stand_in import DEVICE
from torch.utils.data import DataLoader, TensorDataset
from twin import renew_solvers

import nlap_torch as nl
from nlap_torch import memory
from nlap_torch.data.sources import Split
from nlap_torch.sigma.storage import CHECKPOINT_KEY
from nlap_torch.spectral.operators.inputs import as_operator
from nlap_torch.spectral.solvers import trials
from nlap_torch.transfer import choose_device

SMALL = {"n": 25, "beta": 1.8, "samples": 160, "batch_size": 40}


MISUSES = {
    "matmul": lambda x: x @ torch.ones(3),
    "linear": lambda x: torch.nn.functional.linear(x, torch.ones(2, 3)),
    "index_select": lambda x: x.index_select(0, torch.tensor([0])),
    "gather": lambda x: x.gather(0, torch.tensor([0])),
    "bucketize": lambda x: torch.bucketize(x, torch.ones(2)),
    "as an index": lambda x: torch.ones(3)[x.long()],
    "in a list": lambda x: torch.cat([x, torch.ones(3)]),
    "numpy": lambda x: x.numpy(),
}


@pytest.mark.parametrize("misuse", MISUSES)
def test_control_the_stand_in_refuses_what_a_gpu_would(misuse, stand_in):
    with pytest.raises((RuntimeError, TypeError), match=r"mixes|numpy|device"):
        MISUSES[misuse](torch.ones(3, device=DEVICE))


def test_control_a_sigma_that_stays_on_the_host_fails(stand_in, tmp_path):
    class Stuck(nl.Nonlinearity):
        def forward(self, x):
            return (x[..., None] * torch.ones(2)).sum(-1).tanh()

    with pytest.raises(RuntimeError, match="mixes"):
        nl.train(tmp_path, sigma=Stuck(), data=SMALL, progress=False)


RUNS = {
    "eigvalsh": {"solver": "eigvalsh"},
    "robust layers": {"sigma": {"family": "step"}, "depth": 2, "model": {"robust": True}},
    "recovery": {
        "sigma": {"family": "spline"},
        "objective": "recovery",
        "model": {"compress": True},
    },
    "learned transform": {
        "sigma": {"family": "table"},
        "transform": "learned",
        "ensemble": {"noise": "student"},
    },
    "two modes": {"ensemble": {"model": "bicluster"}, "transform": "likelihood", "depth": 2},
    "network": {"field": "network", "model": {"eigenvalues": 3}},
    "auto": {"sigma": {"family": "zshape"}, "ensemble": {"model": "clique"}, "solver": "auto"},
}


@pytest.mark.parametrize("run", quick_first(RUNS))
def test_whole_runs(run, stand_in, tmp_path):
    settings = {"solver": "lanczos", "data": SMALL, "trainer": {"max_epochs": 2}} | RUNS[run]
    result = nl.train(tmp_path, progress=False, **settings)
    assert stand_in.operations > 1000
    assert result["test_auc"] > 0.8
    assert result["solver"] in ("lanczos", "eigvalsh")


@pytest.mark.parametrize("study", quick_first(STUDIES))
def test_a_study_goes_to_the_device_and_agrees_with_the_cpu(study, stand_in, nlap):
    expected = evaluated(study, "cpu")
    assert stand_in.operations == 0
    assert_same_table(evaluated(study, "auto"), expected, tolerance=1e-3)
    assert stand_in.operations > 10


# The sparse graphs are not in the units of the run.
@pytest.mark.filterwarnings("ignore:.*another scale")
@pytest.mark.parametrize("case", quick_first(PREDICTIONS))
def test_predict_goes_to_the_device_and_agrees_with_the_cpu(case, nlap, request):
    arguments = train_for(case)
    stand_in = request.getfixturevalue("stand_in")
    expected = predicted(*arguments, "--device", "cpu")
    assert stand_in.operations == 0
    assert_same_table(predicted(*arguments), expected, tolerance=1e-6)
    assert stand_in.operations > 10


def test_a_device_that_is_not_here_is_refused(refused):
    message = refused("predict", "a", "b", "--device", "cuda:99")
    assert ("must be one of" if torch.cuda.is_available() else "No CUDA device") in message


@pytest.mark.parametrize(
    ("gpus", "works", "expected"), [(0, False, "cpu"), (2, True, "cuda"), (1, False, "cpu")]
)
def test_auto_is_a_gpu_if_there_is_one_that_works(gpus, works, expected, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: works)
    assert choose_device("auto") == torch.device(expected)


def test_a_sparse_matrix_on_the_device(stand_in):
    matrix = nl.PlantedClique().sample(40, 2).matrix[0].clamp_min(0)
    on_the_host, _ = as_operator(matrix.to_sparse())
    moved = on_the_host.with_tensors(*(tensor.to(DEVICE) for tensor in on_the_host.tensors()))
    value = nl.top_eigenpair(moved).value.cpu()
    torch.testing.assert_close(value, torch.linalg.eigvalsh(matrix)[-1])


def test_a_bad_matrix_on_the_device_is_named(stand_in):
    matrix = nl.PlantedSubmatrix().sample(9, [0, 1]).matrix
    matrix[1, 2, 3] += 1
    with pytest.raises(nl.NlapError, match="not symmetric"):
        nl.SigmaLearner(nl.Tanh()).to(DEVICE)(matrix.to(DEVICE))


@pytest.mark.parametrize(
    ("options", "data", "most"),
    quick_first(
        [
            ({"solver": "eigvalsh"}, {"samples": 900}, 280),
            ({"solver": "lanczos"}, {"samples": 900}, 720),
            (
                {"solver": "lanczos", "objective": "recovery", "compress": True},
                {"n": 400, "beta": 1.0, "batch_size": 32, "fresh": True, "samples": 140},
                1620,
            ),
        ]
    ),
    ids=["eigvalsh", "lanczos", "large_n"],
)
def test_operations_and_reads_in_a_step(options, data, most, stand_in):
    torch.manual_seed(0)
    cost = cost_of_a_step(stand_in, nl.MatrixData(**data), **options)
    assert cost.reads == 1
    assert cost.operations <= most


@pytest.fixture
def own_matrices():
    labels = torch.arange(400) % 2
    return TensorDataset(nl.PlantedSubmatrix().sample(20, 2 * labels).matrix, labels)


def test_own_matrices_cost_no_more_than_synthetic_ones(stand_in, own_matrices):
    synthetic_data = nl.MatrixData(n=20, samples=400, batch_size=50)
    synthetic = cost_of_a_step(stand_in, synthetic_data, solver="eigvalsh")
    own = cost_of_a_step(stand_in, nl.MatrixData(own_matrices, batch_size=50), solver="eigvalsh")
    assert own.operations <= synthetic.operations + 1  # The copy of the matrices themselves.
    assert own.reads == 1


# Only the training steps are of interest, so there is no loader to validate on.
@pytest.mark.filterwarnings("ignore:You defined a `validation_step` but have no `val_dataloader`")
def test_a_plain_loader_costs_one_read_a_step(stand_in, own_matrices):
    assert cost_of_a_step(stand_in, DataLoader(own_matrices, 50), solver="eigvalsh").reads == 1


class FakeTimer:
    """Gives `auto` the solvers' times, and records which it asks for."""

    def __init__(self, patch):
        self.patch = patch
        self.set(lanczos=1.0, eigvalsh=2.0)

    def set(self, **seconds):
        self.seconds = seconds
        self.asked = []
        renew_solvers(self.patch)

    def __call__(self, solver, laplacian):
        self.asked.append(solver.name)
        return self.seconds[solver.name]


@pytest.fixture
def timer(monkeypatch):
    fake = FakeTimer(monkeypatch)
    monkeypatch.setattr(trials, "seconds_for", fake)
    return fake


@pytest.mark.slow
def test_auto_is_timed_once_and_a_resumed_run_keeps_it(stand_in, timer, tmp_path):
    one_epoch_at_a_time = {"max_epochs": 2, "max_time": {"microseconds": 1}}
    settings = {"data": SMALL, "trainer": one_epoch_at_a_time}
    assert nl.train(tmp_path, **settings)["solver"] == "lanczos"
    assert timer.asked == ["lanczos", "eigvalsh"]

    timer.set(lanczos=1.0, eigvalsh=0.5)
    nl.train(tmp_path, **settings)
    resumed = json.loads((tmp_path / "result.json").read_text())
    assert resumed["status"] == "finished"
    assert resumed["solver"] == "lanczos"
    assert nl.train(tmp_path / "new", **settings)["solver"] == "eigvalsh"


def test_free_memory_counts_torchs_cache(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (1, 100))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 50)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 20)
    assert memory.available_bytes(torch.device("cuda")) == 31


def on_the_stand_in(data):
    trainer = trainer_on_the_device(**QUIET)
    data.trainer = trainer
    return data.source


@pytest.mark.parametrize(
    ("fresh", "split"), [(False, Split.TRAIN), (False, Split.TEST), (True, Split.TEST)]
)
def test_fixed_data_is_the_same_on_every_device(fresh, split, stand_in):
    here = nl.MatrixData(**SMALL, fresh=fresh).source.batch(split, 0, 0)
    there = on_the_stand_in(nl.MatrixData(**SMALL, fresh=fresh)).batch(split, 0, 0)
    assert there.matrix.device == DEVICE
    assert torch.equal(there.matrix.cpu(), here.matrix)


def test_a_run_of_an_earlier_release_keeps_the_data_that_its_device_drew(stand_in, tmp_path):
    def first_test_batch_after_resuming(path):
        data = nl.MatrixData(**SMALL)
        trainer = trainer_on_the_device(max_epochs=1, **QUIET)
        trainer.fit(nl.SigmaLearner(nl.Tanh(), solver="eigvalsh"), data, ckpt_path=path)
        trainer.save_checkpoint(tmp_path / "last.ckpt")
        return data.source.batch(Split.TEST, 0, 0).matrix.cpu()

    today = first_test_batch_after_resuming(None)
    checkpoint = torch.load(tmp_path / "last.ckpt", map_location="cpu")
    del checkpoint["MatrixData"]
    checkpoint[CHECKPOINT_KEY]["format"] = 2
    torch.save(checkpoint, tmp_path / "old.ckpt")
    earlier = first_test_batch_after_resuming(tmp_path / "old.ckpt")
    assert not torch.equal(earlier, today)
    assert torch.equal(first_test_batch_after_resuming(tmp_path / "last.ckpt"), earlier)
