"""A stopped run goes on to the same result, and a folder's earlier files are never replaced."""

import errno
import json
import os
import shutil

import lightning as L
import numpy as np
import pytest
import torch
from interruptions import replace_failing_at_checkpoint
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.sigma.serialization import describe

LAST = "checkpoints/last.ckpt"


def without_tensorboard(settings):
    """Its pictures take longer than a small run's training."""
    return settings | {"trainer": settings["trainer"] | {"logger": False}}


def read_result(folder):
    return json.loads((folder / "result.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module", params=["cosine", "plateau"])
def six_epochs(request, small):
    optimizer = {"schedule": request.param, "lr": 0.03}
    if request.param == "plateau":
        optimizer["patience"] = 0
    return without_tensorboard(small(epochs=6, optimizer=optimizer, model={"select": "best"}))


@pytest.fixture(scope="module")
def unbroken(six_epochs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    nl.train(folder, **six_epochs)
    return folder


@pytest.mark.parametrize(
    ("fault", "raised", "status"),
    quick_first(
        [
            (KeyboardInterrupt(), KeyboardInterrupt, "interrupted"),
            (OSError(errno.ENOSPC, "No space left"), nl.NlapError, "failed"),
        ]
    ),
    ids=["ctrl-c", "full disk"],
)
def test_a_run_stopped_while_saving_resumes_to_the_same_sigma(
    fault, raised, status, six_epochs, unbroken, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_failing_at_checkpoint(4, fault))
        with pytest.raises(raised):
            nl.train(tmp_path, **six_epochs)
    assert read_result(tmp_path)["status"] == status
    assert torch.load(tmp_path / LAST, weights_only=True)["epoch"] == 2

    resumed = nl.train(tmp_path, **six_epochs)
    assert describe(nl.load_sigma(tmp_path)) == describe(nl.load_sigma(unbroken))
    assert resumed["epochs"] == 6
    assert resumed["test_loss"] == read_result(unbroken)["test_loss"]


def test_a_non_finite_loss_keeps_the_last_good_checkpoint(small, tmp_path, monkeypatch):
    def spoil_the_third_epoch(learner):
        if learner.current_epoch == 2:
            for parameter in learner.sigma.parameters():
                parameter.data.fill_(np.nan)

    monkeypatch.setattr(nl.SigmaLearner, "on_train_epoch_start", spoil_the_third_epoch)
    with pytest.raises(nl.NlapError, match=r"epoch 3: the field or σ .* not finite.*last\.ckpt"):
        nl.train(tmp_path, **small(epochs=5))
    assert nl.beta_star(nl.load_sigma(tmp_path / LAST)) < 1


def test_a_run_is_resumed_only_on_its_own_dataset(tmp_path):
    def train_on_dataset(seed):
        matrices = nl.PlantedSubmatrix().sample(9, 1, 40, seed=seed).matrix
        dataset = [(matrix, index % 2) for index, matrix in enumerate(matrices)]
        trainer = {"max_epochs": 1, "accelerator": "cpu", "logger": False}
        return nl.train(tmp_path, dataset, trainer=trainer, progress=False)

    result = train_on_dataset(seed=0)
    assert train_on_dataset(seed=0) == result
    with pytest.raises(nl.NlapError, match="another Dataset"):
        train_on_dataset(seed=1)


@pytest.fixture(scope="module")
def finished(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    nl.train(folder, **small(epochs=1))
    return folder


@pytest.fixture
def killed(finished, tmp_path):
    """A run that has saved a checkpoint, and never got to say that it had finished."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    result = read_result(finished) | {"status": "running"}
    (tmp_path / "result.json").write_text(json.dumps(result))
    return tmp_path


def assert_refused_and_untouched(folder, settings, message):
    before = contents(folder)
    with pytest.raises(nl.NlapError, match=message):
        nl.train(folder, **settings)
    assert contents(folder) == before


def test_a_run_with_other_settings_is_left_alone(finished, small):
    assert_refused_and_untouched(finished, small(epochs=1, seed=1), "other settings")


def test_a_checkpoint_from_a_later_release_is_left_alone(killed, small):
    checkpoint = torch.load(killed / LAST, weights_only=True)
    checkpoint["nlap_torch"]["format"] += 1
    torch.save(checkpoint, killed / LAST)
    assert_refused_and_untouched(killed, small(epochs=1), "Upgrade")


def test_a_damaged_checkpoint_is_left_alone(killed, small):
    content = bytearray((killed / LAST).read_bytes())
    content[1000] ^= 1
    (killed / LAST).write_bytes(content)
    assert_refused_and_untouched(killed, small(epochs=1), "damaged")


class Rates(L.Callback):
    def __init__(self):
        self.by_epoch = {}

    def on_train_batch_start(self, trainer, *_):
        self.by_epoch[trainer.current_epoch] = trainer.optimizers[0].param_groups[0]["lr"]


def test_an_extended_run_takes_up_the_longer_cosine(small, tmp_path):
    rates = Rates()
    for epochs in (2, 5):
        settings = without_tensorboard(small(epochs=epochs, optimizer={"lr": 0.01}))
        settings["trainer"]["callbacks"] = [rates]
        result = nl.train(tmp_path, **settings)
    assert (result["status"], result["epochs"]) == ("finished", 5)
    progress = [0, 1 / 2, 2 / 5, 3 / 5, 4 / 5]
    expected = [0.01 * (1 + np.cos(np.pi * done)) / 2 for done in progress]
    assert list(rates.by_epoch.values()) == pytest.approx(expected)


@pytest.mark.parametrize("status", quick_first(["finished", "running"]))
def test_extending_at_a_constant_rate_is_the_longer_run(status, small, nlap, tmp_path):
    def settings(epochs):
        return without_tensorboard(small(epochs=epochs, optimizer={"schedule": "constant"}))

    short = nl.train("short", **settings(1))
    (tmp_path / "short/result.json").write_text(json.dumps(short | {"status": status}))
    assert "3 epochs" in nlap("train", "resume=short", "trainer.max_epochs=3").out
    nl.train("long", **settings(3))
    assert describe(nl.load_sigma("short")) == describe(nl.load_sigma("long"))

    before = contents(tmp_path / "short")
    assert "has trained 3 epochs" in nlap("train", "resume=short", "trainer.max_epochs=2").err
    assert "no others" in nlap("train", "resume=short", "trainer.max_epochs=4", "seed=1").err
    assert contents(tmp_path / "short") == before
