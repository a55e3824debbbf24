"""Runs, predictions and studies on a GPU, against the same on the CPU."""

import pytest
from device_cases import PREDICTIONS, STUDIES, assert_same_table, evaluated, predicted, train_for

import nlap_torch as nl

pytestmark = pytest.mark.gpu

SMALL = {"n": 36, "beta": 1.8, "samples": 600, "batch_size": 50}
RUNS = {
    "lanczos": {"solver": "lanczos"},
    "recovery": {"solver": "fused", "objective": "recovery"},
    "two modes": {"solver": "fused", "ensemble": {"model": "bicluster"}, "transform": "learned"},
}


def train(folder, accelerator, **settings):
    trainer = {"max_epochs": 2, "accelerator": accelerator}
    return nl.train(folder, trainer=trainer, progress=False, **{"data": SMALL} | settings)


@pytest.mark.parametrize("run", RUNS)
def test_a_run(run, gpu):
    found = train("gpu", gpu, **RUNS[run])
    expected = train("host", "cpu", **RUNS[run] | {"solver": "eigvalsh"})
    assert found["test_loss"] == pytest.approx(expected["test_loss"], abs=5e-3)


def test_matrices_that_the_device_draws(gpu):
    assert train("gpu", gpu, data=SMALL | {"fresh": True})["test_auc"] > 0.9


# The sparse graphs are not in the units of the run.
@pytest.mark.filterwarnings("ignore:.*another scale")
@pytest.mark.parametrize("case", PREDICTIONS)
def test_predict(case, gpu):
    arguments = train_for(case)
    expected = predicted(*arguments, "--device", "cpu")
    assert_same_table(predicted(*arguments, "--device", gpu), expected, tolerance=1e-6)


@pytest.mark.parametrize("study", STUDIES)
def test_a_study(study, gpu):
    assert_same_table(evaluated(study, "auto"), evaluated(study, "cpu"), tolerance=1e-3)
