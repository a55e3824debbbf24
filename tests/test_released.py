"""What a release stored still opens, and what was written against it still runs."""

import inspect
import json
import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import torch
from quick_cases import quick_first
from released import make

import nlap_torch as nl

FIRST = "1fc3163"
SECOND = "da5af34"
THIRD = "3adf736"
FOLDERS = {
    release: Path(__file__).parent / "released" / release for release in (FIRST, SECOND, THIRD)
}
SURFACES = {
    release: json.loads((folder / "surface.json").read_text())
    for release, folder in FOLDERS.items()
}
RUNS = [
    (release, run.name)
    for release, folder in FOLDERS.items()
    for run in sorted((folder / "finished").iterdir())
]
for_each_release = pytest.mark.parametrize("release", FOLDERS)


def each(section):
    """Every release with each name in this section of its surface."""
    return [(release, name) for release in SURFACES for name in SURFACES[release].get(section, ())]


def read_json(path):
    return json.loads(Path(path).read_text())


def shape_of(source):
    """Adding a constant to σ changes nothing, so rounding errors are free to move it."""
    sigma = nl.load_sigma(source)
    x = torch.linspace(-3, 3, 25)
    values = torch.stack([function(x) for function in getattr(sigma, "functions", [sigma])])
    return values - values.mean(-1, keepdim=True)


@pytest.fixture
def stored(release, nlap, tmp_path):
    """A copy of the release's files in the working folder."""
    shutil.copytree(FOLDERS[release], tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(("release", "name"), each("names"))
def test_signatures_only_grow(release, name):
    public = getattr(nl, name)
    released = SURFACES[release]["names"][name]
    assert callable(public)
    now = dict(inspect.signature(public).parameters) if released else {}
    order = list(now)
    for place, (argument, kind, default) in enumerate(released):
        parameter = now.pop(argument)
        assert parameter.kind.name == kind
        if default.startswith("<function"):  # A function's name is no part of the promise.
            assert callable(parameter.default)
        else:
            assert repr(parameter.default) == default
        if kind == "POSITIONAL_OR_KEYWORD":
            assert order[place] == argument
    for added in now.values():
        assert added.default is not added.empty


@pytest.mark.parametrize(
    ("release", "section"),
    [(release, key) for release in SURFACES for key in SURFACES[release] if key.endswith("flags")],
)
def test_flags_only_grow(release, section):
    command = section.removesuffix("flags").rstrip("_") or "find"
    now = make.flags(command)
    for flag, choices in SURFACES[release][section].items():
        assert set(choices) <= set(now[flag])


@for_each_release
def test_config_keys_only_grow(release):
    now = make.configs()
    for name, keys in SURFACES[release]["configs"].items():
        assert set(keys) <= set(now[name])


@pytest.mark.parametrize("release", [SECOND, THIRD])
def test_returned_objects_keep_their_attributes(release):
    objects = make.returned_objects(FOLDERS[release] / "sigmas")
    lost = [
        f"{name}.{attribute}"
        for name, attributes in SURFACES[release]["attributes"].items()
        for attribute in attributes
        if not hasattr(objects[name], attribute)
    ]
    assert lost == []


@for_each_release
def test_the_json_of_find_keeps_its_keys(release):
    released = SURFACES[release]["find"]
    now = nl.find(nx.karate_club_graph(), 5, simulations=9).to_dict()
    assert released.keys() <= now.keys()
    assert released["blocks"][0].keys() <= now["blocks"][0].keys()
    for key in ("kind", "n", "edges", "k", "internal_edges", "density", "null", "simulations"):
        assert now[key] == released[key]


@pytest.mark.parametrize(("release", "family"), each("diagonals"))
def test_every_family_loads_and_is_saved_as_it_was(release, family, tmp_path):
    path = FOLDERS[release] / f"sigmas/{family}.json"
    _, diagonal = nl.sigma_laplacian(make.fixed_matrix(12, 12), nl.load_sigma(path))
    assert diagonal.tolist() == pytest.approx(SURFACES[release]["diagonals"][family], abs=1e-7)
    nl.save_sigma(nl.load_sigma(path), tmp_path / "again.json")
    assert read_json(tmp_path / "again.json") == read_json(path)


@pytest.mark.parametrize(("release", "name"), RUNS)
def test_a_finished_run_opens(release, name, stored, nlap):
    threshold = read_json(f"finished/{name}/result.json")["beta_star"]
    assert f"{threshold:.4f}" in nlap("train", f"resume=finished/{name}").out
    last = f"finished/{name}/checkpoints/last.ckpt"
    laws = [nl.MarkedSubmatrix()] if name == "features" else []
    assert nl.beta_star(nl.load_sigma(last), *laws) == pytest.approx(threshold, abs=1e-9)
    learner = nl.SigmaLearner.load_from_checkpoint(last)
    assert nl.beta_star(learner.monotone_sigma(), *laws) == pytest.approx(threshold, abs=1e-9)


@pytest.mark.parametrize(("release", "name"), each("logits"))
@pytest.mark.filterwarnings("ignore:.* on another scale")  # The fixed input is no noise.
def test_a_checkpoint_gives_the_logit_that_it_gave(release, name):
    path = FOLDERS[release] / f"finished/{name}/checkpoints/last.ckpt"
    logit = nl.SigmaLearner.load_from_checkpoint(path)(*make.fixed_input(name))
    assert logit.item() == pytest.approx(SURFACES[release]["logits"][name], abs=1e-8)


@pytest.mark.parametrize(("release", "name"), each("predicted"))
@pytest.mark.filterwarnings("ignore:.* on another scale")  # The fixed input is no noise.
def test_a_run_predicts_what_it_predicted(release, name, stored):
    expected = SURFACES[release]["predicted"][name]
    assert make.predicted_logit(name) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("release", "name"), quick_first(RUNS, quick=2))
def test_a_killed_run_goes_on(release, name, stored, nlap):
    outcome = nlap("train", f"resume=killed/{name}")
    assert outcome.status == 0, outcome.err
    finished = read_json(f"finished/{name}/result.json")
    resumed = read_json(f"killed/{name}/result.json")
    # Under the first release, the layers before a step function did not learn.
    slack = 0.05 if name == "deep_step" else 1e-3
    assert resumed["epochs"] == 4
    assert resumed["test_loss"] == pytest.approx(finished["test_loss"], abs=slack)
    torch.testing.assert_close(
        shape_of(f"killed/{name}"), shape_of(f"finished/{name}"), atol=slack, rtol=0
    )


@for_each_release
def test_a_killed_run_goes_on_under_its_own_command(release, stored, nlap):
    overrides = Path("finished/cosine/.hydra/overrides.yaml").read_text().replace("- ", "").split()
    assert nlap("train", *overrides, "hydra.run.dir=killed/cosine").status == 0
    resumed = shape_of("killed/cosine")
    torch.testing.assert_close(resumed, shape_of("finished/cosine"), atol=1e-3, rtol=0)


@for_each_release
@pytest.mark.parametrize("metric", quick_first(["beta_star", "val_loss"]))
def test_a_sweep_is_ranked(release, metric, stored, nlap):
    arguments = ["study=sweep", "source=sweep", f"study.metric={metric}", "hydra.run.dir=best"]
    assert nlap("evaluate", *arguments).status == 0
    table = pd.read_csv("best/sweep.csv")
    assert table.status.tolist() == ["finished"] * 4 + ["failed"] * 2
    assert table[metric][:4].is_monotonic_increasing
    assert nl.beta_star(nl.load_sigma("best")) == pytest.approx(table.beta_star[0])


@for_each_release
def test_a_stopped_study_goes_on(release, stored, nlap):
    outcome = nlap("evaluate", "resume=studies/stopped")
    assert outcome.status == 0, outcome.err
    resumed = pd.read_csv("studies/stopped/phase_transition.csv")
    whole = pd.read_csv("studies/whole/phase_transition.csv")
    pd.testing.assert_frame_equal(resumed, whole, atol=1e-4)
