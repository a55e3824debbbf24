"""`hydra/launcher=gpus`: how many jobs it runs, where, and what it says when memory runs out."""

import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import joblib
import pytest
import torch
from command_line import SHORT_RUN, result_of, succeed
from quick_cases import quick_first

from nlap_torch.runs import run
from nlap_torch.runs.gpus import gpu_of_this_process, least_busy

GB = 10**9
LAUNCHER = ("-m", "hydra/launcher=gpus")


@pytest.fixture
def machine(monkeypatch):
    def describe(cards, cores=64, memory=500):
        properties = [SimpleNamespace(total_memory=card * GB) for card in cards]
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(cards))
        monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(cards))
        monkeypatch.setattr(torch.cuda, "get_device_properties", properties.__getitem__)
        monkeypatch.setattr(joblib, "cpu_count", lambda: cores)
        monkeypatch.setattr("nlap_torch.runs.gpus.available_bytes", lambda device: memory * GB)

    return describe


def jobs_at_once(*overrides, command="train"):
    printed = succeed(command, *LAUNCHER[1:], *overrides, "--cfg=hydra", "--resolve")
    return int(re.search(r"n_jobs: (\d+)", printed)[1])


@pytest.mark.parametrize(
    ("cards", "cores", "memory", "jobs"),
    quick_first(
        [
            ([], 64, 500, 2),
            ([80], 16, 128, 5),
            ([80] * 4, 64, 500, 20),
            ([80] * 4, 9, 500, 8),
            ([80] * 2, 64, 25, 6),
            ([80, 9], 64, 500, 4),
            ([2] * 4, 2, 3, 4),
        ]
    ),
    ids=["no GPU", "one", "four", "few cores", "little memory", "a small card", "at least one"],
)
def test_the_default_suits_the_machine(cards, cores, memory, jobs, machine):
    machine(cards, cores, memory)
    assert jobs_at_once() == jobs


@pytest.mark.parametrize("command", quick_first(["train", "evaluate"]))
@pytest.mark.parametrize(("cards", "jobs"), [([], 7), ([80] * 3, 21)])
def test_a_number_that_is_given_is_kept(command, cards, jobs, machine):
    machine(cards, cores=2)
    assert jobs_at_once("jobs_per_gpu=7", command=command) == jobs
    assert jobs_at_once("hydra.launcher.n_jobs=3", command=command) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    quick_first(
        [
            ((*LAUNCHER, "jobs_per_gpu=0"), "error: jobs_per_gpu must be a whole number"),
            ((*LAUNCHER, "jobs_per_gpu=1.5"), "error: jobs_per_gpu must be a whole number"),
            (("-m", "jobs_per_gpu=2"), "Add -m and hydra/launcher=gpus"),
            (("hydra/launcher=gpus", "jobs_per_gpu=2"), "It needs -m"),
            (
                (*LAUNCHER, "jobs_per_gpu=2", "hydra.launcher.n_jobs=1"),
                "leave out hydra.launcher",
            ),
        ]
    ),
)
def test_a_number_that_cannot_act_is_refused(arguments, message, nlap):
    outcome = nlap("train", *arguments, *SHORT_RUN)
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.slow
def test_the_number_is_no_setting_of_the_run():
    one_job = [*LAUNCHER, "method=closed_form", "hydra.sweep.dir=sweep"]
    succeed("train", *one_job, "jobs_per_gpu=1")
    assert "jobs_per_gpu" not in result_of("sweep/0")["settings"]
    succeed("train", *one_job, "hydra.launcher.n_jobs=1")  # It goes on with another number.


@pytest.mark.parametrize("processes", [2, 3, 7, 15])
def test_processes_are_spread_evenly(processes, tmp_path):
    with ExitStack() as stack:
        taken = Counter(stack.enter_context(least_busy(tmp_path, 3)) for _ in range(processes))
    assert max(taken.values()) - min(taken[gpu] for gpu in range(3)) <= 1


def test_a_slot_that_is_given_up_is_taken_again(tmp_path):
    with least_busy(tmp_path, 2) as first:
        assert first == 0
        with least_busy(tmp_path, 2) as second, least_busy(tmp_path, 2) as third:
            assert second == 1
            assert third == 0
        with least_busy(tmp_path, 2) as after_those_ended:
            assert after_those_ended == 1


def test_a_process_keeps_to_its_gpu(tmp_path):
    with least_busy(tmp_path, 2):
        assert gpu_of_this_process(tmp_path, 2) == 1
    assert gpu_of_this_process(tmp_path, 2) == 1


def test_a_job_is_sent_to_its_gpu(machine, monkeypatch):
    machine([80, 80])
    chosen = []
    monkeypatch.setattr(run, "run", lambda settings, folder, own, *_, **__: chosen.append(own.gpu))
    with least_busy(Path("sweep"), 2):
        succeed("train", "-m", "seed=0,1", "hydra.sweep.dir=sweep")
    assert chosen == [1, 1]


OUT_OF_MEMORY = {
    "torch": torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB."),
    "a new context": RuntimeError("CUDA error: out of memory"),
    "cuBLAS": RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate`"),
    "the host": MemoryError(),
}


@pytest.fixture
def failing(monkeypatch):
    """Jobs fail with this error. They run in this process, however many there are at once."""

    def fail_with(error):
        def fail(*_, **__):
            raise error

        monkeypatch.setattr(run, "run", fail)

    monkeypatch.setattr(joblib.Parallel, "__call__", lambda _, jobs: [f(*a) for f, a, _ in jobs])
    return fail_with


@pytest.mark.parametrize("kind", quick_first(OUT_OF_MEMORY))
def test_a_job_that_runs_out_of_memory_is_told_to_lower_it(kind, failing, nlap, refused):
    failing(OUT_OF_MEMORY[kind])
    outcome = nlap("train", *LAUNCHER, "jobs_per_gpu=3")
    assert outcome.status == 2
    assert "ran out of memory" in outcome.err
    assert "lower jobs_per_gpu" in outcome.err
    alone = refused("train")
    assert "ran out of memory" in alone
    assert "jobs_per_gpu" not in alone


def test_so_is_one_that_starts_when_little_memory_is_left(failing, machine, nlap):
    machine([80], memory=5)
    failing(MemoryError())
    assert "lower jobs_per_gpu" in nlap("train", *LAUNCHER).err


def test_so_is_one_whose_data_would_not_fit(failing, nlap):
    outcome = nlap("train", *LAUNCHER, "jobs_per_gpu=3", "data.samples=1000000000")
    assert re.search(r"GB free.*lower jobs_per_gpu", outcome.err)


def test_control_another_error_is_not_taken_for_that(failing, nlap):
    failing(RuntimeError("an illegal memory access was encountered"))
    with pytest.raises(RuntimeError, match="illegal"):
        nlap("train", *LAUNCHER, "jobs_per_gpu=3")


@pytest.mark.slow
def test_a_worker_that_is_killed_is_told_so(nlap):
    Path("fatal.py").write_text("import os\ndef sigma():\n    os.kill(os.getpid(), 9)\n")
    outcome = nlap("train", *LAUNCHER, "+sigma._target_=fatal.sigma", "~sigma", "seed=0,1")
    assert outcome.status == 2
    assert "Lower jobs_per_gpu" in outcome.err
