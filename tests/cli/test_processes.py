"""What needs real processes: start-up cost, kills, launchers, and DDP over loopback."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from command_line import result_of, succeed
from graph_sets import rings_or_triangles
from own_data import labelled, save_folder
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.data.sources import Placement, Split

TRAIN_PY = [sys.executable, str(Path(__file__).parents[2] / "train.py")]
SMALL = ["data.n=25", "data.samples=400", "data.batch_size=50", "trainer.accelerator=cpu"]


def run(*command, environment=None):
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def modules_loaded_by(program):
    printed = run(sys.executable, "-c", f"{program}; import sys; print(*sys.modules)")
    modules = set(printed.split())
    assert "nlap_torch" in modules
    return modules


def results_under(folder):
    return [result_of(record.parent) for record in folder.rglob("result.json")]


def loopback_environment():
    """For DDP's processes to meet on a free port of this machine."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        _, port = probe.getsockname()
    return os.environ | {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    }


@pytest.mark.slow
def test_the_numerics_load_no_training_or_plotting():
    loaded = modules_loaded_by("import nlap_torch as nl; nl.find, nl.beta_star, nl.top_eigenpair")
    assert not loaded & {"hydra", "lightning", "tensorboard", "matplotlib"}


@pytest.mark.slow
def test_find_is_the_function_whichever_is_imported_first():
    program = "import nlap_torch.find.blocks, nlap_torch as nl; print(nl.find.__module__)"
    assert run(sys.executable, "-c", program).strip() == "nlap_torch.find.api"


def test_help_loads_no_numerics():
    loaded = modules_loaded_by(
        "from nlap_torch.cli.main import main; main(); import nlap_torch.cli.find"
    )
    assert not loaded & {"torch", "numpy"}


def test_the_package_runs_as_nlap(nlap):
    module = [sys.executable, "-m", "nlap_torch"]
    assert run(*module, "--help") == nlap("--help").out
    refused = subprocess.run([*module, "learn"], capture_output=True, text=True)
    assert (refused.returncode, refused.stderr) == (2, nlap("learn").err)


@pytest.mark.slow
def test_ddp_starts_its_processes_from_the_package_too():
    command = [sys.executable, "-m", "nlap_torch", "train", *SMALL, "trainer.max_epochs=1"]
    run(*command, "trainer.devices=2", "hydra.run.dir=run", environment=loopback_environment())
    assert result_of("run")["status"] == "finished"


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_sigma():
    overrides = [*SMALL, "trainer.max_epochs=15", "data.fresh=true"]
    succeed("train", *overrides, "hydra.run.dir=whole")

    command = [*TRAIN_PY, *overrides, "hydra.run.dir=killed"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not Path("killed/checkpoints/last.ckpt").exists() and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        process.kill()
    assert not Path("killed/sigma.json").exists()

    succeed("train", "resume=killed")
    assert Path("killed/sigma.json").read_text() == Path("whole/sigma.json").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["gpus", "submitit_local"])
def test_a_launcher_finishes_every_job(launcher, tmp_path):
    overrides = ["sigma=mlp,step", *SMALL, "trainer.max_epochs=1"]
    run(*TRAIN_PY, "-m", *overrides, f"hydra/launcher={launcher}")
    results = results_under(tmp_path)
    assert [result["status"] for result in results] == ["finished", "finished"]
    if launcher == "gpus":  # Its jobs run side by side, and share the cores.
        assert sum(result["threads"] for result in results) <= max(2, os.cpu_count())


def both_ranks_batches(split):
    """What one process would get from the first batch of each of two ranks."""
    data = nl.MatrixData(n=25, samples=400, batch_size=150)
    batches = []
    for rank in (0, 1):
        source = data.open(Placement(torch.device("cpu"), rank=rank, world_size=2))
        batches.append(source.batch(split, 0, 0))
    assert not torch.equal(batches[0][0], batches[1][0])
    return [torch.cat(halves) for halves in zip(*batches, strict=True)]


@pytest.mark.slow
def test_ddp_is_one_process_on_the_joined_batch():
    one_step = ["data.batch_size=150", "trainer.max_epochs=1", "trainer.devices=2"]
    standing_still = ["optimizer.lr=1e-12", "optimizer.readout_lr=1e-12"]
    out = run(*TRAIN_PY, *SMALL, *one_step, *standing_still, environment=loopback_environment())

    # Only one of the processes reports and writes.
    (folder,) = Path("outputs").iterdir()
    assert out.count("Files") == 1
    assert "1 epoch in" in out
    assert len(list(folder.rglob("events.*"))) <= 2
    assert nl.beta_star(nl.load_sigma(folder)) < 1

    checkpoint = folder / "checkpoints/last.ckpt"
    learner = nl.SigmaLearner.load_from_checkpoint(checkpoint)
    matrices, labels, _ = both_ranks_batches(Split.VALIDATION)
    logits = nl.load_classifier(folder)(matrices)
    as_saved = torch.nn.functional.binary_cross_entropy_with_logits(logits, labels)
    train_loss = learner.training_step(both_ranks_batches(Split.TRAIN), 0)
    val_loss = learner.training_step(both_ranks_batches(Split.VALIDATION), 0)
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert events.Scalars("train/loss")[0].value == pytest.approx(train_loss.item(), abs=1e-5)
    assert events.Scalars("val/loss")[0].value == pytest.approx(val_loss.item(), abs=1e-5)
    assert result_of(folder)["val_loss"] == pytest.approx(as_saved.item(), abs=1e-5)

    # After one step, Adam's first moment is a tenth of the gradient.
    adam = torch.load(checkpoint, weights_only=True)["optimizer_states"][0]["state"]
    gradients = [10 * adam[index]["exp_avg"] for index in sorted(adam)]
    parameters = [*learner.model.sigma.parameters(), learner.model.readout.weights]
    expected = list(torch.autograd.grad(train_loss, parameters))
    torch.testing.assert_close(gradients, expected, atol=1e-5, rtol=1e-3)


@pytest.mark.slow
def test_ddp_trains_the_layers_before_a_step_function():
    overrides = [*SMALL, "sigma=step", "depth=2", "trainer.max_epochs=2", "trainer.devices=2"]
    run(*TRAIN_PY, *overrides, "hydra.run.dir=run", environment=loopback_environment())
    assert nl.load_sigma("run").log_gains.abs() > 1e-3


@pytest.mark.slow
def test_an_adaptive_search_gets_the_metric():
    overrides = [*SMALL, "trainer.max_epochs=1", "hydra.sweeper.n_trials=3"]
    run(*TRAIN_PY, "search=optuna", *overrides, "hydra.sweep.dir=sweep")
    thresholds = [result["beta_star"] for result in results_under(Path("sweep"))]
    assert len(set(thresholds)) == 3
    assert f"best_value: {min(thresholds)}" in Path("sweep/optimization_results.yaml").read_text()


@pytest.mark.slow
def test_ddp_fits_the_noise_that_one_process_fits(tmp_path):
    save_folder(tmp_path / "data", labelled([20, 22] * 60, nl.PlantedSubmatrix("student")))
    overrides = ["data.path=data", "transform=learned", "trainer.max_epochs=2", "progress=false"]
    ddp = ["trainer.devices=2", "trainer.accelerator=cpu", "data.batch_size=10"]
    run(*TRAIN_PY, *overrides, *ddp, "hydra.run.dir=two", environment=loopback_environment())
    succeed("train", *overrides, "hydra.run.dir=one")
    assert nl.load_sigma("two").noise == nl.load_sigma("one").noise
    assert result_of("two")["standardization"] == result_of("one")["standardization"]
    logged = EventAccumulator("two/tensorboard").Reload().Scalars("beta_star")[-1].value
    assert logged == pytest.approx(result_of("two")["beta_star"], abs=1e-6)


@pytest.mark.slow
def test_ddp_learns_from_features():
    marked = ["field=features", "ensemble=marked", "trainer.max_epochs=2", "trainer.devices=2"]
    run(*TRAIN_PY, *SMALL, *marked, "hydra.run.dir=run", environment=loopback_environment())
    assert result_of("run")["feature_weights"]["feature_0"]["membership"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("layers", [0, 2])
def test_ddp_learns_an_operator_on_mixed_sizes(layers, tmp_path):
    save_folder(tmp_path / "data", rings_or_triangles(100))
    overrides = ["experiment=graphs", "data.path=data", f"field.layers={layers}", "progress=false"]
    ddp = ["trainer.max_epochs=2", "trainer.devices=2", "trainer.accelerator=cpu"]
    run(*TRAIN_PY, *overrides, *ddp, "hydra.run.dir=run", environment=loopback_environment())
    assert result_of("run")["test_auc"] > 0.95
    assert nl.load_sigma("run").field.output_weights.abs().max() > 1e-3


@pytest.mark.slow
def test_ddp_resumes_with_each_processs_guesses():
    options = ["data.n=36", "trainer.devices=2", "optimizer.schedule=constant"]
    for folder, epochs in (("whole", 4), ("parts", 2), ("parts", 4)):
        length = [f"trainer.max_epochs={epochs}", f"hydra.run.dir={folder}"]
        run(*TRAIN_PY, *SMALL[1:], *options, *length, environment=loopback_environment())
    guesses = torch.load("parts/checkpoints/last.ckpt")["nlap_torch_guesses"]
    assert guesses.shape == (2, 150, 1, 36)
    assert Path("parts/sigma.json").read_text() == Path("whole/sigma.json").read_text()
