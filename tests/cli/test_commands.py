"""`nlap train` and `nlap evaluate`, on the real configs made small."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

import nlap_torch as nl
from nlap_torch.cli import check
from nlap_torch.runs.settings import TRAINER_DEFAULTS, RunSettings
from nlap_torch.spectral.solvers import lanczos
from nlap_torch.studies.context import Context
from nlap_torch.studies.evaluation import STUDIES

SMALL = ("data.n=25", "data.samples=200", "trainer.max_epochs=2")
SMALL_STUDIES = """
size.spectrum_n=60 size.trials=4 size.detection_n=[30,50] size.detection_trials=8 size.depth_n=50
size.depth_trials=4 study.summary.trials=20 study.summary.large_n=120 study.summary.large_trials=8
study.phase_transition.n=50 study.dense.n=50 study.methods.samples=100 study.methods.epochs=1
study.heatmap.points=4 study.depth.depths=[2] study.transform.n=60 study.transform.trials=3
study.two_mode.rows=60 study.two_mode.columns=30 study.two_mode.trials=2 study.two_mode.points=3
"""


def result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


def test_config_and_python_have_the_same_defaults(nlap):
    config = OmegaConf.to_container(OmegaConf.create(nlap("train", "--cfg", "job").out))
    assert config.pop("metric") == "beta_star"
    assert RunSettings.parse(config) == RunSettings(trainer=TRAINER_DEFAULTS)


def test_train_evaluate_find(nlap, tmp_path):
    assert "using paper_tanh" in nlap("evaluate", "study=heatmap", "study.points=2").out
    status, out, err = nlap("train", *SMALL)
    (run,) = Path("outputs").iterdir()
    assert status == 0
    assert f"{result(run)['beta_star']:.4f}   (plain PCA 1, the paper 0.755, floor 0.7531)" in out
    assert "Training" in err
    assert OmegaConf.load(run / ".hydra/config.yaml").data.n == 25
    assert not [path for path in tmp_path.rglob("*") if "=" in path.name]
    out = nlap("evaluate", "study.large_n=100", "hydra.run.dir=é (1)").out
    assert f"newest finished run, {run}" in out
    table = pd.read_csv("é (1)/summary.csv")
    assert table.n.tolist() == [25, 25, 100, 100, 100, 100]
    assert table.auc[3] > table.auc[2] > 0.8
    np.save("m.npy", nl.PlantedSubmatrix().sample(60, 2).matrix[0])
    assert nlap("find", "m.npy", "-k", 15, "--sigma", run, "--simulations", 0).status == 0
    nlap(
        "train",
        "method=threshold",
        "method.steps=60",
        f"init={run}/sigma_learned.json",
        "hydra.run.dir=on",
    )
    assert result("on")["beta_star"] < result(run)["beta_star"]


def test_the_papers_recipe_differentiates_eigvalsh(nlap, monkeypatch):
    calls, eigvalsh = [], torch.linalg.eigvalsh
    monkeypatch.setattr(
        torch.linalg, "eigvalsh", lambda x: calls.append(x.requires_grad) or eigvalsh(x)
    )
    assert nlap("train", "experiment=paper", *SMALL, "hydra.run.dir=run").status == 0
    assert sum(calls) == 2
    assert result("run")["settings"]["optimizer"] == {
        "lr": 0.01,
        "readout_lr": 0.01,
        "weight_decay": 0.01,
        "schedule": "plateau",
        "patience": 10,
    }


@pytest.mark.parametrize(
    ("overrides", "target"),
    [
        ("method=closed_form", 0.7532),
        ("method=closed_form ensemble=half_normal", 0.6612),
        ("method=closed_form ensemble=discrete", 0.96),
        ("method=closed_form depth=3", 0.6575),
        ("method=nelder_mead", 0.75501),
        ("method=differential_evolution sigma=zshape", 0.7651),
        ("experiment=large_n trainer.precision=64 " + " ".join(SMALL), 1),
    ],
)
def test_methods(overrides, target, nlap):
    assert nlap("train", *overrides.split(), "hydra.run.dir=run").status == 0
    assert result("run")["beta_star_floor"] < result("run")["beta_star"] <= target


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train data.bta=1", "Did you mean data.beta"),
        ("train +data.bta=1", "not a setting"),
        ("train sigma=cubic", "Choose from mlp"),
        ("train solver=magic", "eigvalsh"),
        ("train data.n=-4", "data.n=-4"),
        ("train data.beta=50", "Lower β"),
        ("train data.samples=2", "split empty"),
        ("train data.n=2000 data.samples=1000000 data.batch_size=4", "data.fresh=true"),
        ("train data.path=absent.npz", "Cannot read"),
        ("train trainer.precision=16-mixed", "full precision"),
        ("train trainer.max_epochs=0", "1 or more"),
        ("train +trainer.max_step=3", "max_steps"),
        ("train method=grid sigma=mlp", "method=threshold"),
        ("train ensemble=half_normal ensemble.eta=[-1,1]", "positive mean"),
        ("train seed=0,1", "-m"),
        ("train resume=absent", "no run has started"),
        ("train data.n", "KEY=VALUE"),
        ("evaluate source=absent", "paper_tanh"),
        ("evaluate study=phase_transition study.trials=0", "study.trials=0"),
        ("evaluate study=sweep", "no sweep"),
        ("evaluate device=tpu", "cpu"),
        ("fnd", "not a command"),
    ],
)
def test_refusals_come_before_any_work(command, message, refused, tmp_path):
    assert message in refused(*command.split())
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_sweep_survives_a_failed_job_and_is_ranked(nlap):
    status, _, err = nlap("train", "-m", "optimizer.lr=0.01,-1,0.1", "sigma=tanh", *SMALL)
    (sweep,) = Path("multirun").iterdir()
    runs = [result(sweep / str(job)) for job in range(3)]
    assert (status, [run["status"] for run in runs]) == (2, ["finished", "failed", "finished"])
    assert "optimizer.lr=-1" in runs[1]["error"]
    assert "Traceback" not in err
    assert nlap("evaluate", "study=sweep", f"source={sweep}", "hydra.run.dir=best").status == 0
    assert nl.beta_star(nl.load_sigma("best")) == min(runs[0]["beta_star"], runs[2]["beta_star"])
    assert pd.read_csv("best/sweep.csv").status.tolist() == ["finished", "finished", "failed"]
    assert "cannot use DDP" in nlap("train", "-m", "trainer.devices=2").err


@pytest.mark.slow
def test_every_study_and_the_report(nlap, tanh):
    nl.save_sigma(nl.deepen(tanh, 2, 1.0), "<i>.json")
    status, _, err = nlap(
        "evaluate", "source=<i>.json", "study=all", *SMALL_STUDIES.split(), "hydra.run.dir=all"
    )
    assert status == 0, err
    page = Path("all/report.html").read_text()
    for name in set(STUDIES) - {"sweep"}:
        assert len(pd.read_csv(f"all/{name}.csv"))
        assert f'id="{name}"' in page
    assert page.count("data:image/png") == len(STUDIES) - 1
    assert "&lt;i&gt;.json" in page
    assert "&lt;NA&gt;" not in page
    transfer = pd.read_csv("all/transfer.csv")
    assert transfer[transfer.sigma.str.startswith("tanh")].beta_star.round(3).tolist() == [
        0.755,
        0.673,
        0.767,
        0.662,
    ]


def test_a_stopped_study_resumes(nlap, monkeypatch):
    study = (
        "evaluate",
        "source=paper_tanh",
        "study=phase_transition",
        "study.n=40",
        "study.betas=[0,1,2]",
    )
    nlap(*study, "hydra.run.dir=whole")
    top, calls = Context.top, []

    def stopping(*arguments):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return top(*arguments)

    monkeypatch.setattr(Context, "top", stopping)
    assert "nlap evaluate resume=broken" in nlap(*study, "hydra.run.dir=broken").err
    assert nlap("evaluate", "resume=broken").status == 0
    assert len(calls) == 7
    assert (
        Path("broken/phase_transition.csv").read_text()
        == Path("whole/phase_transition.csv").read_text()
    )


def test_planted_cliques_match_the_authors_logs(nlap, shared, monkeypatch):
    plant = nl.PlantedClique.plant

    def with_their_diagonal(self, block, x, beta, n):
        return plant(self, block, x, beta, n) + torch.diag_embed((x > 0) * 2 / n**0.5)

    monkeypatch.setattr(nl.PlantedClique, "plant", with_their_diagonal)
    reference = pd.read_csv(shared("reference/planted_clique_n2000.csv")).set_index("beta")
    nlap(
        "evaluate",
        "source=paper_tanh",
        "study=phase_transition",
        "ensemble=clique",
        "study.trials=24",
        "study.betas=[0,0.9,1.5]",
        "hydra.run.dir=out",
    )
    table = pd.read_csv("out/phase_transition.csv")
    assert len(table) == 6
    for row in table.to_dict("records"):
        theirs = reference.loc[row["beta"]]
        name = "direct" if row["algorithm"] == "direct" else "tanh"
        for quantity in ("eigenvalue", "overlap_squared"):
            error = theirs[f"{name}_{quantity}_sd"] / 24**0.5
            assert abs(row[f"{quantity}_mean"] - theirs[f"{name}_{quantity}_mean"]) <= 3.5 * error


def test_check_passes_and_can_fail(nlap, monkeypatch):
    monkeypatch.setattr(check, "_SHAPES", [(4, 60)])
    status, out, _ = nlap("check", "--device", "cpu")
    assert (status, out.count("  ok"), f"torch {torch.__version__}" in out) == (0, 3, True)
    solve = lanczos.solve
    monkeypatch.setattr(lanczos, "solve", lambda *a: (s := solve(*a))._replace(value=s.value + 1))
    status, out, _ = nlap("check", "--device", "cpu")
    assert (status, out.count("WRONG")) == (2, 1)
