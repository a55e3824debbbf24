"""A study resumes from the journal of an earlier release.

`da5af34/` holds the journal and the table which that release wrote for each of `SMALL`. A journal
stores its numbers by their place alone, so a study that reordered them would resume wrongly.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import succeed

import nlap_torch as nl
from nlap_torch.errors import NlapError
from nlap_torch.files import read_json
from nlap_torch.studies.journal import Journal

RELEASED = Path(__file__).parent / "da5af34"
SMALL = {
    "summary": "n=20 trials=4 large_n=30 large_trials=4",
    "spectrum": "n=10 betas=[1] bins=2",
    "phase_transition": "n=30 trials=2 betas=[1.5]",
    "detection": "sizes=[30] trials=4",
    "dense": "n=30 trials=2 betas=[1.5]",
    "depth": "n=30 trials=2 depths=[2] scenarios=[corrupted_rows]",
    "warm_start": "n=30 trials=2 betas=[1.5] steps=2",
    "prior": "n=30 trials=2 accuracies=[0,1]",
    "transform": "n=30 trials=2 betas=[1.5] noises=[gaussian]",
    "two_mode": "rows=30 columns=20 points=2 trials=1",
}
# The matrices are float32, and processors round differently.
TOLERANCE = 1e-3


def evaluate(study, folder):
    options = [f"study.{option}" for option in SMALL[study].split()]
    setting = ["source=paper_tanh", "device=cpu", "solver=eigvalsh", "progress=false"]
    succeed("evaluate", f"study={study}", *options, *setting, f"hydra.run.dir={folder}")


def read_journal(folder, study):
    return read_json(folder / f"{study}.json", newest_format=1)


def assert_table_is_the_releases(folder, study):
    table = pd.read_csv(folder / f"{study}.csv")
    pd.testing.assert_frame_equal(table, pd.read_csv(RELEASED / f"{study}.csv"), atol=TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("study", SMALL)
def test_a_study_stores_what_the_release_stored(study, tmp_path):
    evaluate(study, tmp_path)
    ours = read_journal(tmp_path, study)
    released = read_journal(RELEASED, study)
    assert ours["settings"] == released["settings"]
    assert ours["values"].keys() == released["values"].keys()
    for simulation, rows in released["values"].items():
        np.testing.assert_allclose(ours["values"][simulation], rows, atol=TOLERANCE)
    assert_table_is_the_releases(tmp_path, study)


def test_what_the_release_measured_is_not_measured_again(tmp_path, monkeypatch):
    shutil.copy(RELEASED / "detection.json", tmp_path)
    monkeypatch.setattr(nl.Ensemble, "sample", lambda *_, **__: pytest.fail("A matrix was drawn."))
    evaluate("detection", tmp_path)
    assert_table_is_the_releases(tmp_path, "detection")


def test_a_journal_with_other_settings_is_refused(tmp_path):
    path = tmp_path / "study.json"
    Journal(path, {"n": 10}).save()
    with pytest.raises(NlapError, match="other settings"):
        Journal(path, {"n": 20})
