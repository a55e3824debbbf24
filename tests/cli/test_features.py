"""Runs on row features, and with a field and a loss from a config."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from command_line import SHORT_RUN, result_of, succeed
from feature_data import Mixed, TwoSteps
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl

OWN = ("--config-dir", "configs", "field=mine", "objective={_target_:feature_data.margin,width:2}")


def scores(*arguments):
    return pd.read_csv(io.StringIO(succeed("predict", *arguments)))


@pytest.mark.slow
def test_a_run_shows_what_it_learned_and_has_one_threshold(nlap):
    marked = ["field=features", "ensemble=marked", "ensemble.features=2", "trainer.max_epochs=1"]
    out = succeed("train", *SHORT_RUN, *marked, "depth=2", "hydra.run.dir=run")
    result = result_of("run")
    weight = result["feature_weights"]["feature_1"]["membership"]
    assert f"{weight:+.2f}" in out
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("feature_membership/feature_1")
    assert logged[-1].value == pytest.approx(weight)
    threshold = result["beta_star"]
    assert threshold > result["beta_star_floor"]
    assert nl.beta_star(nl.load_sigma("run"), nl.MarkedSubmatrix(2)) == pytest.approx(threshold)

    study = ["study=features", "study.n=100", "study.trials=4", "study.depth=3"]
    succeed("evaluate", "source=run/checkpoints/last.ckpt", *study, "hydra.run.dir=study")
    table = pd.read_csv("study/features.csv").set_index("method")
    assert table.beta_star["learned"] == pytest.approx(threshold)
    assert "study=summary or features" in nlap("evaluate", "source=run", "study=spectrum").err


@pytest.fixture
def own_features(nlap):
    labels = np.arange(60) % 2
    sample = nl.MarkedSubmatrix(2).sample(16, 2.0 * labels)
    arrays = {"matrices": 5 + sample.matrix.numpy(), "labels": labels}
    features = sample.features.numpy() * [1, 50]
    np.savez("data.npz", **arrays, features=features, feature_names=["age", "size"])
    np.savez("turned.npz", **arrays, features=features[..., ::-1], feature_names=["size", "age"])
    np.savez("bare.npz", **arrays)
    return arrays["matrices"], features


@pytest.mark.slow
def test_ones_own_features_are_named_resumed_and_predicted_on(own_features, refused):
    own = ["data.path=data.npz", "field=features", "sigma=tanh", "+trainer.logger=false"]
    out = succeed("train", *own, "trainer.max_epochs=1", "hydra.run.dir=run")
    assert "not known" in out
    succeed("train", "resume=run", "trainer.max_epochs=2")
    assert result_of("run")["beta_star"] is None
    assert list(result_of("run")["feature_weights"]) == ["age", "size"]

    learner = nl.SigmaLearner.load_from_checkpoint("run/checkpoints/last.ckpt")
    logits = learner(*own_features).detach()
    for data in ("data.npz", "turned.npz"):
        np.testing.assert_allclose(scores("run", data).logit, logits, atol=2e-3)
    assert "the data has none" in refused("predict", "run", "bare.npz")

    succeed("train", "init=run", own[0], own[-1], "trainer.max_epochs=1", "hydra.run.dir=on")
    assert torch.equal(nl.load_sigma("on").field.scale, nl.load_sigma("run").field.scale)


def test_features_act_or_are_said_not_to(own_features, refused):
    assert "needs row features" in refused("train", "data.path=bare.npz", "field=features")
    with pytest.warns(nl.SettingWarning, match="no effect without field=features"):
        succeed("train", "data.path=data.npz", "trainer.max_epochs=1", "+trainer.logger=false")


@pytest.fixture
def config(nlap):
    Path("configs/field").mkdir(parents=True)
    Path("configs/field/mine.yaml").write_text("_target_: feature_data.TwoSteps\ngain: 0.5\n")


@pytest.mark.slow
def test_ones_own_field_and_loss_resume_and_predict(config, refused):
    def train(folder, epochs):
        length = [f"trainer.max_epochs={epochs}", "optimizer.schedule=constant"]
        quiet = ["+trainer.logger=false", f"hydra.run.dir={folder}"]
        return succeed("train", *OWN, *SHORT_RUN, "sigma=tanh", *length, *quiet)

    assert "does not cover the field TwoSteps" in train("run", 1)
    train("run", 2)
    train("whole", 2)
    assert result_of("run")["test_loss"] == result_of("whole")["test_loss"]
    assert result_of("run")["beta_star"] is None
    assert not Path("run/sigma.json").exists()

    matrices = nl.PlantedSubmatrix().sample(25, [0, 2]).matrix
    np.save("new.npy", matrices)
    assert "--field" in refused("predict", "run", "new.npy")
    learner = nl.SigmaLearner.load_from_checkpoint("run/checkpoints/last.ckpt", field=TwoSteps())
    for named in ("feature_data.TwoSteps", "configs/field/mine.yaml"):
        table = scores("run", "new.npy", "--field", named)
        np.testing.assert_allclose(table.logit, learner(matrices).detach(), atol=2e-3)


@pytest.mark.slow
def test_a_sweep_with_no_threshold_is_ranked_by_its_loss(config):
    swept = ["field.gain=0.1,1", "+trainer.logger=false", "hydra.sweep.dir=sweep"]
    out = succeed("train", "-m", *OWN, *SHORT_RUN, *swept)
    assert "ranked by val_loss" in out
    assert sorted(pd.read_csv("sweep/sweep.csv")["field.gain"]) == [0.1, 1]


@pytest.mark.slow
def test_a_search_is_not_led_by_a_threshold_that_is_not_there(config, nlap):
    search = ["search=optuna", "hydra.sweeper.n_trials=2", "field.gain=interval(0.1,1)"]
    status, _, err = nlap("train", "-m", *OWN, *SHORT_RUN, *search)
    assert status == 2
    assert err.count("Add metric=val_loss") == 1


@pytest.mark.slow
def test_a_search_whose_jobs_all_fail_says_so(nlap):
    search = ["search=optuna", "hydra.sweeper.n_trials=2", "field=features"]
    assert "No job of the search finished" in nlap("train", "-m", *search).err


@pytest.mark.slow
def test_predict_builds_ones_own_field_as_it_was_trained(own_features, refused):
    Path("configs/field").mkdir(parents=True)
    Path("configs/field/mine.yaml").write_text("_target_: feature_data.Mixed\nshare: 3.0\n")
    own = ["--config-dir", "configs", "field=mine", "data.path=data.npz", "+trainer.logger=false"]
    succeed("train", *own, "trainer.max_epochs=1", "model.select=last", "hydra.run.dir=run")
    learner = nl.SigmaLearner.load_from_checkpoint("run/checkpoints/last.ckpt", field=Mixed(3.0))
    named = ["--field", "feature_data.Mixed"]
    for data in ("data.npz", "turned.npz"):
        logits = scores("run", data, *named).logit
        np.testing.assert_allclose(logits, learner(*own_features).detach(), atol=5e-3)
    assert "the data has none" in refused("predict", "run", "bare.npz", *named)
    assert "is no run" in refused("predict", "nowhere", "data.npz", *named)
