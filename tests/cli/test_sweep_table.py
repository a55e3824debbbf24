"""A sweep's table, its figure and its progress bar."""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import SHORT_RUN, result_of, run_nlap, succeed
from matplotlib.figure import Figure
from own_data import labelled, save_stack

import nlap_torch as nl
from nlap_torch.runs.metrics import Metric
from nlap_torch.studies.ranking import rank_sweep
from nlap_torch.studies.sweep_figure import draw_sweep

RELEASED = Path(__file__).parents[1] / "released"
BRIEF = ("data.n=16", "data.samples=80", "trainer.max_epochs=1", "+trainer.logger=false")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Its folder, and what it printed."""
    working_folder = tmp_path_factory.mktemp("table")
    swept = ["sigma=tanh,step", "data.beta=1,2", "seed=0,1"]
    with contextlib.chdir(working_folder):
        outcome = run_nlap("train", "-m", *BRIEF, *swept, "figure_format=svg", "hydra.sweep.dir=s")
    assert outcome.status == 0, outcome.err
    return working_folder / "s", outcome


def test_the_table_has_each_swept_key_and_each_figure(sweep):
    folder, _ = sweep
    runs = nl.load_sweep(folder)
    assert list(runs)[:4] == ["run", "sigma", "data.beta", "seed"]
    assert runs.sigma.tolist() == ["tanh"] * 4 + ["step"] * 4
    for row in runs.to_dict("records"):
        result = result_of(folder / row["run"])
        for name in ("test_auc", "test_overlap_squared", "fit_seconds", "test_auc_interval"):
            assert row[name] == result[name]
        assert row["readout.alpha"] == result["readout"]["alpha"]
        assert row["train_loss"] == result["logged"]["train/loss"]


def test_the_files_hold_the_same_with_each_settings_spread(sweep):
    folder, _ = sweep
    runs = nl.load_sweep(folder)
    saved = pd.read_csv(folder / "sweep.csv").sort_values("run")
    assert list(saved) == ["rank", *runs]
    np.testing.assert_allclose(saved.test_auc, runs.test_auc)
    settings = pd.read_csv(folder / "sweep_settings.csv").set_index(["sigma", "data.beta"])
    for name in ("test_auc", "test_overlap_squared", "fit_seconds", "beta_star"):
        expected = runs.groupby(["sigma", "data.beta"])[name].agg(["mean", "std", "count"])
        ours = settings.loc[expected.index, [f"{name}_mean", f"{name}_sd", f"{name}_count"]]
        np.testing.assert_allclose(ours, expected)
    assert "error_mean" not in settings


def test_the_metric_is_plotted_against_a_swept_number(sweep):
    folder, _ = sweep
    figure = Figure()
    draw_sweep(figure, rank_sweep(folder, Metric.parse("test_auc")), folder)
    (axes,) = [axes for axes in figure.axes if axes.get_xlabel() == "data.beta"]
    runs = nl.load_sweep(folder)
    assert [line.get_label() for line in axes.containers] == ["sigma=step", "sigma=tanh"]
    for line, (_, of_sigma) in zip(axes.containers, runs.groupby("sigma"), strict=True):
        expected = of_sigma.groupby("data.beta").test_auc.agg(["mean", "std"])
        np.testing.assert_allclose(
            line[0].get_xydata().astype(float), expected["mean"].reset_index()
        )
        heights = [np.ptp(segment[:, 1]) for segment in line[2][0].get_segments()]
        np.testing.assert_allclose(heights, 2 * expected["std"], atol=1e-12)


def test_figures_can_be_had_as_svg_or_pdf(sweep, nlap, refused):
    folder, _ = sweep
    assert ">data.beta</text>" in (folder / "sweep.svg").read_text()
    assert (folder / "0/sigma.svg").exists()
    study = ["evaluate", "study=sweep", f"source={folder}", "hydra.run.dir=again"]
    succeed(*study, "figure_format=pdf")
    assert Path("again/sweep.pdf").read_bytes().startswith(b"%PDF")
    assert "png, pdf, svg" in refused(*study, "figure_format=doc")
    assert "png, pdf, svg" in refused("train", "-m", "figure_format=doc")


def test_a_finished_run_gives_its_figure_in_another_format(tmp_path):
    nl.train(tmp_path, method="closed_form")
    record = (tmp_path / "result.json").read_bytes()
    nl.train(tmp_path, method="closed_form", figure_format="svg")
    assert "β* = 0.753" in (tmp_path / "sigma.svg").read_text()
    assert (tmp_path / "result.json").read_bytes() == record


def test_an_extended_run_leaves_no_stale_figure(nlap):
    succeed("train", *BRIEF, "figure_format=svg", "hydra.run.dir=run")
    succeed("train", *BRIEF, "trainer.max_epochs=3", "hydra.run.dir=run")
    assert f"β* = {result_of('run')['beta_star']:.4f}" in Path("run/sigma.svg").read_text()


def test_a_pdf_is_written_quietly(nlap, caplog):
    with caplog.at_level("INFO"):
        out = succeed("train", "method=closed_form", "figure_format=pdf", "hydra.run.dir=run")
    assert Path("run/sigma.pdf").exists()
    assert "pruned" not in out + caplog.text


def test_it_shows_one_bar_and_no_jobs_summary(sweep):
    folder, outcome = sweep
    assert "8/8" in outcome.err
    assert f"best beta_star {nl.load_sweep(folder).beta_star.min():.4f}" in outcome.err
    assert "Training" not in outcome.err
    assert "Monotone" not in outcome.out


def rewrite(folder, change):
    path = folder / "result.json"
    path.write_text(json.dumps(change(json.loads(path.read_text()))))


def test_a_sweep_that_is_still_running_has_a_table(sweep, tmp_path):
    shutil.copy(sweep[0] / "multirun.yaml", tmp_path)
    assert nl.load_sweep(tmp_path).empty
    shutil.copytree(sweep[0] / "0", tmp_path / "0")
    kept = ("format", "settings", "swept")
    rewrite(
        tmp_path / "0", lambda result: {key: result[key] for key in kept} | {"status": "running"}
    )
    (row,) = nl.load_sweep(tmp_path).to_dict("records")
    assert (row["sigma"], row["seed"], row["status"]) == ("tanh", 0, "running")
    assert np.isnan(row["beta_star"])


def test_a_folder_with_no_run_is_refused(tmp_path):
    with pytest.raises(nl.NlapError, match="holds no run"):
        nl.load_sweep(tmp_path / "missing")


@pytest.mark.parametrize("release", ["1fc3163", "da5af34", "3adf736"])
def test_the_sweep_of_an_earlier_release_has_a_table(release):
    runs = nl.load_sweep(RELEASED / release / "sweep")
    finished = runs[runs.status == "finished"]
    assert sorted(zip(finished["optimizer.lr"], finished.seed, strict=True)) == [
        (0.01, 0),
        (0.01, 1),
        (0.1, 0),
        (0.1, 1),
    ]
    assert finished[["beta_star", "test_accuracy", "val_loss"]].notna().all(axis=None)


def test_a_finished_run_with_no_auc_has_not_failed(sweep, tmp_path):
    shutil.copytree(sweep[0], tmp_path / "copy")
    rewrite(
        tmp_path / "copy/0", lambda result: {k: v for k, v in result.items() if k != "test_auc"}
    )
    settings = rank_sweep(tmp_path / "copy", Metric.parse("test_auc")).settings
    assert (settings.runs.sum(), settings.failed.sum(), settings.test_auc_count.sum()) == (8, 0, 7)


def test_a_sweep_on_a_users_data_is_ranked_by_validation(nlap, tmp_path):
    save_stack(tmp_path / "data.npz", labelled([12] * 40))
    swept = ["data.path=data.npz", "data.folds=2", "data.fold=0,1", *BRIEF[2:]]
    out = succeed("train", "-m", *swept, "hydra.sweep.dir=sweep")
    assert "ranked by val_loss" in out
    assert "test_auc_mean" in out
    assert pd.read_csv("sweep/sweep_settings.csv").test_auc_count.tolist() == [2]


SEARCH = ("train", "search=optuna", *SHORT_RUN, "+trainer.logger=false", "hydra.sweep.dir=s")


def best_value():
    return float(Path("s/optimization_results.yaml").read_text().split("best_value:")[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "search",
    [["search=optuna"], ["-m", "hydra/sweeper=optuna", "optimizer.lr=interval(0.001,0.1)"]],
)
def test_a_search_takes_its_direction_from_the_metric(search, nlap):
    succeed("train", *search, *SEARCH[2:], "metric=val_overlap", "hydra.sweeper.n_trials=3")
    assert best_value() == nl.load_sweep("s").val_overlap_squared.max()


@pytest.mark.parametrize(
    "overrides",
    [["metric=test_auc", "hydra.sweeper.direction=minimize"], ["hydra.sweeper.direction=maximize"]],
)
def test_a_direction_that_contradicts_the_metric_is_refused(overrides, refused):
    assert "Leave the direction out" in refused(*SEARCH, *overrides)


def test_so_is_one_in_the_users_own_file(refused, tmp_path):
    own = (Path(__file__).parents[2] / "conf/search/optuna.yaml").read_text()
    (tmp_path / "mine/search").mkdir(parents=True)
    text = own.replace("direction: null", "direction: minimize")
    (tmp_path / "mine/search/own.yaml").write_text(text)
    message = refused("train", "--config-dir", "mine", "search=own", "metric=val_auc")
    assert "Leave the direction out" in message


@pytest.mark.slow
def test_a_search_with_a_storage_is_stopped_and_goes_on(nlap, refused, monkeypatch):
    from nlap_torch.runs import run

    stored = [*SEARCH, "hydra.sweeper.storage=sqlite:///s.db", "hydra.sweeper.n_trials=4"]
    save = run.save_outcome

    def stop_in_the_third(outcome, settings, folder, *rest):
        if folder.name == "2":
            raise KeyboardInterrupt
        return save(outcome, settings, folder, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(run, "save_outcome", stop_in_the_third)
        assert nlap(*stored).status == 130
    for _ in range(2):  # The second time, nothing is left to do.
        assert "Run 2 was stopped" in succeed(*stored)
        runs = nl.load_sweep("s")
        assert runs.status.value_counts().to_dict() == {"finished": 4, "interrupted": 1}
    assert runs["optimizer.lr"].is_unique
    assert best_value() == runs.beta_star.min()
    succeed(*[one for one in stored if one != "hydra.sweep.dir=s"], "hydra.sweeper.n_trials=5")
    assert (nl.load_sweep("s").status == "finished").sum() == 5
    assert "has metric=null" in refused(*stored, "metric=val_auc")
    assert "has no ensemble=clique" in refused(*stored, "ensemble=clique")
    assert "runs are not in" in refused(*stored, "hydra.sweep.dir=elsewhere")
    assert "Cannot use" in refused(*SEARCH, "hydra.sweeper.storage=sqlite:///missing/s.db")


def test_a_sweep_grows_only_where_its_jobs_keep_their_numbers(nlap, refused):
    options = ["train", "-m", "method=closed_form", "hydra.sweep.dir=s"]
    succeed(*options, "depth=1,2", "seed=0,1")
    assert "job 2 has 1" in refused(*options, "depth=1,2", "seed=0,1,2")
    assert len(nl.load_sweep("s")) == 4
    succeed(*options, "depth=1,2,3", "seed=0,1")
    assert nl.load_sweep("s").depth.tolist() == [1, 1, 2, 2, 3, 3]


def test_a_folder_for_a_single_run_is_said_to_have_no_effect(nlap):
    with pytest.warns(nl.SettingWarning, match=r"Use hydra\.sweep\.dir"):
        succeed("train", "-m", "method=closed_form", "hydra.run.dir=mine")


def test_a_copy_of_the_released_config_is_still_ranked(nlap, tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "conf", tmp_path / "mine")
    config = tmp_path / "mine/train.yaml"
    config.write_text(config.read_text().replace("figure_format: png", "#"))
    assert "Best: run" in succeed("train", "-m", "--config-path", tmp_path / "mine", *BRIEF)


def test_problems_are_in_numeric_order_and_a_null_rate_is_plotted(nlap):
    swept = ["data.n=100,16", "optimizer.lr=null,0.1", "metric=val_loss", "hydra.sweep.dir=s"]
    succeed("train", "-m", *BRIEF[1:], "sigma=tanh", *swept)
    assert pd.read_csv("s/sweep.csv")["data.n"].tolist() == [16, 16, 100, 100]
    assert nl.load_sweep("s")["resolved.optimizer.lr"].dropna().tolist() == [0.03, 0.03]
    figure = Figure()
    draw_sweep(figure, rank_sweep(Path("s"), Metric.parse("val_loss")), Path("s"))
    (axes,) = [axes for axes in figure.axes if axes.get_xlabel() == "optimizer.lr"]
    assert [list(line[0].get_xdata()) for line in axes.containers] == [[0.03, 0.1]] * 2


def test_overrides_may_hold_interpolations(nlap):
    swept = ["method=closed_form", "seed=1,2", "depth=${seed}", "hydra.sweep.dir=s"]
    assert "Best: run" in succeed("train", "-m", *swept, "hydra.sweep.subdir=${seed}")
    assert nl.load_sweep("s").depth.tolist() == [1, 2]
