"""Runs on synthetic data learn, and record what they learned."""

import json

import numpy as np
import pytest
import torch
from quick_cases import quick_first
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.runs.initial import initial_sigma
from nlap_torch.runs.results import RunResult
from nlap_torch.runs.settings import RunSettings


def events(folder):
    return EventAccumulator(str(folder / "tensorboard")).Reload()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("default")


@pytest.fixture(scope="module")
def result(folder):
    """A short run with the default recipe."""
    return nl.train(folder, data={"samples": 6000}, trainer={"max_epochs": 10})


@pytest.fixture(scope="module")
def tags(folder, result):
    return events(folder).Tags()


def test_the_default_recipe_nears_the_floor(result):
    assert result["beta_star_floor"] < result["beta_star"] <= 0.785


def test_the_default_recipe_classifies_well(result):
    assert result["test_accuracy"] >= 0.92


def test_train_returns_what_it_stores(folder, result):
    assert json.loads((folder / "result.json").read_text()) == result


def test_the_type_of_a_result_names_all_its_keys(result):
    assert result.keys() <= RunResult.__annotations__.keys()


@pytest.mark.parametrize("source", [".", "checkpoints/last.ckpt"])
def test_the_stored_sigma_has_the_reported_threshold(source, folder, result):
    assert nl.beta_star(nl.load_sigma(folder / source)) == result["beta_star"]


def test_the_best_checkpoint_holds_a_good_sigma(folder, result):
    best = folder / "checkpoints/best.ckpt"
    learner = nl.SigmaLearner.load_from_checkpoint(best, weights_only=True)
    assert nl.beta_star(learner.monotone_sigma()) < 0.8


def test_tensorboard_gets_the_curves(tags):
    losses = {"train/loss", "val/loss"}
    others = {"val/accuracy", "val/auc", "lr", "beta_star", "final/beta_star"}
    assert losses | others <= set(tags["scalars"])


def test_tensorboard_gets_no_placeholder_metric(tags):
    assert "hp_metric" not in tags["scalars"]


def test_tensorboard_gets_the_pictures(tags):
    assert tags["images"] == ["sigma"]
    assert sorted(tags["histograms"]) == ["eigenvalue/null", "eigenvalue/planted"]


@pytest.mark.slow
def test_solvers_give_the_same_loss_curve(small, tmp_path):
    def losses(solver):
        nl.train(tmp_path / solver, **small(solver=solver))
        logged = events(tmp_path / solver)
        return [event.value for event in logged.Scalars("train/loss") + logged.Scalars("val/loss")]

    exact = losses("eigvalsh")
    assert len(exact) == 6
    np.testing.assert_allclose(losses("auto"), exact, atol=1e-4)
    np.testing.assert_allclose(losses("lanczos"), exact, atol=1e-4)


@pytest.mark.parametrize(
    "variant",
    quick_first(
        [
            {"sigma": {"family": "tanh"}},
            {"sigma": {"family": "zshape"}},
            {"sigma": {"family": "step"}},
            {"sigma": {"family": "table"}},
            {"sigma": {"family": "spline"}},
            {"sigma": {"activation": "relu"}},
            {"depth": 3},
            {"objective": "recovery", "model": {"compress": True, "select": "best"}},
            {"ensemble": {"model": "clique"}, "data": {"fresh": True}},
        ],
        quick=3,
    ),
    ids=str,
)
def test_every_parameter_trains(variant, small, tmp_path):
    settings = small(optimizer={"lr": 0.01, "weight_decay": 0}, **variant)
    settings["trainer"]["logger"] = False  # Its pictures take longer than the training.
    start = initial_sigma(RunSettings.parse(settings), nl.PlantedSubmatrix()).simplest()
    result = nl.train(tmp_path, **settings)
    learned = dict(nl.load_sigma(tmp_path / "sigma_learned.json").named_parameters())
    unmoved = {
        name for name, value in start.named_parameters() if torch.equal(value, learned[name])
    }
    assert result["test_auc"] > 0.85
    assert unmoved <= {"knots"}  # Data gives the knots of a step function no gradient.


def test_a_run_seeds_no_generator_of_the_callers(monkeypatch, tmp_path):
    seeded = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeded.append)
    torch.manual_seed(5)
    before = torch.get_rng_state()
    nl.train(tmp_path, data={"n": 9, "samples": 40}, trainer={"max_epochs": 1}, progress=False)
    assert seeded == [5]
    assert torch.equal(torch.get_rng_state(), before)
