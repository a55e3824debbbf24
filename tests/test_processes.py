"""What needs real processes: kills, launchers, DDP over loopback, and start-up cost."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

import nlap_torch as nl
from nlap_torch.training.batches import TRAIN, VALIDATION, Batch, Place
from nlap_torch.training.datamodule import open_source
from nlap_torch.training.module import SigmaLearner

TRAIN_PY = [sys.executable, str(Path(__file__).parents[1] / "train.py")]
SMALL = ["data.n=25", "data.samples=400", "data.batch_size=50", "trainer.accelerator=cpu"]


def loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    interface = "lo0" if sys.platform == "darwin" else "lo"
    return os.environ | {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "GLOO_SOCKET_IFNAME": interface,
    }


def run(command, folder, **options):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        (
            "import nlap_torch as nl; nl.find, nl.beta_star, nl.top_eigenpair",
            "hydra lightning tensorboard matplotlib",
        ),
        ("from nlap_torch.cli.main import main; main(); import nlap_torch.cli.find", "torch numpy"),
    ],
)
def test_what_is_not_imported(program, absent, tmp_path):
    loaded = run(
        [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"], tmp_path
    ).split()
    assert "nlap_torch" in loaded
    assert not set(absent.split()) & set(loaded)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_sigma(nlap, tmp_path):
    overrides = [*SMALL, "trainer.max_epochs=15", "data.fresh=true"]
    nlap("train", *overrides, "hydra.run.dir=whole")
    with subprocess.Popen(
        [*TRAIN_PY, *overrides, "hydra.run.dir=killed"], stderr=subprocess.DEVNULL
    ) as process:
        while not (tmp_path / "killed/checkpoints/last.ckpt").exists() and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        process.kill()
    assert not (tmp_path / "killed/sigma.json").exists()
    assert nlap("train", "resume=killed").status == 0
    assert (tmp_path / "killed/sigma.json").read_text() == (
        tmp_path / "whole/sigma.json"
    ).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers(launcher, tmp_path):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.split('_')[0]}_launcher")
    jobs = ["hydra.launcher.n_jobs=2"] if launcher == "joblib" else []
    run(
        [
            *TRAIN_PY,
            "-m",
            "sigma=mlp,step",
            *SMALL,
            "trainer.max_epochs=1",
            f"hydra/launcher={launcher}",
            *jobs,
        ],
        tmp_path,
    )
    results = [json.loads(path.read_text()) for path in tmp_path.rglob("result.json")]
    assert [result["status"] for result in results] == ["finished"] * 2
    if launcher == "joblib":
        assert sum(result["threads"] for result in results) <= max(2, os.cpu_count())


@pytest.mark.slow
def test_ddp_is_one_process_on_the_joined_batch(tmp_path):
    # One step an epoch. Adam's first moment after it is a tenth of the gradient.
    overrides = [
        *SMALL,
        "data.batch_size=150",
        "trainer.max_epochs=1",
        "trainer.devices=2",
        "optimizer.lr=1e-12",
        "optimizer.readout_lr=1e-12",
    ]
    out = run([*TRAIN_PY, *overrides], tmp_path, env=loopback())
    (folder,) = (tmp_path / "outputs").iterdir()
    assert out.count("Files") == 1
    assert "1 epoch in" in out
    assert len(list(folder.rglob("events.*"))) <= 2
    checkpoint = torch.load(folder / "checkpoints/last.ckpt", weights_only=True)
    module = SigmaLearner.load_from_checkpoint(
        folder / "checkpoints/last.ckpt", weights_only=True, map_location="cpu"
    )
    sources = [
        open_source(module.settings, None, Place(torch.device("cpu"), rank=rank, world=2))
        for rank in (0, 1)
    ]

    def joined_loss(split):
        batches = [source.batch(split, 0, 0) for source in sources]
        matrices = [b.matrix if b.index is None else b.matrix[b.index] for b in batches]
        assert not torch.equal(*matrices)
        matrix = torch.cat(matrices)
        return module(
            Batch(matrix, None, matrix.sum(-1), torch.cat([b.label for b in batches]), None)
        ).loss.mean()

    metrics, loss = checkpoint["nlap_torch"]["metrics"], joined_loss(TRAIN)
    assert metrics["train/loss"] == pytest.approx(loss.item(), abs=1e-5)
    assert metrics["val/loss"] == pytest.approx(joined_loss(VALIDATION).item(), abs=1e-5)
    expected = torch.autograd.grad(loss, [*module.model.sigma.parameters(), module.model.readout])
    state = checkpoint["optimizer_states"][0]["state"]
    torch.testing.assert_close(
        [10 * state[i]["exp_avg"] for i in range(len(state))], list(expected), atol=1e-5, rtol=1e-3
    )
    assert nl.beta_star(nl.load_sigma(folder)) < 1
