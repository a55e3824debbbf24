"""What a release stored still opens, and what was written against it still runs."""

import inspect
import json
import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import torch

import nlap_torch as nl
from nlap_torch.cli import find
from nlap_torch.cli.completion import config_folder
from nlap_torch.runs.dotted_keys import flatten

RELEASE = Path(__file__).parent / "released/1fc3163"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


def shape_of(source):
    """Adding a constant to σ changes nothing, so rounding errors are free to move it."""
    values = nl.load_sigma(source)(torch.linspace(-3, 3, 25))
    return values - values.mean()


@pytest.fixture
def stored(nlap, tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("name", SURFACE["names"])
def test_signatures_only_grow(name):
    public, released = getattr(nl, name), SURFACE["names"][name]
    assert callable(public)
    now = list(inspect.signature(public).parameters.values()) if released else []
    for place, (argument, kind, default) in enumerate(released):
        (found,) = (p for p in now if p.name == argument)
        assert (found.kind.name, repr(found.default).split(" at 0x")[0]) == (kind, default)
        assert kind != "POSITIONAL_OR_KEYWORD" or now[place] is found
    added = [p for p in now if p.name not in [argument for argument, *_ in released]]
    assert all(p.default is not p.empty for p in added)


def test_flags_and_config_keys_only_grow():
    from omegaconf import OmegaConf

    actions = {flag: a for a in find._parser()._actions for flag in a.option_strings}
    for flag, choices in SURFACE["flags"].items():
        assert set(choices) <= set(actions[flag].choices or ())
    for name, keys in SURFACE["configs"].items():
        assert (
            set(keys)
            <= dict(flatten(OmegaConf.to_container(OmegaConf.load(config_folder() / name)))).keys()
        )


def test_the_json_of_find_keeps_its_keys():
    released, now = SURFACE["find"], nl.find(nx.karate_club_graph(), 5, simulations=9).to_dict()
    assert released.keys() <= now.keys()
    assert released["blocks"][0].keys() <= now["blocks"][0].keys()
    for key in ("kind", "n", "edges", "k", "internal_edges", "density", "null", "simulations"):
        assert now[key] == released[key]


@pytest.mark.parametrize("family", SURFACE["diagonals"])
def test_every_family_loads_and_is_saved_as_it_was(family, tmp_path):
    path, rows = RELEASE / f"sigmas/{family}.json", torch.arange(12.0).double()
    diagonal = nl.sigma_diagonal((rows[:, None] * rows).sin() / 2, nl.load_sigma(path))
    assert diagonal.tolist() == pytest.approx(SURFACE["diagonals"][family], abs=1e-7)
    nl.save_sigma(nl.load_sigma(path), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@pytest.mark.parametrize("name", ["cosine", "plateau", "init", "deep_step"])
def test_runs_open_and_killed_ones_go_on(name, stored, nlap):
    finished = json.loads(Path(f"finished/{name}/result.json").read_text())
    assert f"{finished['beta_star']:.4f}" in nlap("train", f"resume=finished/{name}").out
    last = f"finished/{name}/checkpoints/last.ckpt"
    for sigma in (nl.load_sigma(last), nl.SigmaLearner.load_from_checkpoint(last).monotone_sigma()):
        assert nl.beta_star(sigma) == pytest.approx(finished["beta_star"], abs=1e-9)
    status, _, err = nlap("train", f"resume=killed/{name}")
    assert status == 0, err
    resumed = json.loads(Path(f"killed/{name}/result.json").read_text())
    # Under that release, the layers before a step function did not learn.
    slack = 0.05 if name == "deep_step" else 1e-3
    assert (resumed["epochs"], resumed["test_loss"]) == (
        4,
        pytest.approx(finished["test_loss"], abs=slack),
    )
    sigmas = [shape_of(f"{state}/{name}") for state in ("killed", "finished")]
    torch.testing.assert_close(*sigmas, atol=slack, rtol=0)


def test_the_same_command_gives_the_same_sigma(stored, nlap):
    overrides = Path("finished/cosine/.hydra/overrides.yaml").read_text().replace("- ", "").split()
    for folder in ("anew", "killed/cosine"):
        assert nlap("train", *overrides, f"hydra.run.dir={folder}").status == 0
        sigmas = [shape_of(source) for source in (folder, "finished/cosine")]
        torch.testing.assert_close(*sigmas, atol=1e-3, rtol=0)


@pytest.mark.parametrize("metric", ["beta_star", "val_loss"])
def test_a_sweep_is_ranked(metric, stored, nlap):
    arguments = "study=sweep", "source=sweep", f"study.metric={metric}", "hydra.run.dir=best"
    assert nlap("evaluate", *arguments).status == 0
    table = pd.read_csv("best/sweep.csv")
    assert table.status.tolist() == ["finished"] * 4 + ["failed"] * 2
    assert table[metric][:4].is_monotonic_increasing
    assert nl.beta_star(nl.load_sigma("best")) == pytest.approx(table.beta_star[0])


def test_a_stopped_study_goes_on(stored, nlap):
    status, _, err = nlap("evaluate", "resume=studies/stopped")
    assert status == 0, err
    tables = [pd.read_csv(f"studies/{name}/phase_transition.csv") for name in ("stopped", "whole")]
    pd.testing.assert_frame_equal(*tables, atol=1e-4)
