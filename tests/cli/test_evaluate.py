"""`nlap evaluate`, on the real configs made small."""

import math
from pathlib import Path

import pandas as pd
import pytest
import torch
from command_line import succeed

import nlap_torch as nl
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.evaluation import STUDIES

PHASE_TRANSITION = ("evaluate", "source=paper_tanh", "study=phase_transition")
SMALL_STUDIES = """
size.spectrum_n=60 size.trials=4 size.detection_n=[30,50] size.detection_trials=8 size.depth_n=50
size.depth_trials=4 study.summary.trials=20 study.summary.large_n=120 study.summary.large_trials=8
study.phase_transition.n=50 study.dense.n=50 study.methods.samples=100 study.methods.epochs=1
study.heatmap.points=4 study.depth.depths=[2] study.transform.n=60 study.transform.trials=3
study.two_mode.rows=60 study.two_mode.columns=30 study.two_mode.trials=2 study.two_mode.points=3
"""


def test_with_no_source_and_no_run_the_papers_sigma_is_used():
    out = succeed("evaluate", "study=phase_transition", "study.n=30", "study.betas=[1]")
    assert "using paper_tanh" in out


@pytest.mark.slow
def test_every_study_and_the_report(tanh):
    source = "<i>.json"  # A name that the page must escape.
    nl.save_sigma(nl.deepen(tanh, 2, 1.0), source)
    overrides = [f"source={source}", "study=all", *SMALL_STUDIES.split()]
    succeed("evaluate", *overrides, "hydra.run.dir=all")

    page = Path("all/report.html").read_text()
    studies = set(STUDIES) - {"sweep", "features", "calibration"}
    for study in studies:
        assert not pd.read_csv(f"all/{study}.csv").empty
        assert f'id="{study}"' in page
    assert page.count("data:image/png") == len(studies)
    assert "&lt;i&gt;.json" in page
    assert "&lt;NA&gt;" not in page

    transfer = pd.read_csv("all/transfer.csv")
    of_tanh = transfer[transfer.sigma.str.startswith("tanh")]
    assert of_tanh.beta_star.round(3).tolist() == [0.755, 0.673, 0.767, 0.662]


@pytest.mark.slow
def test_a_stopped_study_resumes(nlap, monkeypatch):
    command = [*PHASE_TRANSITION, "study.n=40", "study.betas=[0,1,2]"]
    succeed(*command, "hydra.run.dir=whole")

    solve = StudyContext.top
    solves = 0

    def interrupt_the_fifth_solve(*arguments):
        nonlocal solves
        solves += 1
        if solves == 5:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(StudyContext, "top", interrupt_the_fifth_solve)
    assert "nlap evaluate resume=stopped" in nlap(*command, "hydra.run.dir=stopped").err
    succeed("evaluate", "resume=stopped")
    assert solves == 7  # Two at each β, and only the interrupted one is repeated.
    resumed = Path("stopped/phase_transition.csv").read_text()
    assert resumed == Path("whole/phase_transition.csv").read_text()


@pytest.mark.slow
def test_planted_cliques_match_the_authors_logs(shared, monkeypatch):
    reference = pd.read_csv(shared("reference/planted_clique_n2000.csv")).set_index("beta")
    plant = nl.PlantedClique.plant

    def with_their_diagonal(self, block, x, beta, n):
        return plant(self, block, x, beta, n) + torch.diag_embed((x > 0) * 2 / n**0.5)

    monkeypatch.setattr(nl.PlantedClique, "plant", with_their_diagonal)
    trials = 24
    overrides = ["ensemble=clique", f"study.trials={trials}", "study.betas=[0,0.9,1.5]"]
    succeed(*PHASE_TRANSITION, *overrides, "hydra.run.dir=out")

    table = pd.read_csv("out/phase_transition.csv")
    assert len(table) == 6
    for ours in table.to_dict("records"):
        theirs = reference.loc[ours["beta"]]
        algorithm = "direct" if ours["algorithm"] == "direct" else "tanh"
        for quantity in ("eigenvalue", "overlap_squared"):
            expected = theirs[f"{algorithm}_{quantity}_mean"]
            standard_error = theirs[f"{algorithm}_{quantity}_sd"] / math.sqrt(trials)
            assert ours[f"{quantity}_mean"] == pytest.approx(expected, abs=3.5 * standard_error)
