"""A step with the fused solver: what it costs the host, and what becomes of its failures."""

import json

import lightning as L
import pytest
import torch
import twin
from on_device import QUIET, cost_of_a_step, trainer_on_the_device
from quick_cases import quick_first
from stand_in import DEVICE
from torch.utils.data import DataLoader, TensorDataset

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import mlp as gpu_mlp
from nlap_torch.spectral.kernels.gpu.layout import Status

SMALL = {"n": 16, "beta": 2.0, "samples": 80, "batch_size": 20}


@pytest.fixture(autouse=True)
def fused_on_the_stand_in(stand_in, monkeypatch):
    twin.serve_fused(monkeypatch, stand_in)
    gpu_mlp.kernels_are_right.cache_clear()


def own_matrices(count=40):
    labels = torch.arange(count) % 2
    return TensorDataset(nl.PlantedSubmatrix().sample(9, 2 * labels).matrix, labels)


@pytest.mark.parametrize(
    ("options", "data", "most"),
    quick_first(
        [
            ({}, {"samples": 900}, 150),
            (
                {"objective": "recovery", "compress": True},
                {"n": 400, "beta": 1.0, "batch_size": 8, "fresh": True, "samples": 40},
                300,
            ),
        ]
    ),
    ids=["default", "large_n"],
)
def test_operations_in_a_step(options, data, most, stand_in):
    cost = cost_of_a_step(stand_in, nl.MatrixData(**data), solver="fused", **options)
    assert cost.operations <= most


CASES = {
    "default": lambda: ({}, nl.MatrixData(**SMALL)),
    "fresh recovery": lambda: ({"objective": "recovery"}, nl.MatrixData(**SMALL, fresh=True)),
    "layers": lambda: (
        {"sigma": nl.deepen(nl.Step.start(3), 3, 1.0, robust=True)},
        nl.MatrixData(**SMALL),
    ),
    "network": lambda: (
        {"field": nl.NetworkField(1, 4), "eigenvalues": 3},
        nl.MatrixData(nl.Communities(), **SMALL),
    ),
    "transform": lambda: (
        {"sigma": nl.Table.start(5), "transform": "learned"},
        nl.MatrixData(**SMALL),
    ),
    "two modes": lambda: ({}, nl.MatrixData(nl.Bicluster(), columns=9, fresh=True, **SMALL)),
    "heavy tails": lambda: (
        {"sigma": nl.Spline.start(4)},
        nl.MatrixData(nl.PlantedSubmatrix("student"), fresh=True, **SMALL),
    ),
    "own data": lambda: ({"sigma": nl.ZShape()}, nl.MatrixData(own_matrices(), batch_size=10)),
}


@pytest.mark.parametrize("case", quick_first(CASES))
def test_the_host_never_waits(case, stand_in):
    options, data = CASES[case]()
    cost = cost_of_a_step(stand_in, data, solver="fused", **options)
    assert (cost.reads, cost.solver_reads, cost.blocking_uploads) == (0, 0, 0)


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
def test_a_plain_loader_costs_no_read(stand_in):
    assert cost_of_a_step(stand_in, DataLoader(own_matrices(), 10), solver="fused").reads == 0


@pytest.mark.slow
@pytest.mark.parametrize("objective", quick_first(["bce", "recovery"]))
def test_it_learns_what_the_dense_solver_learns(objective, tmp_path):
    def learned(solver):
        settings = {"data": SMALL, "trainer": {"max_epochs": 2}, "objective": objective}
        result = nl.train(tmp_path / solver, solver=solver, progress=False, **settings)
        assert result["solver"] == solver
        return result["val_loss"], result["beta_star"]

    assert learned("fused") == pytest.approx(learned("eigvalsh"), abs=1e-3)


class Spoil(L.Callback):
    """Does something once, before the second step of the second epoch."""

    def __init__(self, action):
        self.action = action

    def on_train_batch_start(self, trainer, learner, batch, batch_idx):
        if (trainer.current_epoch, batch_idx) == (1, 1):
            self.action(learner, batch)


def overflow_the_diagonal(learner, batch):
    batch.parts = [part._replace(degrees=part.degrees * torch.nan) for part in batch.parts]


def spoil_the_gradient(learner, batch):
    learner.model.readout.weights.register_hook(lambda gradient: gradient * torch.nan)


def fail_one_solve(monkeypatch):
    """Its answer is finite and plausible, so only the status tells."""

    def once(statuses, **arguments):
        twin.top_eigenpairs(statuses=statuses, **arguments)
        statuses[3] = Status.UNCONVERGED
        twin.TWINS["top_eigenpairs"] = twin.top_eigenpairs

    return lambda learner, batch: monkeypatch.setitem(twin.TWINS, "top_eigenpairs", once)


@pytest.mark.parametrize("validates", [True, False])
@pytest.mark.parametrize(
    ("fault", "message"),
    quick_first(
        [
            (lambda patch: overflow_the_diagonal, "σ gave a value that is not finite"),
            (lambda patch: spoil_the_gradient, "a weight became NaN"),
            (fail_one_solve, "did not converge on 1 of the matrices"),
        ]
    ),
    ids=["sigma", "gradient", "solve"],
)
def test_a_failure_is_named_and_reaches_no_checkpoint(
    fault, message, validates, monkeypatch, tmp_path
):
    trainer = {"max_epochs": 3, "callbacks": [Spoil(fault(monkeypatch))]}
    if not validates:
        trainer["limit_val_batches"] = 0
    with pytest.raises(nl.NlapError, match=message):
        nl.train(tmp_path, solver="fused", data=SMALL, trainer=trainer, progress=False)
    assert torch.load(tmp_path / "checkpoints/last.ckpt")["epoch"] == 0
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "failed"


def test_a_checkpoint_within_an_epoch_is_refused_too(monkeypatch, tmp_path):
    every_step = L.pytorch.callbacks.ModelCheckpoint(
        tmp_path, "{step}", every_n_train_steps=1, save_top_k=-1
    )
    options = QUIET | {"enable_checkpointing": True, "limit_val_batches": 0}
    callbacks = [Spoil(fail_one_solve(monkeypatch)), every_step]
    trainer = trainer_on_the_device(max_epochs=2, callbacks=callbacks, **options)
    with pytest.raises(nl.NlapError, match="did not converge"):
        trainer.fit(nl.SigmaLearner(solver="fused"), nl.MatrixData(**SMALL))
    with pytest.raises(nl.NlapError, match="did not converge"):
        trainer.save_checkpoint(tmp_path / "step=99.ckpt")
    assert max(path.name for path in tmp_path.iterdir()) == "step=4.ckpt"


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
@pytest.mark.parametrize("part", ["matrix", "label"])
def test_a_bad_item_of_a_plain_loader_is_named(part):
    data = own_matrices()
    matrices, labels = data.tensors

    def spoil_a_later_batch(learner, batch):
        if part == "matrix":
            matrices[35, 2, 3] += 1
        else:
            labels[35] = 2

    trainer = trainer_on_the_device(max_epochs=2, callbacks=[Spoil(spoil_a_later_batch)], **QUIET)
    with pytest.raises(nl.NlapError, match=r"1 of the matrices .* not symmetric, or had a label"):
        trainer.fit(nl.SigmaLearner(nl.Zero(), solver="fused"), DataLoader(data, 10))


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
def test_a_bad_item_among_the_first_batches_is_named_at_once():
    data = own_matrices()
    data.tensors[0][15, 2, 3] += 1
    with pytest.raises(nl.NlapError, match="The matrix is not symmetric"):
        trainer_on_the_device(max_epochs=1, **QUIET).fit(
            nl.SigmaLearner(solver="fused"), DataLoader(data, 10)
        )


@pytest.mark.filterwarnings("ignore:You defined a `validation_step`")
def test_a_tie_is_left_out_of_the_gradient_with_a_warning():
    matrices, signals, betas = nl.PlantedSubmatrix().sample(9, [2.0] * 8)
    matrices[1] = 0
    loader = DataLoader(TensorDataset(matrices, betas > 0, signals), 4)
    learner = nl.SigmaLearner(nl.Tanh(), solver="fused", objective="recovery")
    with pytest.warns(nl.NumericalWarning, match="tied"):
        trainer_on_the_device(max_epochs=1, **QUIET).fit(learner, loader)
    assert 0 < abs(learner.sigma.a.item() - 1) < 0.1


def cannot_launch(**_):
    raise nl.NlapError("Triton could not run the kernel.")


@pytest.mark.parametrize(
    ("kernel", "message"),
    [(lambda values, **_: values.fill_(1), "disagree with torch"), (cannot_launch, "fail on")],
)
def test_bad_kernels_for_the_mlp_are_passed_over(kernel, message, stand_in, monkeypatch):
    monkeypatch.setitem(twin.TWINS, "forward", kernel)
    with pytest.warns(nl.NumericalWarning, match=message):
        cost = cost_of_a_step(stand_in, nl.MatrixData(**SMALL), solver="fused")
    assert cost.operations > 200


def test_a_loop_of_ones_own_is_told_of_a_fault_at_once():
    learner = nl.SigmaLearner(solver="fused").to(DEVICE)
    matrices, labels = own_matrices(4).tensors
    matrices[1, 2, 3] += 1
    with pytest.raises(nl.NlapError, match="not symmetric"):
        learner.training_step((matrices.to(DEVICE), labels.to(DEVICE)), 0)


def test_a_failure_does_not_outlive_its_fit(monkeypatch):
    learner = nl.SigmaLearner(solver="fused")
    spoil = Spoil(fail_one_solve(monkeypatch))
    with pytest.raises(nl.NlapError, match="did not converge"):
        trainer_on_the_device(max_epochs=2, callbacks=[spoil], **QUIET).fit(
            learner, nl.MatrixData(**SMALL)
        )
    second = trainer_on_the_device(max_epochs=1, **QUIET)
    second.fit(learner, nl.MatrixData(**SMALL))
    assert second.global_step == 3


def test_a_checkpoint_of_the_fused_solver_loads_with_the_choice_left_open(tmp_path):
    nl.train(tmp_path, solver="fused", data=SMALL, trainer={"max_epochs": 1}, progress=False)
    learner = nl.SigmaLearner.load_from_checkpoint(tmp_path / "checkpoints/last.ckpt")
    assert learner.hparams["solver"] == "auto"
    assert learner(own_matrices(2).tensors[0].double()).isfinite().all()
