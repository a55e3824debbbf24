import errno
import json
import os

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.runs.initial import initial_sigma
from nlap_torch.runs.settings import RunSettings
from nlap_torch.sigma.documents import describe
from nlap_torch.training import checkpoints, grid
from nlap_torch.training.module import SigmaLearner
from nlap_torch.training.sources import Split

SMALL = {"n": 25, "beta": 1.6, "samples": 400, "batch_size": 50}


def small(epochs=3, data=(), **settings):
    return {
        "data": SMALL | dict(data),
        "trainer": {"max_epochs": epochs, "accelerator": "cpu"},
        "progress": False,
    } | settings


def events(folder):
    return EventAccumulator(str(folder / "tensorboard")).Reload()


def test_a_short_default_run_learns(tmp_path):
    result = nl.train(tmp_path, data={"samples": 6000}, trainer={"max_epochs": 10})
    assert result["beta_star_floor"] < result["beta_star"] <= 0.785
    assert result["test_accuracy"] >= 0.92
    assert json.loads((tmp_path / "result.json").read_text()) == result
    for source in (tmp_path, tmp_path / "checkpoints/last.ckpt"):
        assert nl.beta_star(nl.load_sigma(source)) == result["beta_star"]
    tags = events(tmp_path).Tags()
    assert {
        "train/loss",
        "val/loss",
        "val/accuracy",
        "val/auc",
        "lr",
        "beta_star",
        "final/beta_star",
    } <= set(tags["scalars"])
    assert (tags["images"], sorted(tags["histograms"])) == (
        ["sigma"],
        ["eigenvalue/null", "eigenvalue/planted"],
    )
    assert "hp_metric" not in tags["scalars"]
    module = SigmaLearner.load_from_checkpoint(
        tmp_path / "checkpoints/best.ckpt", weights_only=True
    )
    assert nl.beta_star(module.monotone_sigma()) < 0.8


def test_solvers_give_the_same_loss_curve(tmp_path):
    curves = []
    for solver in ("eigvalsh", "auto", "lanczos"):
        nl.train(tmp_path / solver, **small(solver=solver))
        curves.append(
            [
                event.value
                for tag in ("train/loss", "val/loss")
                for event in events(tmp_path / solver).Scalars(tag)
            ]
        )
    assert len(curves[0]) == 6
    np.testing.assert_allclose(curves[1:], [curves[0]] * 2, atol=1e-4)


@pytest.mark.parametrize("mlp", [nl.MLP(), nl.MLP(3, 4, "relu", "torch"), nl.MLP(1)])
def test_the_compiled_grid_is_the_torch_one(mlp):
    x = torch.linspace(-4, 4, 60, dtype=torch.float64).view(3, 20).requires_grad_()
    answers = []
    for evaluate in (grid.on_grid, grid.on_grid_in_torch):
        outputs = evaluate(mlp, 9, x, torch.tensor([-3.0, 0.1, 2.5]).double())
        loss = outputs[0].sin().sum() + outputs[1].square().sum()
        answers.append([*outputs, *torch.autograd.grad(loss, (mlp.flat, x))])
    torch.testing.assert_close(*answers)


def test_the_grid_stands_in_for_the_mlp():
    answers = []
    for points in (0, 129):
        torch.manual_seed(0)
        model, source = SigmaLearner(grid=points).model, nl.MatrixData(**SMALL).source
        model.calibrate(source.batches(Split.TRAIN))
        loss = model(source.batch(Split.TRAIN, 0, 0)).loss.mean()
        answers.append([loss, *torch.autograd.grad(loss, list(model.parameters()))])
    torch.testing.assert_close(*answers, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "settings",
    [
        *(
            {"sigma": {"family": family}}
            for family in ("tanh", "zshape", "step", "table", "spline")
        ),
        {"sigma": {"activation": "relu"}},
        {"depth": 3},
        {"objective": "recovery", "model": {"compress": True, "select": "best"}},
        {"ensemble": {"model": "clique"}, "data": {"fresh": True}},
    ],
    ids=str,
)
def test_every_parameter_trains(settings, tmp_path):
    settings = small(optimizer={"lr": 0.01, "weight_decay": 0}, **settings)
    result, start = (
        nl.train(tmp_path, **settings),
        initial_sigma(RunSettings.parse(settings), nl.PlantedSubmatrix()),
    )
    learned = dict(nl.load_sigma(tmp_path / "sigma_learned.json").named_parameters())
    assert result["test_auc"] > 0.85
    assert [
        name for name, value in start.named_parameters() if torch.equal(value, learned[name])
    ] in ([], ["knots"])


@pytest.mark.parametrize("fresh", [False, True])
def test_splits_are_disjoint_and_only_fresh_data_changes(fresh):
    source = nl.MatrixData(**SMALL, fresh=fresh).source

    def seen(split, epoch):
        return {
            float(d)
            for step in range(source.steps(split))
            for d in source.batch(split, epoch, step).degrees[:, 0]
        }

    assert len(seen(Split.TRAIN, 0) | seen(Split.VALIDATION, 0) | seen(Split.TEST, 0)) == 400
    assert len(seen(Split.TRAIN, 0) & seen(Split.TRAIN, 1)) == (0 if fresh else 300)
    assert seen(Split.VALIDATION, 0) == seen(Split.VALIDATION, 1)


@pytest.mark.parametrize("form", ["npz", "compressed", "npy", "dataset"])
def test_a_users_own_matrices(form, tmp_path):
    labels = np.arange(300) % 2
    matrices = 40 * nl.PlantedSubmatrix().sample(25, 2.0 * labels).matrix.numpy() + 7
    data, dataset = {"path": str(tmp_path / "m.npz")}, None
    if form == "dataset":
        data, dataset = (
            {},
            torch.utils.data.TensorDataset(torch.tensor(matrices), torch.tensor(labels)),
        )
    elif form == "npy":
        data = {"path": str(tmp_path / "m.npy"), "labels": str(tmp_path / "l.npy")}
        np.save(data["path"], matrices), np.save(data["labels"], labels)
    else:
        (np.savez if form == "npz" else np.savez_compressed)(
            data["path"], matrices=matrices, labels=labels
        )
    result = nl.train(tmp_path / "run", dataset, **small(2, data))
    assert result["test_auc"] > 0.95
    assert result["standardization"] == pytest.approx({"centre": 7, "scale": 40}, rel=0.02)


@pytest.mark.parametrize("schedule", ["cosine", "plateau"])
@pytest.mark.parametrize(
    ("fault", "status"),
    [(KeyboardInterrupt(), "interrupted"), (OSError(errno.ENOSPC, "No space left"), "failed")],
)
def test_a_run_stopped_while_saving_resumes_to_the_same_sigma(
    schedule, fault, status, tmp_path, monkeypatch
):
    settings = small(
        6, optimizer={"schedule": schedule, "patience": 0, "lr": 0.03}, model={"select": "best"}
    )
    whole = nl.train(tmp_path / "whole", **settings)
    replace, saves = os.replace, []

    def failing(source, target):
        saves.extend([target] if target.name == "last.ckpt" else [])
        if len(saves) == 4 and target.name == "last.ckpt":
            raise fault
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing)
        with pytest.raises((KeyboardInterrupt, nl.NlapError)):
            nl.train(tmp_path / "broken", **settings)
    assert json.loads((tmp_path / "broken/result.json").read_text())["status"] == status
    assert torch.load(tmp_path / "broken" / checkpoints.LAST, weights_only=True)["epoch"] == 2
    resumed = nl.train(tmp_path / "broken", **settings)
    assert describe(nl.load_sigma(tmp_path / "broken")) == describe(
        nl.load_sigma(tmp_path / "whole")
    )
    assert (resumed["epochs"], resumed["test_loss"]) == (6, whole["test_loss"])


def test_a_non_finite_loss_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    def poison(module):
        if module.current_epoch == 2:
            module.model.sigma.flat.data.fill_(np.nan)

    monkeypatch.setattr(SigmaLearner, "on_train_epoch_start", poison)
    with pytest.raises(nl.NlapError, match=r"epoch 3: σ .* not finite.*last\.ckpt"):
        nl.train(tmp_path, **small(5))
    assert nl.beta_star(nl.load_sigma(tmp_path / checkpoints.LAST)) < 1


def test_a_run_is_not_resumed_on_another_dataset(tmp_path):
    first, second = (
        [
            (matrix, i % 2)
            for i, matrix in enumerate(nl.PlantedSubmatrix().sample(9, 1, 40, seed=seed).matrix)
        ]
        for seed in (0, 1)
    )
    assert nl.train(tmp_path, first, **small(1)) == nl.train(tmp_path, first, **small(1))
    with pytest.raises(nl.NlapError, match="another Dataset"):
        nl.train(tmp_path, second, **small(1))


def test_earlier_files_are_never_replaced(tmp_path):
    settings, last = small(1), tmp_path / checkpoints.LAST
    result = nl.train(tmp_path, **settings)
    with pytest.raises(nl.NlapError, match="other settings"):
        nl.train(tmp_path, **small(1, seed=1))
    (tmp_path / "result.json").write_text(json.dumps(result | {"status": "running"}))
    newer, flipped = torch.load(last, weights_only=True), bytearray(last.read_bytes())
    newer["nlap_torch"]["format"] = 3
    flipped[1000] ^= 1
    for spoil, message in (
        (lambda: torch.save(newer, last), "Upgrade"),
        (lambda: last.write_bytes(flipped), "damaged"),
    ):
        spoil()
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        with pytest.raises(nl.NlapError, match=message):
            nl.train(tmp_path, **settings)
        assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
