"""`nlap train` on the real configs made small: its defaults, its methods and its trainer."""

import sys
from pathlib import Path

import pytest
import torch
from command_line import SHORT_RUN, result_of, succeed
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.runs.settings import TRAINER_DEFAULTS, RunSettings

SMALL = "data.n=25 data.samples=200 trainer.max_epochs=2"


def test_config_and_python_have_the_same_defaults():
    printed = succeed("train", "--cfg", "job")
    config = OmegaConf.to_container(OmegaConf.create(printed))
    assert (config.pop("metric"), config.pop("figure_format")) == (None, "png")
    assert RunSettings.parse(config) == RunSettings(trainer=TRAINER_DEFAULTS)


def test_the_papers_recipe_differentiates_eigvalsh(monkeypatch):
    eigvalsh = torch.linalg.eigvalsh
    needed_gradient = []

    def recording_eigvalsh(matrix):
        needed_gradient.append(matrix.requires_grad)
        return eigvalsh(matrix)

    monkeypatch.setattr(torch.linalg, "eigvalsh", recording_eigvalsh)
    succeed("train", "experiment=paper", *SMALL.split(), "hydra.run.dir=run")
    assert needed_gradient.count(True) == 2
    assert result_of("run")["settings"]["optimizer"] == {
        "lr": 0.01,
        "readout_lr": 0.01,
        "weight_decay": 0.01,
        "schedule": "plateau",
        "patience": 10,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "target"),
    [
        ("method=closed_form", 0.7532),
        ("method=closed_form ensemble=half_normal", 0.6612),
        ("method=closed_form ensemble=discrete", 0.96),
        ("method=closed_form depth=3", 0.6575),
        ("method=nelder_mead", 0.75501),
        ("method=differential_evolution sigma=zshape method.restarts=1", 0.7651),
        (f"experiment=large_n trainer.precision=64 {SMALL}", 1),
    ],
)
def test_each_method_reaches_its_threshold(overrides, target):
    succeed("train", *overrides.split(), "hydra.run.dir=run")
    result = result_of("run")
    assert result["beta_star_floor"] < result["beta_star"] <= target


@pytest.mark.slow
def test_a_run_out_of_time_goes_on_to_the_same_sigma():
    out = succeed("train", *SHORT_RUN, "+trainer.max_time={microseconds:1}", "hydra.run.dir=cut")
    assert "nlap train resume=cut" in out
    assert result_of("cut")["status"] == "interrupted"
    assert result_of("cut")["epochs"] == 1

    succeed("train", "resume=cut")
    assert result_of("cut")["status"] == "finished"

    succeed("train", *SHORT_RUN, "hydra.run.dir=whole")
    assert Path("cut/sigma.json").read_text() == Path("whole/sigma.json").read_text()


def test_checkpoints_can_be_turned_off():
    succeed("train", *SHORT_RUN, "+trainer.enable_checkpointing=false", "hydra.run.dir=run")
    assert not Path("run/checkpoints").exists()


@pytest.mark.slow
def test_every_step_can_be_logged():
    succeed("train", *SHORT_RUN, "+trainer.log_every_n_steps=1", "hydra.run.dir=run")
    events = EventAccumulator("run/tensorboard").Reload()
    assert len(events.Scalars("train/loss")) == 6


def test_slurm_must_start_a_task_for_each_device(nlap, monkeypatch):
    one_task = {"NTASKS": "1", "JOB_NAME": "job", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}
    for name, value in one_task.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    outcome = nlap("train", "trainer.devices=2", "trainer.accelerator=cpu")
    assert "and 1 were started" in outcome.err


def test_several_devices_in_a_notebook_are_refused_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    with pytest.raises(nl.NlapError, match="notebook"):
        nl.train(tmp_path, trainer={"devices": 2, "accelerator": "cpu"})
    assert not list(tmp_path.iterdir())
