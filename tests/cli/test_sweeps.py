"""`nlap train -m`, and the ranking of its jobs."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from command_line import SHORT_RUN, Outcome, result_of, run_nlap, succeed
from own_data import labelled, save_stack
from quick_cases import quick_first
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import nlap_torch as nl


class Sweep(NamedTuple):
    folder: Path
    outcome: Outcome
    results: list[dict]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Three learning rates with two seeds each. The middle rate is refused."""
    working_folder = tmp_path_factory.mktemp("sweep")
    swept = ["optimizer.lr=1e-5,-1,0.1", "seed=0,1"]
    with contextlib.chdir(working_folder):
        outcome = run_nlap("train", "-m", "sigma=tanh", *SHORT_RUN, *swept)
    (folder,) = (working_folder / "multirun").iterdir()
    results = [result_of(folder / str(job)) for job in range(6)]
    return Sweep(folder, outcome, results)


def test_a_sweep_goes_on_after_a_failed_job(sweep):
    statuses = [result["status"] for result in sweep.results]
    assert statuses == ["finished", "finished", "failed", "failed", "finished", "finished"]


def test_a_failed_job_is_reported_and_recorded(sweep):
    assert sweep.outcome.status == 2
    assert "Traceback" not in sweep.outcome.err
    assert "optimizer.lr=-1" in sweep.results[2]["error"]


def test_the_best_sigma_is_saved_and_failed_jobs_come_last(sweep):
    succeed("evaluate", "study=sweep", f"source={sweep.folder}", "hydra.run.dir=best")
    finished = [result for result in sweep.results if result["status"] == "finished"]
    assert nl.beta_star(nl.load_sigma("best")) == min(result["beta_star"] for result in finished)
    assert pd.read_csv("best/sweep.csv").status.tolist() == ["finished"] * 4 + ["failed"] * 2


def test_each_setting_is_averaged_over_its_seeds(sweep):
    study = ["study=sweep", "study.metric=val_loss"]
    out = succeed("evaluate", *study, f"source={sweep.folder}", "hydra.run.dir=ranked")
    assert "1e-05" in out
    row = pd.read_csv("ranked/sweep_settings.csv").set_index("optimizer.lr").loc[1e-5]
    losses = pd.Series([result["val_loss"] for result in sweep.results[:2]])
    assert row["val_loss_mean"] == pytest.approx(losses.mean())
    assert row["val_loss_sd"] == pytest.approx(losses.std())


@pytest.mark.parametrize(
    ("events_folder", "status"),
    [
        ("0/tensorboard/at optimizer.lr=1e-05 seed=0", "finished"),
        ("3/tensorboard/at optimizer.lr=-1 seed=1", "failed"),
    ],
)
def test_tensorboard_shows_the_swept_keys_first(events_folder, status, sweep):
    events = EventAccumulator(str(sweep.folder / events_folder)).Reload()
    content = events.PluginTagToContent("hparams")
    experiment = metadata.parse_experiment_plugin_data(content[metadata.EXPERIMENT_TAG])
    row = metadata.parse_session_start_info_plugin_data(content[metadata.SESSION_START_INFO_TAG])
    assert [column.name for column in experiment.hparam_infos[:2]] == ["optimizer.lr", "seed"]
    assert sorted(row.hparams)[:2] == ["(swept) optimizer.lr", "(swept) seed"]
    assert row.hparams["status"].string_value == status
    assert "None" not in str(row)


@pytest.mark.slow
def test_different_problems_have_no_best():
    swept = "ensemble=submatrix,half_normal"
    succeed("train", "-m", "method=closed_form", swept, "hydra.sweep.dir=sweep")
    assert Path("sweep/1/tensorboard/at ensemble=half_normal").is_dir()
    out = succeed("evaluate", "study=sweep", "source=sweep", "hydra.run.dir=ranked")
    assert "Best" not in out
    assert pd.read_csv("ranked/sweep.csv")["rank"].tolist() == [1, 1]


def test_a_sweep_refuses_ddp(nlap):
    assert "cannot use DDP" in nlap("train", "-m", "trainer.devices=2").err


def test_a_list_of_one_device_is_not_ddp(nlap):
    assert "cannot use DDP" not in nlap("train", "-m", *SHORT_RUN, "trainer.devices=[1]").err


def test_a_sweep_ends_with_its_ranking_and_its_best_sigma(sweep):
    best = min(result["beta_star"] or np.inf for result in sweep.results)
    assert "ranked by beta_star" in sweep.outcome.out
    assert f"β* = {best:.4f}" in sweep.outcome.out
    assert "nl.load_sigma(" in sweep.outcome.out
    assert nl.beta_star(nl.load_sigma(sweep.folder)) == best
    assert (sweep.folder / "sweep.png").exists()


@pytest.mark.parametrize(
    ("metric", "figure"),
    quick_first(
        [
            ("overlap", lambda result: -result["test_overlap_squared"]),
            ("train/loss", lambda result: result["logged"]["train/loss"]),
            ("max:lr", lambda result: -result["logged"]["lr"]),
        ]
    ),
)
def test_a_sweep_is_ranked_by_any_logged_metric(metric, figure, sweep, nlap):
    study = ["study=sweep", f"study.metric={metric}", f"source={sweep.folder}"]
    succeed("evaluate", *study, "hydra.run.dir=ranked")
    expected = sorted([0, 1, 4, 5], key=lambda job: figure(sweep.results[job]))
    assert pd.read_csv("ranked/sweep.csv").run[:4].tolist() == expected


@pytest.mark.slow
def test_thresholds_in_a_fitted_noise_are_not_ranked_against_gaussian_ones(nlap, tmp_path):
    save_stack(tmp_path / "data.npz", labelled([12] * 40))
    swept = ["data.path=data.npz", "transform=none,learned", "trainer.max_epochs=1"]
    swept.append("metric=beta_star")
    out = succeed("train", "-m", *swept, "+trainer.logger=false", "hydra.sweep.dir=sweep")
    assert "ranked for each problem apart" in out
    assert not Path("sweep/sigma.json").exists()
