"""A user's own classes through Hydra, sweeps, and settings that act or say that they cannot."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import nlap_torch as nl
from nlap_torch.errors import SettingWarning
from nlap_torch.runs.gpus import least_busy

SMALL = ["data.n=25", "data.beta=1.8", "data.samples=200", "data.batch_size=50", "progress=false"]
SHORT = [*SMALL, "trainer.max_epochs=2"]
MINE = """
import pathlib, torch, lightning as L, nlap_torch as nl
pathlib.Path("imported").touch()

class Erf(nl.Nonlinearity):
    def __init__(self, height=1.0):
        super().__init__()
        self.height = torch.nn.Parameter(torch.tensor(height))
    def forward(self, x):
        return self.height * torch.erf(x / 2)

class Front(nl.Ensemble):
    def draw_signal(self, rng, n, beta):
        return torch.arange(n).numpy() < beta * n**0.5

class Interrupt(L.Callback):
    def on_train_epoch_start(self, trainer, _):
        if trainer.current_epoch == 1 and not pathlib.Path("once").exists():
            pathlib.Path("once").touch()
            raise KeyboardInterrupt
"""


def result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


@pytest.fixture
def mine(nlap, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for group, content in (
        ("sigma", "Erf\nheight: 1.5"),
        ("ensemble", "Front"),
        ("transform", "Erf"),
    ):
        Path("own", group).mkdir(parents=True)
        Path("own", group, "mine.yaml").write_text(f"_target_: mine.{content}\n")
    Path("own/mine.py").write_text(MINE)
    yield ["--config-dir", "own", "sigma=mine", "ensemble=mine"]
    sys.modules.pop("mine", None)


def test_every_target_and_resuming(mine, nlap, refused):
    command = [
        *("train", *mine, "transform=mine", *SHORT, "hydra.run.dir=run"),
        *("+optimizer._target_=torch.optim.SGD", "+optimizer.momentum=0.5", "optimizer.lr=0.01"),
        *("+scheduler._target_=torch.optim.lr_scheduler.ExponentialLR", "+scheduler.gamma=0.5"),
        "+trainer.logger._target_=lightning.pytorch.loggers.CSVLogger",
        "+trainer.callbacks.stop._target_=mine.Interrupt",
    ]
    status, _, err = nlap(*command)
    assert (status, "To go on: nlap train --config-dir own sigma=mine" in err) == (130, True), err
    del sys.modules["mine"]
    Path("imported").unlink()
    assert "Repeat the run's command with hydra.run.dir=run" in refused("train", "resume=run")
    assert not Path("imported").exists()
    assert nlap(*command).status == 0
    (group,) = torch.load("run/checkpoints/last.ckpt")["optimizer_states"][0]["param_groups"]
    assert (group["lr"], group["momentum"]) == (0.0025, 0.5)
    assert "final/beta_star" in pd.concat(map(pd.read_csv, Path("run").rglob("metrics.csv")))
    assert result("run")["settings"]["sigma"] == {"_target_": "mine.Erf", "height": 1.5}
    assert not Path("run/tensorboard").exists()

    del sys.modules["mine"]
    Path("imported").unlink()
    assert nl.beta_star(nl.load_sigma("run")) == pytest.approx(result("run")["beta_star"])
    study = "source=run", "study=phase_transition", "study.n=30", "study.betas=[1]"
    assert "not rebuilt from its record" in nlap("evaluate", *study).out
    assert not Path("imported").exists()
    assert nlap("evaluate", "--config-dir", "own", "ensemble=mine", *study).status == 0


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+trainer.logger=wandb", "_target_"),
        ("trainer.gradient_clip_val=-1", "0 or more"),
        ("+trainer.log_every_n_steps=0", "1 or more"),
        ("+trainer.enable_checkpointing=never", "true or false"),
        ("+trainer.callbacks=[early]", "_target_"),
        ("+trainer.profiler._target_=a.B", "where none is taken"),
        ("+trainer.logger._target_=pathlib.Path", "Lightning Logger"),
        ("+scheduler._target_=absent.Schedule", "Cannot build scheduler"),
        ("+optimizer._target_=torch.optim.SGD +optimizer.momentun=1", "momentun"),
        ("+scheduler=cosine", "scheduler"),
        ("ensemble.freedom=5", "has no freedom"),
        ("data.columns=5", "bicluster"),
        ("metric=test_loss method=closed_form", "needs data"),
        ("transform=learned ensemble=clique", "two values"),
        ("transform=learned ensemble=half_normal", "raised alike"),
    ],
)
def test_a_setting_that_cannot_be_is_refused(override, message, refused):
    assert message in refused("train", *override.split())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("sigma=tanh +sigma.width=8", "sigma.width has no effect with sigma=tanh"),
        ("optimizer.patience=3", "plateau"),
        ("+method.steps=3", "method=data"),
        ("method=closed_form", "data.n, data.samples, trainer.max_epochs have no effect"),
    ],
)
def test_a_harmless_setting_gets_a_warning(overrides, message, nlap):
    with pytest.warns(SettingWarning, match=message):
        assert nlap("train", *SHORT, *overrides.split()).status == 0


def test_init_trains_the_family_that_the_record_names(nlap):
    nlap("train", *SHORT, "sigma.layers=3", "hydra.run.dir=first")
    nlap("train", *SHORT, "init=first", "hydra.run.dir=on")
    nlap("train", *SHORT, "init=paper_tanh", "hydra.run.dir=named")
    nlap("train", "-m", *SHORT, "init=first", "sigma=mlp,tanh", "hydra.sweep.dir=both")
    for folder, family in (("on", "mlp"), ("named", "tanh"), ("both/0", "mlp"), ("both/1", "tanh")):
        assert nl.load_sigma(f"{folder}/sigma_learned.json").family == family
        assert result(folder)["settings"]["sigma"]["family"] == family
    assert result("on")["settings"]["sigma"]["layers"] == 3
    assert result("both/1")["beta_star"] == pytest.approx(result("first")["beta_star"], abs=0.03)


def test_a_run_out_of_time_goes_on_to_the_same_sigma(nlap):
    nlap("train", *SHORT, "hydra.run.dir=whole")
    out = nlap("train", *SHORT, "+trainer.max_time={microseconds:1}", "hydra.run.dir=cut").out
    assert "nlap train resume=cut" in out
    assert (result("cut")["status"], result("cut")["epochs"]) == ("interrupted", 1)
    nlap("train", "resume=cut")
    assert result("cut")["status"] == "finished"
    assert Path("cut/sigma.json").read_text() == Path("whole/sigma.json").read_text()


def test_ordinary_trainer_options(nlap, monkeypatch):
    assert (
        nlap("train", *SHORT, "+trainer.enable_checkpointing=false", "hydra.run.dir=a").status == 0
    )
    assert not Path("a/checkpoints").exists()
    assert "cannot use DDP" not in nlap("train", "-m", *SHORT, "trainer.devices=[1]").err
    nlap("train", *SHORT, "+trainer.log_every_n_steps=1", "hydra.run.dir=b")
    assert len(EventAccumulator("b/tensorboard").Reload().Scalars("train/loss")) == 6
    job = {"NTASKS": "1", "JOB_NAME": "job", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert "and 1 were started" in nlap("train", "trainer.devices=2", "trainer.accelerator=cpu").err


def test_several_devices_in_a_notebook_are_refused_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    with pytest.raises(nl.NlapError, match="notebook"):
        nl.train(tmp_path, trainer={"devices": 2, "accelerator": "cpu"})
    assert not list(tmp_path.iterdir())


def test_the_sweep_table_and_tensorboard(nlap):
    nlap(
        "train",
        "-m",
        "sigma=tanh",
        *SHORT,
        "optimizer.lr=1e-5,0.1,-1",
        "seed=0,1",
        "hydra.sweep.dir=s",
    )
    out = nlap(
        "evaluate", "study=sweep", "source=s", "study.metric=val_loss", "hydra.run.dir=e"
    ).out
    groups = pd.read_csv("e/sweep_settings.csv").set_index("optimizer.lr")
    losses = pd.Series([result(f"s/{job}")["val_loss"] for job in (0, 1)])
    assert groups.loc[1e-5, ["val_loss_mean", "val_loss_sd"]].tolist() == pytest.approx(
        [losses.mean(), losses.std()]
    )
    assert "1e-05" in out
    for job, name, status in ((0, "1e-05,seed=0", "finished"), (5, "-1,seed=1", "failed")):
        events = EventAccumulator(f"s/{job}/tensorboard/optimizer.lr={name}").Reload()
        content = events.PluginTagToContent("hparams")
        columns = metadata.parse_experiment_plugin_data(
            content[metadata.EXPERIMENT_TAG]
        ).hparam_infos
        row = metadata.parse_session_start_info_plugin_data(
            content[metadata.SESSION_START_INFO_TAG]
        )
        assert [column.name for column in columns[:2]] == ["optimizer.lr", "seed"]
        assert sorted(row.hparams)[:2] == ["(swept) optimizer.lr", "(swept) seed"]
        assert row.hparams["status"].string_value == status
        assert "None" not in str(row)


def test_different_problems_have_no_best(nlap):
    nlap("train", "-m", "method=closed_form", "ensemble=submatrix,half_normal", "hydra.sweep.dir=s")
    out = nlap("evaluate", "study=sweep", "source=s", "hydra.run.dir=e").out
    assert "Best" not in out
    assert pd.read_csv("e/sweep.csv")["rank"].tolist() == [1, 1]
    assert Path("s/1/tensorboard/ensemble=half_normal").is_dir()


def test_a_stopped_sweep_says_how_to_finish_all_of_it(mine, nlap):
    command = (
        "train",
        "-m",
        *mine,
        *SHORT,
        "seed=0,1",
        "+trainer.callbacks.a._target_=mine.Interrupt",
    )
    advice = nlap(*command).err.split("To go on: nlap ")[1]
    assert nlap(*advice.split()).status == 0
    assert [result(p.parent)["status"] for p in Path("multirun").rglob("result.json")] == [
        "finished"
    ] * 2


def test_parallel_jobs_take_the_least_busy_gpu(tmp_path):
    with least_busy(tmp_path, 2) as first:
        with least_busy(tmp_path, 2) as second, least_busy(tmp_path, 2) as third:
            assert (first, second, third) == (0, 1, 0)
        with least_busy(tmp_path, 2) as later:
            assert later == 1


def test_help_and_completion_know_their_own_command(nlap, monkeypatch):
    assert "sigma: mlp, spline" in nlap("train", "--help").out
    assert "study" not in nlap("train", "--help").out
    assert nlap("train", "-sc", "install=bash").out.endswith("hydra_bash_completion nlap\n")
    for line, choices in (("nlap train sigma=s", "sigma=spline sigma=step"), ("nlap train st", "")):
        monkeypatch.setenv("COMP_LINE", line)
        assert nlap("-sc", "query=bash").out.strip() == choices
