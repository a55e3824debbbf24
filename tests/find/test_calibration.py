"""The quick part of `study=calibration`: inputs with no block raise few alarms."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from quick_cases import quick_first
from scipy.stats import binom

import nlap_torch as nl
from nlap_torch.studies.calibration import Options, alarms
from nlap_torch.studies.null_inputs import GRID
from nlap_torch.studies.null_inputs.parts import Case
from nlap_torch.studies.shuffled_files import cases_of

OPTIONS = Options(runs=1, simulations=19, blocks="all", files=[], only=[])
BY_KIND = defaultdict(list)
for case in GRID:
    BY_KIND[case.kind].append(case)


def assert_calibrated(cases, runs):
    """Each case, and all of them together, may fail by chance once in a thousand seeds."""
    sigma = nl.load_sigma("paper_tanh")
    totals = {
        case.title: np.sum(
            [alarms(case, sigma, OPTIONS, seed=0, run=run) for run in range(runs)], 0
        )
        for case in cases
    }
    most_in_a_case = binom.isf(0.001 / len(cases), runs, 0.05)
    assert {title: total for title, total in totals.items() if total.max() > most_in_a_case} == {}
    assert sum(totals.values()).max() <= binom.isf(0.001, runs * len(cases), 0.05)


@pytest.mark.parametrize(
    "title",
    quick_first(
        [
            "presence: very uneven degrees, density 0.7",
            "table: zero rows",
            "correlations: rare events",
            "counts: Poisson",
        ]
    ),
)
def test_the_hardest_inputs(title):
    assert_calibrated([case for case in GRID if case.title == title], runs=6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", BY_KIND)
def test_every_case_of_the_grid(kind):
    assert_calibrated(BY_KIND[kind], runs=10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["danube.spe.txt", "DoubsSpe.csv"])
def test_shuffles_of_public_tables(name, shared):
    assert_calibrated(list(cases_of(str(shared(f"tables/public/{name}")))), runs=10)


def test_a_block_does_raise_the_alarms(planted_table):
    case = Case(
        "table", "planted", lambda rng: planted_table((60, 20), rows=12, columns=6, shift=3)
    )
    assert alarms(case, nl.load_sigma("paper_tanh"), OPTIONS, seed=0, run=0) == (True, True)


@pytest.mark.slow
def test_the_study_shuffles_a_users_file(nlap, tmp_path):
    counts = np.random.default_rng(0).poisson(0.4, (40, 15))
    counts[:10, :5] += 9
    np.savetxt(tmp_path / "own.txt", counts, fmt="%d")
    settings = ["study.runs=2", f"study.files=[{tmp_path / 'own.txt'}]", "study.only=[own.txt]"]
    nlap("evaluate", "source=zero", "study=calibration", f"hydra.run.dir={tmp_path}/out", *settings)
    table = pd.read_csv(tmp_path / "out/calibration.csv")
    assert table.input.tolist() == ["own.txt, within rows", "own.txt, rewired"]
    assert table.block.tolist() == [0, 0]


def test_the_study_refuses_a_case_that_it_lacks(refused, tmp_path):
    settings = ["study.only=[tabel]", "progress=false", f"hydra.run.dir={tmp_path}"]
    assert "'tabel'" in refused("evaluate", "source=zero", "study=calibration", *settings)
