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
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.training.batch import as_batch
from nlap_torch.training.sources import TRAIN, VALIDATION, Place

TRAIN_PY = [sys.executable, str(Path(__file__).parents[2] / "train.py")]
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
@pytest.mark.parametrize("launcher", ["gpus", "submitit_local"])
def test_launchers(launcher, tmp_path):
    run(
        [
            *TRAIN_PY,
            "-m",
            "sigma=mlp,step",
            *SMALL,
            "trainer.max_epochs=1",
            f"hydra/launcher={launcher}",
        ],
        tmp_path,
    )
    results = [json.loads(path.read_text()) for path in tmp_path.rglob("result.json")]
    assert [result["status"] for result in results] == ["finished"] * 2
    if launcher == "gpus":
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
    module = nl.SigmaLearner.load_from_checkpoint(folder / "checkpoints/last.ckpt")
    data = nl.MatrixData(n=25, samples=400, batch_size=150)
    sources = [data.open(Place(torch.device("cpu"), rank=rank, world=2)) for rank in (0, 1)]

    def joined_loss(split):
        batches = [source.batch(split, 0, 0) for source in sources]
        assert not torch.equal(batches[0][0], batches[1][0])
        return module.model(
            as_batch([torch.cat(x) for x in zip(*batches, strict=True)])
        ).loss.mean()

    events, loss = EventAccumulator(str(folder / "tensorboard")).Reload(), joined_loss(TRAIN)
    assert events.Scalars("train/loss")[0].value == pytest.approx(loss.item(), abs=1e-5)
    assert events.Scalars("val/loss")[0].value == pytest.approx(
        joined_loss(VALIDATION).item(), abs=1e-5
    )
    expected = torch.autograd.grad(loss, [*module.model.sigma.parameters(), module.model.readout])
    state = checkpoint["optimizer_states"][0]["state"]
    torch.testing.assert_close(
        [10 * state[i]["exp_avg"] for i in range(len(state))], list(expected), atol=1e-5, rtol=1e-3
    )
    assert nl.beta_star(nl.load_sigma(folder)) < 1


@pytest.mark.slow
def test_ddp_through_a_step_function_with_layers(tmp_path):
    overrides = [*SMALL, "sigma=step", "depth=2", "trainer.max_epochs=2", "trainer.devices=2"]
    run([*TRAIN_PY, *overrides, "hydra.run.dir=run"], tmp_path, env=loopback())
    assert nl.load_sigma(tmp_path / "run").log_gains.abs() > 1e-3


@pytest.mark.slow
def test_an_adaptive_search_gets_the_metric(tmp_path):
    overrides = [*SMALL, "trainer.max_epochs=1", "hydra.sweeper.n_trials=3", "hydra.sweep.dir=s"]
    run([*TRAIN_PY, "search=optuna", *overrides], tmp_path)
    values = [json.loads(path.read_text())["beta_star"] for path in tmp_path.rglob("result.json")]
    assert len(set(values)) == 3
    assert f"best_value: {min(values)}" in (tmp_path / "s/optimization_results.yaml").read_text()
