"""Stratified splits, groups, folds and a test set of its own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_data import labelled, save_folder, save_stack

import nlap_torch as nl
from nlap_torch.data.sources import Batching, Split
from nlap_torch.data.splits import stratified

SEEDS = st.integers(0, 1000)
BRIEFLY = {"trainer": {"max_epochs": 1}, "sigma": "tanh", "progress": False}


def some_labels(zeros, ones, seed):
    return np.random.default_rng(seed).permutation([0] * zeros + [1] * ones)


@given(st.integers(20, 300), st.integers(3, 300), SEEDS)
def test_each_split_has_its_share_whichever_class_is_1(zeros, ones, seed):
    labels = some_labels(zeros, ones, seed)
    splits = stratified(labels, None, Batching(None, None, seed))
    swapped = stratified(1 - labels, None, Batching(None, None, seed))
    assert sorted(np.concatenate(list(splits.values()))) == list(range(len(labels)))
    for split, indices in splits.items():
        assert 0 < labels[indices].sum() < len(indices)
        assert abs(labels[indices].sum() - labels.mean() * len(indices)) < 1.5
        assert indices.tolist() == swapped[split].tolist()


@pytest.mark.parametrize(("samples", "sizes"), [(100, [60, 20, 20]), (8000, [6000, 400, 1600])])
def test_the_default_suits_the_size(samples, sizes):
    splits = stratified(np.arange(samples) % 2, None, Batching(None, None, 0))
    assert [len(splits[split]) for split in Split] == sizes


@given(st.integers(2, 6), st.integers(12, 60), st.booleans(), SEEDS)
def test_the_folds_tests_cover_the_set_once_and_split_no_group(folds, count, grouped, seed):
    labels = some_labels(70, 50, seed)
    groups = np.random.default_rng(seed).integers(count, size=120) if grouped else None
    tests = []
    for fold in range(folds):
        splits = stratified(labels, groups, Batching(None, None, seed, folds, fold))
        tests += splits[Split.TEST].tolist()
        assert all(map(len, splits.values()))
        if grouped:
            assert sum(len(set(groups[indices])) for indices in splits.values()) == len(set(groups))
        else:
            assert abs(labels[splits[Split.TEST]].sum() - 50 / folds) < 1.5
    assert sorted(tests) == list(range(120))


def test_a_class_that_is_too_rare_is_named(tmp_path):
    items = [(matrix, int(place < 2)) for place, (matrix, *_) in enumerate(labelled([8] * 30))]
    with pytest.warns(nl.SettingWarning, match=r"validation split has one class.*2 of the 30"):
        assert "test_auc" in nl.train(tmp_path / "two", items, **BRIEFLY)
    with pytest.raises(nl.NlapError, match="both labels"):
        nl.train(tmp_path / "none", items[2:], **BRIEFLY)


def test_a_test_set_of_its_own(tmp_path):
    held_out = labelled([12] * 14, seed=1)
    data = {"test_path": save_stack(tmp_path / "test.npz", held_out)}
    folder = save_folder(tmp_path / "train", labelled([12] * 20))
    result = nl.train(tmp_path / "run", folder, data=data, **BRIEFLY)
    logits = nl.load_classifier(tmp_path / "run")([matrix for matrix, *_ in held_out]).numpy()
    loss = np.logaddexp(0, logits * (1 - 2 * (np.arange(14) % 2))).mean()
    assert result["split_sizes"] == [15, 5, 14]
    assert result["test_loss"] == pytest.approx(loss, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data.folds=5"], "your own matrices"),
        (["data.path=set.npz", "data.fold=1"], "data.folds"),
        (["data.path=set.npz", "data.folds=3", "data.fold=3"], "fold from 0"),
        (["data.path=set.npz", "data.groups=site"], "no one vector 'site'"),
        (["data.path=set.npz", "data.test_path=set.npz"], "of its own"),
    ],
)
def test_a_setting_that_cannot_act_is_refused(arguments, message, refused, tmp_path):
    save_stack(tmp_path / "set.npz", labelled([6] * 10))
    assert message in refused("train", *arguments)


@pytest.mark.slow
def test_a_sweep_over_folds_gives_their_mean_and_spread(nlap, tmp_path):
    save_stack(tmp_path / "set.npz", labelled([10] * 60, beta=1.2))
    folds = ["-m", "data.path=set.npz", "data.folds=3", "data.fold=0,1,2", "sigma=tanh"]
    outcome = nlap("train", *folds, "trainer.max_epochs=1", "hydra.sweep.dir=cv")
    assert outcome.status == 0, outcome.err
    areas = [pd.read_json(f"cv/{fold}/result.json", typ="series").test_auc for fold in range(3)]
    (row,) = pd.read_csv("cv/sweep_settings.csv").itertuples()
    assert (row.test_auc_mean, row.test_auc_sd) == pytest.approx(
        (np.mean(areas), np.std(areas, ddof=1))
    )


def test_a_test_set_that_was_trained_on_is_noticed(tmp_path):
    items = labelled([8] * 20)
    folder = save_folder(tmp_path / "train", items)
    with pytest.warns(nl.NumericalWarning, match="6 of the 6 matrices"):
        nl.MatrixData(folder, test_path=save_stack(tmp_path / "test.npz", items[:6])).source  # noqa: B018
    with pytest.raises(nl.NlapError, match="lies in"):
        nl.MatrixData(folder, test_path=save_folder(folder / "test", items))
