"""What `nlap train` leaves behind, and each command that takes it up."""

import contextlib
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from command_line import Outcome, result_of, run_nlap, succeed
from omegaconf import OmegaConf

import nlap_torch as nl


class Training(NamedTuple):
    working_folder: Path
    outcome: Outcome


@pytest.fixture(scope="module")
def training(tmp_path_factory):
    """One small run, with its folder and its progress bar left to the defaults."""
    folder = tmp_path_factory.mktemp("training")
    overrides = ["data.n=25", "data.samples=200", "trainer.max_epochs=2"]
    with contextlib.chdir(folder):
        outcome = run_nlap("train", *overrides)
    assert outcome.status == 0, outcome.err
    return Training(folder, outcome)


@pytest.fixture
def run(training, tmp_path):
    """The folder of that run, copied under this test's own working folder."""
    shutil.copytree(training.working_folder, tmp_path, dirs_exist_ok=True)
    (folder,) = Path("outputs").iterdir()
    return folder


def test_the_summary_sets_the_threshold_beside_others(training, run):
    threshold = result_of(run)["beta_star"]
    assert f"{threshold:.4f}   (plain PCA 1, the paper 0.755, floor 0.7531)" in training.outcome.out


def test_progress_goes_to_standard_error(training):
    assert "Training" in training.outcome.err


def test_the_composed_config_is_kept(run):
    assert OmegaConf.load(run / ".hydra/config.yaml").data.n == 25


def test_no_file_name_holds_an_equals_sign(training):
    """Hydra could not parse such a path in a later command."""
    assert not list(training.working_folder.rglob("*=*"))


def test_evaluate_takes_the_newest_run(run):
    out = succeed("evaluate", "study.large_n=100", "hydra.run.dir=é (1)")
    assert f"newest finished run, {run}" in out
    table = pd.read_csv("é (1)/summary.csv")
    assert table.n.tolist() == [25, 25, 100, 100, 100, 100]
    assert table.auc[3] > table.auc[2] > 0.8


def test_find_takes_its_sigma(run):
    np.save("matrix.npy", nl.PlantedSubmatrix().sample(60, 2).matrix[0])
    succeed("find", "matrix.npy", "-k", 15, "--sigma", run, "--simulations", 0)


def test_descent_from_its_sigma_lowers_the_threshold(run):
    init = f"init={run}/sigma_learned.json"
    succeed("train", "method=threshold", "method.steps=60", init, "hydra.run.dir=further")
    assert result_of("further")["beta_star"] < result_of(run)["beta_star"]
