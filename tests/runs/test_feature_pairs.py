"""Wherever two features meet, every way to a model gives the same logits and the same β*."""

import itertools
import json
import random
import re

import numpy as np
import pandas as pd
import pytest
import torch
from command_line import succeed
from own_data import labelled, save_folder, save_stack, trainer
from quick_cases import quick_first
from scipy.special import expit
from torch.utils.data import DataLoader

import nlap_torch as nl
from nlap_torch.data.sources import Split

FEATURES = {
    "source": ["fixed", "fresh", "dataset", "stack", "sizes", "folder"],
    "transform": ["none", "learned", "likelihood"],
    "field": ["degrees", "layers", "network"],
    "eigenvalues": [1, 3],
    "modes": [1, 2],
    "objective": ["bce", "recovery"],
    "family": ["mlp", "tanh", "step"],
    "precision": ["32-true", "64-true"],
}
SAMPLES = 80
CHECKPOINT = "run/checkpoints/last.ckpt"
SPLIT = (0.6, 0.2, 0.2)
SMALL_STUDY = ["study.n=16", "study.large_n=20", "study.trials=4", "study.large_trials=4"]


def pairs_in(case):
    return set(itertools.combinations(case.items(), 2))


def cases_with_every_pair():
    """Greedily, from a seeded order. A folder has no signals to recover."""
    every = [dict(zip(FEATURES, row, strict=True)) for row in itertools.product(*FEATURES.values())]
    every = [
        case for case in every if (case["source"], case["objective"]) != ("folder", "recovery")
    ]
    random.Random(0).shuffle(every)
    pairs = [pairs_in(case) for case in every]
    missing = set().union(*pairs)
    while missing:
        best = max(range(len(every)), key=lambda place: len(pairs[place] & missing))
        missing -= pairs[best]
        yield every[best]


def own_items(case, seed):
    """In noise with heavy tails if there is a transform, so that Gaussian noise cannot pass."""
    noise = "gaussian" if case["transform"] == "none" else "student"
    sizes = [16 + index % 7 for index in range(SAMPLES)]
    if case["source"] not in ("sizes", "folder"):
        sizes = [16] * SAMPLES
    if case["modes"] == 1:
        return labelled(sizes, nl.PlantedSubmatrix(noise), seed=seed)
    return labelled([(size, 18) for size in sizes], nl.Bicluster(noise), seed=seed)


def train(case, folder):
    """The result, and the run's data."""
    data = {"split": SPLIT, "batch_size": 16}
    dataset = None
    ensemble = {"model": "submatrix" if case["modes"] == 1 else "bicluster"}
    if case["source"] in ("fixed", "fresh"):
        drawn = {"n": 16, "beta": 2.0, "samples": SAMPLES, "fresh": case["source"] == "fresh"}
        data |= drawn | ({"columns": 18} if case["modes"] == 2 else {})
        ensemble["noise"] = "laplace"
        kind = nl.PlantedSubmatrix if case["modes"] == 1 else nl.Bicluster
        module = nl.MatrixData(kind("laplace"), **data)
    else:
        dataset = own_items(case, seed=0)
        module = nl.MatrixData(dataset, **data)
        if case["source"] == "stack":
            dataset = save_stack(folder / "data.npz", dataset)
        if case["source"] == "folder":
            dataset = save_folder(folder / "data", dataset)
    result = nl.train(
        folder / "run",
        dataset,
        data=data,
        ensemble=ensemble,
        transform=case["transform"],
        depth=2 if case["field"] == "layers" else 1,
        field="network" if case["field"] == "network" else "degrees",
        model={"eigenvalues": case["eigenvalues"]},
        objective=case["objective"],
        sigma={"family": case["family"]},
        trainer={"max_epochs": 1, "precision": case["precision"], "logger": False},
        progress=False,
    )
    return result, module


def new_matrices(case, data):
    if case["source"] in ("fixed", "fresh"):
        return list(data.source.batch(Split.TEST, 0, 0).matrix.double())
    return [torch.from_numpy(matrix) for matrix, *_ in own_items(case, seed=1)[:12]]


CASES = quick_first(cases_with_every_pair(), quick=2)


def assert_one_threshold(case, result, learner, data, matrices):
    threshold = result["beta_star"]
    if case["transform"] != "none" and case["source"] not in ("fixed", "fresh"):
        assert result["beta_star_floor"] is None  # A fitted noise has none.
    else:
        assert threshold >= result["beta_star_floor"]
    assert result["logged"]["beta_star"] == pytest.approx(threshold, abs=1e-6)

    for source in ("run/sigma.json", CHECKPOINT):
        assert nl.beta_star(nl.load_sigma(source)) == pytest.approx(threshold, abs=1e-9)
    out = succeed("evaluate", "source=run", *SMALL_STUDY, "progress=false", "hydra.run.dir=study")
    assert float(re.search(r"β\* = ([\d.]+)", out)[1]) == pytest.approx(threshold, abs=1e-4)
    assert result["beta_star_for"] in out

    # The checkpoint on the run's own test split, and under a loader that tells it nothing.
    (tested,) = trainer().test(learner, data, verbose=False)
    assert tested["beta_star"] == pytest.approx(threshold, abs=1e-6)
    if case["objective"] == "bce":
        loader = DataLoader([(matrix, 1) for matrix in matrices[:2]])
        (tested,) = trainer().test(learner, loader, verbose=False)
        assert tested["beta_star"] == pytest.approx(threshold, abs=1e-6)


@pytest.mark.filterwarnings("error::nlap_torch.NumericalWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case.values())))
def test_every_way_to_the_model_agrees(case, nlap, tmp_path):
    result, data = train(case, tmp_path)
    sigma = nl.load_sigma("run/sigma.json")
    learner = nl.SigmaLearner.load_from_checkpoint(CHECKPOINT)
    matrices = new_matrices(case, data)
    if case["field"] == "network":
        assert result["beta_star"] is None
        assert "beta_star" not in result["logged"]
    else:
        assert_one_threshold(case, result, learner, data, matrices)
    (tested,) = trainer().test(learner, data, verbose=False)
    assert tested["test/accuracy"] == result["monotonization"]["test_accuracy_before"]

    logits = learner(matrices).detach().numpy()
    predicted = trainer().predict(learner, nl.MatrixData(matrices, batch_size=5))
    np.testing.assert_allclose(torch.cat(predicted), logits, atol=1e-3)

    save_folder(tmp_path / "new", [(matrix.numpy(), 0) for matrix in matrices])
    nl.save_sigma(sigma, "copy/sigma.json")
    tables = []
    for source in ("run", CHECKPOINT, "copy/sigma.json"):
        succeed("predict", source, "new", "-o", "scores.csv")
        tables.append(pd.read_csv("scores.csv"))
        pd.testing.assert_frame_equal(tables[-1], tables[0], atol=1e-9)
    # The saved σ differs from the learned one by what it took to make it monotone.
    moved = result["monotonization"]["sigma_moved_max"] + 1e-3
    slope = json.loads((tmp_path / "run/sigma.json").read_text())["fitted"]["readout"]["slope"]
    np.testing.assert_allclose(
        tables[0].logit, logits, atol=3 * np.abs(slope).sum() * 22**0.5 * moved
    )
    np.testing.assert_allclose(tables[0].probability, expit(tables[0].logit))

    compress = result["settings"]["model"]["compress"]
    for matrix, eigenvalue in zip(matrices[:3], tables[0].eigenvalue, strict=False):
        pair = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma), "eigvalsh", compress=compress)
        assert pair.value.item() == pytest.approx(eigenvalue, abs=1e-6)
