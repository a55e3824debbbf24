"""What a run reports is true of the model that it saves, and of the data as it is now."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from command_line import SHORT_RUN, result_of, succeed
from filelock import FileLock
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from own_data import labelled, save_stack
from quick_cases import quick_first
from scipy.optimize import minimize
from scipy.special import expit, ndtr
from scipy.stats import mannwhitneyu

import nlap_torch as nl
from nlap_torch.data.sources import Split
from nlap_torch.metrics import auc_interval, is_clearly_worse
from nlap_torch.runs.recipes import GROUPS, config_folder, with_names_expanded
from nlap_torch.runs.settings import RunSettings
from nlap_torch.sigma.feature_names import columns_for
from nlap_torch.training.logistic import fit_logistic

BRIEFLY = {"trainer": {"max_epochs": 2}, "sigma": "tanh", "progress": False}


def area(logits, labels):
    planted, null = logits[labels == 1], logits[labels == 0]
    return mannwhitneyu(planted, null).statistic / (len(planted) * len(null))


def in_split(items, split):
    indices = nl.MatrixData(items, split=None).source.indices[split]
    return [items[at][0] for at in indices], np.array([items[at][1] for at in indices])


def falling():
    """A σ that is far from monotone."""
    return nl.Table([-3.0, 0.0, 3.0], [2.0, 0.0, 0.0])


def with_a_weak_row(count, n=16):
    """Label 1 lowers one degree. A σ that falls sees that, and a rising one does not."""
    items = []
    for matrix, label, _ in labelled([n] * count, beta=0, centre=0, deviation=1):
        matrix[0, 1:] -= 0.9 * label
        matrix[1:, 0] -= 0.9 * label
        items.append((matrix, label))
    return items


def test_the_logistic_fit_is_the_minimum():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(300, 2)) * [1, 1000] + [5, 1e6]
    standard = (inputs - inputs.mean(0)) / inputs.std(0)
    labels = (rng.random(300) < expit(standard @ [1, -2] - 1)).astype(float)

    def loss(weights):
        logits = standard @ weights[:2] + weights[2]
        return np.sum(np.logaddexp(0, logits) - labels * logits) + 0.05 * weights[:2] @ weights[:2]

    best = minimize(loss, np.zeros(3), method="Powell", tol=1e-12).x
    logits = fit_logistic(inputs, labels).logits(inputs)
    np.testing.assert_allclose(logits, standard @ best[:2] + best[2], atol=1e-3)


@pytest.mark.parametrize(("nulls", "planteds", "shift"), [(50, 50, 1), (40, 5, 1), (15, 15, 3)])
def test_the_interval_covers_the_true_auc(nulls, planteds, shift):
    rng = np.random.default_rng(0)
    draws = [(rng.normal(size=nulls), rng.normal(shift, size=planteds)) for _ in range(300)]
    low, high = np.array([auc_interval(*draw) for draw in draws]).T
    truth = ndtr(shift / 2**0.5)
    assert np.mean((low <= truth) & (truth <= high)) > 0.92
    assert np.mean(high - low) < 1.5 / min(nulls, planteds) ** 0.5


def test_equally_good_scores_are_seldom_called_worse():
    rng = np.random.default_rng(0)
    planted = np.arange(100) < 50
    pairs = planted + rng.normal(size=(300, 2, 100))
    assert np.mean([is_clearly_worse(*pair, planted) for pair in pairs]) < 0.07
    assert is_clearly_worse(pairs[0, 0], 9 * planted + pairs[0, 1], planted)


@pytest.mark.parametrize("select", quick_first(["last", "best"]))
def test_every_figure_is_that_of_the_saved_model(select, tmp_path):
    items = labelled([12, 14, 16] * 40, beta=1.3)
    result = nl.train(tmp_path, items, model={"select": select}, **BRIEFLY)
    saved = [nl.load_classifier(tmp_path), nl.SigmaLearner.load_from_checkpoint(tmp_path)]
    for name, split in (("val", Split.VALIDATION), ("test", Split.TEST)):
        matrices, labels = in_split(items, split)
        logits, of_learner = (model(matrices).detach().numpy() for model in saved)
        loss = np.logaddexp(0, logits * (1 - 2 * labels)).mean()
        assert result[f"{name}_loss"] == pytest.approx(loss, abs=1e-4)
        assert result[f"{name}_auc"] == pytest.approx(area(logits, labels))
        np.testing.assert_allclose(of_learner, logits, atol=0.02)
    if select == "last":
        assert result["logged"]["val/loss"] == pytest.approx(result["val_loss"], abs=1e-4)


def test_the_mean_probability_is_the_share_of_the_class(tmp_path):
    items = [item for at, item in enumerate(labelled([10] * 400, beta=1)) if at % 2 == 0 or at < 20]
    nl.train(tmp_path, items, **BRIEFLY)
    matrices, labels = in_split(items, Split.TRAIN)
    probabilities = nl.load_classifier(tmp_path)(matrices).sigmoid()
    assert probabilities.mean().item() == pytest.approx(labels.mean(), abs=1e-4)


def test_meaningless_labels_give_a_half_and_the_summary_says_so(nlap, tmp_path):
    save_stack(tmp_path / "set.npz", labelled([8] * 600, beta=0))
    out = succeed("train", "data.path=set.npz", "trainer.max_epochs=2", "hydra.run.dir=run")
    assert result_of("run")["test_loss"] == pytest.approx(np.log(2), abs=0.04)
    assert "nothing was learned" in out
    assert out.index("Baselines") < out.index("β*")


def test_it_does_not_matter_which_class_is_1(tmp_path):
    items = labelled([16] * 300, beta=1.5)
    results = [nl.train(tmp_path / one, items, data={"positive": one}, **BRIEFLY) for one in "01"]
    assert results[0]["test_auc"] == pytest.approx(results[1]["test_auc"], abs=1e-3)
    assert results[0]["readout"]["alpha"] < 0 < results[1]["readout"]["alpha"]


def test_the_baselines_are_what_they_say(tmp_path):
    items = labelled([10] * 200, beta=1.6, centre=0, deviation=10**-0.5)
    result = nl.train(tmp_path, items, data={"standardize": False}, **BRIEFLY)
    matrices, labels = in_split(items, Split.TEST)
    baselines = result["baselines"]
    assert baselines["constant"] == pytest.approx({"test_auc": 0.5, "test_loss": np.log(2)})
    top = np.linalg.eigvalsh(matrices)[:, -1]
    assert baselines["pca"]["test_auc"] == pytest.approx(area(top, labels))
    assert baselines["degrees"]["test_auc"] > 0.7
    low, high = result["test_auc_interval"]
    assert low < result["test_auc"] <= high


@pytest.mark.parametrize("clip", quick_first([True, False]))
def test_monotonizing_warns_of_its_cost_and_can_be_left_out(clip, tmp_path):
    items = with_a_weak_row(400)
    settings = {"model": {"clip": clip, "grid": 0}, "trainer": {"max_epochs": 1}, "progress": False}
    with pytest.warns(nl.NumericalWarning, match=r"monotonize.method=none"):
        monotone = nl.train(tmp_path / "a", items, sigma=falling(), **settings)
    kept = nl.train(
        tmp_path / "b", items, sigma=falling(), monotonize={"method": "none"}, **settings
    )
    assert kept["test_auc"] == pytest.approx(
        monotone["monotonization"]["test_auc_before"], abs=0.01
    )
    assert kept["test_auc"] > monotone["test_auc"] + 0.05
    assert kept["beta_star"] is None
    assert "monotone" in kept["beta_star_standing"]
    assert nl.load_sigma(tmp_path / "b")(torch.tensor([-2.0, 0.0])).diff() < -0.5


def test_a_sigma_that_is_monotone_anyway_keeps_its_threshold(small, tmp_path):
    result = nl.train(tmp_path, **small(1, sigma="tanh", monotonize={"method": "none"}))
    assert result["beta_star"] == pytest.approx(nl.beta_star(nl.load_sigma(tmp_path)))


def test_the_papers_readout_is_only_learned(small, tmp_path):
    nl.train(tmp_path, **small(1, sigma="tanh", model={"readout": "linear"}))
    weights = torch.load(tmp_path / "checkpoints/last.ckpt")["state_dict"]["model.readout.weights"]
    readout = json.loads((tmp_path / "sigma.json").read_text())["fitted"]["readout"]
    assert [readout["slope"], readout["bias"]] == weights.tolist()


@pytest.mark.parametrize("change", ["label", "entry", "signal"])
def test_a_changed_dataset_gets_no_stale_result(change, tmp_path):
    items = labelled([6] * 20)
    first = nl.train(tmp_path, items, **BRIEFLY)
    assert nl.train(tmp_path, labelled([6] * 20), **BRIEFLY) == first
    matrix, label, signal = items[9]
    matrix[3, 3] += change == "entry"
    items[9] = (matrix, label - (change == "label"), signal + (change == "signal"))
    with pytest.raises(nl.NlapError, match="another Dataset"):
        nl.train(tmp_path, items, **BRIEFLY)


@pytest.mark.slow
def test_a_file_that_changed_in_its_middle_is_noticed(tmp_path):
    np.save(tmp_path / "y.npy", np.arange(20) % 2)
    np.save(tmp_path / "x.npy", [matrix for matrix, *_ in labelled([500] * 20)])
    settings = {"data": {"labels": tmp_path / "y.npy"}, **BRIEFLY}
    nl.train(tmp_path / "run", tmp_path / "x.npy", **settings)
    np.load(tmp_path / "x.npy", mmap_mode="r+")[10, 0, 0] += 1
    with pytest.raises(nl.NlapError, match="other data"):
        nl.train(tmp_path / "run", tmp_path / "x.npy", **settings)


def test_a_folder_takes_one_run_at_a_time(small, tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(nl.NlapError, match="Another run"):
        nl.train(tmp_path, **small(1))
    assert not (tmp_path / "result.json").exists()


@pytest.mark.parametrize("damage", quick_first([Path.unlink, lambda path: path.write_text("{")]))
def test_repeating_a_run_mends_its_sigma(damage, small, tmp_path):
    first = nl.train(tmp_path, **small(2))
    sigma = (tmp_path / "sigma.json").read_text()
    damage(tmp_path / "sigma.json")
    again = nl.train(tmp_path, **small(2))
    assert (tmp_path / "sigma.json").read_text() == sigma
    assert [again[key] for key in ("epochs", "logged")] == [2, first["logged"]]


def test_a_dense_signal_has_the_dense_threshold(tmp_path):
    ensemble = {"model": "sparse_pca", "eta": "half_normal", "density": 1.0}
    result = nl.train(tmp_path, ensemble=ensemble, method="closed_form")
    dense = nl.dense_beta_star(nl.load_sigma(tmp_path), "half_normal")
    assert result["beta_star"] == pytest.approx(dense, abs=1e-4)
    assert result["beta_star_standing"].startswith("predicted")
    assert "sparse" not in result["beta_star_for"]


def test_a_relative_path_survives_hydras_chdir(nlap, tmp_path):
    save_stack(tmp_path / "set.npz", labelled([6] * 20))
    succeed("train", "data.path=set.npz", "hydra.job.chdir=true", "trainer.max_epochs=1")


@pytest.mark.parametrize(
    ("argument", "message"),
    [("+trainer.max_time=00:00:00:00", "max_time"), ("sigma.width=200000", "Lower sigma.width")],
)
def test_impossible_sizes_are_refused(argument, message, refused):
    assert message in refused("train", *SHORT_RUN, argument)


def test_features_are_matched_in_any_case():
    assert columns_for(["age", "size"], ["Size", "id", "AGE"], 3) == [2, 0]
    assert columns_for(["a", "A"], ["A", "a"], 2) == [1, 0]


def test_a_name_in_python_is_the_option_of_the_command_line():
    files = [path for group in GROUPS for path in (config_folder() / group).glob("*.yaml")]
    choices = [{path.parent.name: path.stem} for path in files]
    choices += [{"experiment": "features", "sigma": "tanh"}, {"method": "grid", "sigma": "step"}]
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        for chosen in choices:
            config = compose("train", [f"{group}={name}" for group, name in chosen.items()])
            composed = OmegaConf.to_container(config)
            del composed["metric"], composed["figure_format"]
            expected = RunSettings.parse(composed)
            ours = RunSettings.parse(with_names_expanded(chosen))
            assert ours.max_epochs == expected.max_epochs
            assert ours.model_dump(exclude="trainer") == expected.model_dump(exclude="trainer")
    with pytest.raises(nl.NlapError, match=r"experiment must be one of .*quick"):
        nl.train("nowhere", experiment="quikc")
