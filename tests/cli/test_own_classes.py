"""A user's own classes through Hydra. Their code runs only when the command line names it."""

import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from command_line import SHORT_RUN, result_of, succeed

import nlap_torch as nl

OWN_MODULE = """
from pathlib import Path

import lightning as L
import torch

import nlap_torch as nl

Path("imported").touch()

class Erf(nl.Nonlinearity):
    def __init__(self, height=1.0):
        super().__init__()
        self.height = torch.nn.Parameter(torch.tensor(height))

    def forward(self, x):
        return self.height * torch.erf(x / 2)

class Front(nl.Ensemble):
    def draw_signal(self, rng, n, beta):
        return torch.arange(n).numpy() < beta * n**0.5

class InterruptOnce(L.Callback):
    def on_train_epoch_start(self, trainer, _):
        if trainer.current_epoch == 1 and not Path("interrupted").exists():
            Path("interrupted").touch()
            raise KeyboardInterrupt
"""
OWN_CONFIGS = {
    "sigma": "_target_: mine.Erf\nheight: 1.5\n",
    "transform": "_target_: mine.Erf\n",
    "ensemble": "_target_: mine.Front\n",
}
OWN_SIGMA_AND_ENSEMBLE = ("--config-dir", "own", "sigma=mine", "ensemble=mine")
INTERRUPT_ONCE = "+trainer.callbacks.stop._target_=mine.InterruptOnce"
EVERY_TARGET = (
    *OWN_SIGMA_AND_ENSEMBLE,
    "transform=mine",
    "+optimizer._target_=torch.optim.SGD",
    "+optimizer.momentum=0.5",
    "optimizer.lr=0.01",
    "+scheduler._target_=torch.optim.lr_scheduler.ExponentialLR",
    "+scheduler.gamma=0.5",
    "+trainer.logger._target_=lightning.pytorch.loggers.CSVLogger",
)
SMALL_STUDY = ("source=run", "study=phase_transition", "study.n=30", "study.betas=[1]")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """own/, with the module `mine` and an option of that name in each group."""
    monkeypatch.setattr(sys, "path", list(sys.path))  # The command appends to it.
    for group, config in OWN_CONFIGS.items():
        (tmp_path / "own" / group).mkdir(parents=True)
        (tmp_path / "own" / group / "mine.yaml").write_text(config)
    (tmp_path / "own/mine.py").write_text(OWN_MODULE)
    yield
    sys.modules.pop("mine", None)


def forget_own_module():
    del sys.modules["mine"]
    Path("imported").unlink()


def own_module_was_imported():
    return Path("imported").exists()


@pytest.mark.slow
def test_a_run_with_every_target_goes_on_only_by_its_own_command(nlap, refused):
    command = ["train", *EVERY_TARGET, INTERRUPT_ONCE, *SHORT_RUN, "hydra.run.dir=run"]
    stopped = nlap(*command)
    assert stopped.status == 130, stopped.err
    assert "To go on: nlap train --config-dir own sigma=mine" in stopped.err

    forget_own_module()
    assert "Repeat the run's command with hydra.run.dir=run" in refused("train", "resume=run")
    assert not own_module_was_imported()

    succeed(*command)
    checkpoint = torch.load("run/checkpoints/last.ckpt")
    (group,) = checkpoint["optimizer_states"][0]["param_groups"]
    assert group["lr"] == 0.0025  # Halved after each epoch.
    assert group["momentum"] == 0.5
    logged = pd.concat(map(pd.read_csv, Path("run").rglob("metrics.csv")))
    assert "final/beta_star" in logged
    assert not Path("run/tensorboard").exists()
    assert result_of("run")["settings"]["sigma"] == {"_target_": "mine.Erf", "height": 1.5}


@pytest.mark.slow
def test_a_finished_run_is_used_without_its_code():
    succeed("train", *EVERY_TARGET, *SHORT_RUN, "hydra.run.dir=run")
    forget_own_module()
    assert nl.beta_star(nl.load_sigma("run")) == pytest.approx(result_of("run")["beta_star"])
    assert "not rebuilt from its record" in succeed("evaluate", *SMALL_STUDY)
    assert not own_module_was_imported()

    succeed("evaluate", "--config-dir", "own", "ensemble=mine", *SMALL_STUDY)
    assert own_module_was_imported()


@pytest.mark.slow
def test_a_stopped_sweep_says_how_to_finish_all_of_it(nlap):
    stopped = nlap("train", "-m", *OWN_SIGMA_AND_ENSEMBLE, *SHORT_RUN, "seed=0,1", INTERRUPT_ONCE)
    advice = stopped.err.split("To go on: nlap ")[1]
    succeed(*advice.split())
    jobs = [record.parent for record in Path("multirun").rglob("result.json")]
    assert [result_of(job)["status"] for job in jobs] == ["finished", "finished"]
