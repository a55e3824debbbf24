"""Runs of `experiment=graphs` and `experiment=communities`."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from command_line import result_of, succeed
from graph_sets import marked_edges, rings_or_triangles
from interruptions import replace_failing_at_checkpoint
from own_data import save_folder
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.sigma.serialization import describe
from nlap_torch.training.picture import sample_rows

SMALL = {"field": {"width": 8, "layers": 1}, "model": {"eigenvalues": 3}, "progress": False}
TINY = ("field.width=4", "model.eigenvalues=3", "trainer.max_epochs=1", "progress=false")
DRAWN = ("data.n=30", "data.samples=60")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder and the summary of a run on graphs whose degrees say nothing."""
    root = tmp_path_factory.mktemp("graphs")
    data = save_folder(root / "data", rings_or_triangles(100))
    out = succeed(
        "train", "experiment=graphs", f"data.path={data}", *TINY, f"hydra.run.dir={root}/run"
    )
    return root / "run", out


def test_it_beats_the_baselines_and_says_what_it_is_not(run):
    folder, out = run
    result = result_of(folder)
    assert result["test_auc"] == 1
    assert result["beta_star"] is None
    assert result["monotonization"]["method"] == "none"
    assert "does not cover the field NetworkField" in out
    assert "not monotonized" in out
    assert "try experiment=graphs" not in out


def test_it_shows_what_it_learned(run):
    folder, _ = run
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    logged = [events.Scalars(f"readout/eigenvalue_{place}")[-1].value for place in (1, 2, 3)]
    assert logged == pytest.approx(nl.load_sigma(folder).fitted.readout.slope, rel=1e-3, abs=1e-3)
    assert events.Images("sigma")
    assert (folder / "sigma.png").exists()


def test_the_figure_has_the_degrees_in_the_datas_units():
    learner = nl.SigmaLearner(field=nl.NetworkField())
    for items, sums in [(rings_or_triangles(20), {2}), ([(np.eye(3, 5) + 1, 0)] * 20, {3, 4, 6})]:
        rows = sample_rows(learner.model, nl.MatrixData(items).source)
        assert set(rows.degree.round(3)) == sums
        assert (rows.scale == 1).all()


def test_the_studies_and_find_refuse_it_by_name(run, refused):
    folder, _ = run
    assert "NetworkField" in refused("evaluate", f"source={folder}", "hydra.run.dir=study")
    assert "NetworkField" in refused("find", folder.parent / "data/001.npy", "--sigma", folder)


def test_init_goes_on_with_the_network(run, nlap, refused):
    folder, _ = run
    again = [f"init={folder}", f"data.path={folder.parent}/data", "progress=false"]
    succeed("train", *again, "optimizer.readout_lr=1e-9", "trainer.max_epochs=1", "hydra.run.dir=b")
    before = nl.load_sigma(folder).field.output_weights
    assert before.abs().max() > 1e-4
    torch.testing.assert_close(nl.load_sigma("b").field.output_weights, before, atol=1e-6, rtol=0)
    assert nl.load_sigma("b").fitted.readout.count == 3
    succeed("train", *again, "optimizer.readout_lr=1e-9", "trainer.max_epochs=1", "hydra.run.dir=b")
    assert "field.width=4" in refused("train", *again, "experiment=graphs", "hydra.run.dir=c")
    assert "depth=1" in refused("train", *again, "depth=2", "hydra.run.dir=c")
    assert "method=data" in refused("train", f"init={folder}", "method=threshold")
    with pytest.raises(nl.NlapError, match="only one has row features"):
        nl.train("c", marked_edges(30), init=str(folder))


def test_a_run_of_the_papers_model_that_loses_names_the_recipe(nlap):
    graphs = [nx.gnm_random_graph(12 + 6 * (seed % 2), 30, seed) for seed in range(60)]
    save_folder(Path("data"), [(nx.to_numpy_array(graph), len(graph) > 12) for graph in graphs])
    out = succeed("train", "data.path=data", "trainer.max_epochs=1", "progress=false")
    assert "does not beat the baseline" in out
    assert "try experiment=graphs" in out


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["field=network", "depth=2"], "field.layers"),
        (["field=network", "method=threshold"], "field=network"),
        (["field=network", "monotonize.method=running_max"], "never monotonized"),
        (["field=network", "monotonize.method=isotonic"], "never monotonized"),
        (["field=network", "field.width=1000000"], "Lower field.width"),
        (["ensemble=communities", "method=closed_form"], "ensemble=communities"),
        (["ensemble=communities", "transform=learned"], "no transform helps"),
        (["ensemble=communities", "data.beta=3"], "at most 2"),
        (["model.eigenvalues=0"], "model.eigenvalues"),
    ],
)
def test_what_cannot_act_is_refused(overrides, message, refused):
    assert message in refused("train", *overrides)


def test_a_stopped_run_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    def train(name):
        trainer = {"max_epochs": 4, "logger": False}
        return nl.train(
            tmp_path / name, marked_edges(60), experiment="graphs", trainer=trainer, **SMALL
        )

    unbroken = train("unbroken")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_failing_at_checkpoint(3, KeyboardInterrupt()))
        with pytest.raises(KeyboardInterrupt):
            train("stopped")
    assert train("stopped")["test_loss"] == unbroken["test_loss"]
    documents = [describe(nl.load_sigma(tmp_path / name)) for name in ("stopped", "unbroken")]
    assert documents[0] == documents[1]


def test_the_papers_model_on_communities_has_no_threshold(nlap, refused):
    out = succeed("train", "ensemble=communities", *DRAWN, *TINY[1:], "hydra.run.dir=run")
    assert "sparse graphs" in out
    assert result_of("run")["beta_star"] is None
    assert len(result_of("run")["readout"]["alpha"]) == 3
    assert "Communities" in refused("evaluate", "source=run", "hydra.run.dir=study")


def test_predict_gives_p_values_and_rows_of_communities(nlap):
    succeed("train", "experiment=communities", *DRAWN, *TINY, "hydra.run.dir=run")
    np.save("new.npy", nl.Communities().sample(30, [0] * 40, seed=7).matrix)
    outputs = ["--p-values", "--rows", "rows.csv", "-o", "scores.csv"]
    succeed("predict", "run", "new.npy", *outputs)
    assert 0.3 < pd.read_csv("scores.csv").p_value.mean() < 0.7
    np.testing.assert_allclose(pd.read_csv("rows.csv").groupby("name").score.sum(), 1)
    raw = (nl.Communities().sample(30, 0).matrix > 0).float()
    with pytest.warns(nl.NumericalWarning, match="another scale"):
        nl.sigma_laplacian(raw, nl.load_sigma("run"))


@pytest.mark.slow
def test_a_sweep_is_ranked_by_validation(nlap):
    overrides = ["experiment=communities", *DRAWN, *TINY, "field.layers=0,1"]
    out = succeed("train", "-m", *overrides, "hydra.sweep.dir=sweep")
    assert "ranked by val_loss" in out
    assert nl.load_sigma("sweep").field.layers in (0, 1)


@pytest.mark.slow
def test_the_exported_classifier_agrees(run):
    classifier = nl.load_classifier(run[0])
    rings = torch.tensor(np.stack([nx.to_numpy_array(nx.cycle_graph(12))] * 2)).float()
    any_batch = {"matrix": {0: torch.export.Dim("batch")}}
    exported = torch.export.export(classifier, (rings,), dynamic_shapes=any_batch).module()
    more = rings.repeat(3, 1, 1)
    torch.testing.assert_close(exported(more), classifier(more), atol=1e-3, rtol=1e-3)
