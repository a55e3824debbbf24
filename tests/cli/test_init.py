"""`init=`: which family is then trained, and that the record names it."""

import pytest
from command_line import SHORT_RUN, result_of, succeed

import nlap_torch as nl


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A run of an MLP with fewer layers than the default."""
    folder = tmp_path_factory.mktemp("first")
    succeed("train", *SHORT_RUN, "sigma.layers=3", f"hydra.run.dir={folder}")
    return folder


def assert_trained_family(folder, family):
    assert nl.load_sigma(f"{folder}/sigma_learned.json").family == family
    assert result_of(folder)["settings"]["sigma"]["family"] == family


@pytest.mark.slow
def test_init_from_a_run_keeps_its_family_and_shape(first):
    succeed("train", *SHORT_RUN, f"init={first}", "hydra.run.dir=further")
    assert_trained_family("further", "mlp")
    assert result_of("further")["settings"]["sigma"]["layers"] == 3


def test_init_from_a_name_keeps_its_family():
    succeed("train", *SHORT_RUN, "init=paper_tanh", "hydra.run.dir=further")
    assert_trained_family("further", "tanh")


@pytest.mark.slow
def test_a_family_asked_for_beside_init_starts_from_a_fit_to_it(first):
    succeed("train", "-m", *SHORT_RUN, f"init={first}", "sigma=mlp,tanh", "hydra.sweep.dir=both")
    assert_trained_family("both/0", "mlp")
    assert_trained_family("both/1", "tanh")
    expected = result_of(first)["beta_star"]
    assert result_of("both/1")["beta_star"] == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("typed", "has_transform"), [([], True), (["transform=none"], False)])
def test_inits_transform_is_kept_unless_none_is_typed(typed, has_transform, nlap):
    succeed("train", "method=closed_form", "transform=likelihood", "hydra.run.dir=start")
    succeed("train", *SHORT_RUN, "init=start", "sigma=tanh", *typed, "hydra.run.dir=further")
    assert ("gain" in result_of("further")) == has_transform
    assert (nl.load_sigma("further").family == "transformed") == has_transform
