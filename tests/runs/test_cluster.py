"""A run starts whatever state mpi4py is in, and still knows who has launched it."""

import sys
from types import ModuleType, SimpleNamespace

import pytest
from lightning.fabric.plugins.environments import mpi
from lightning.pytorch import Trainer

import nlap_torch as nl
from nlap_torch.runs.cluster import cluster_environment

TINY = {"data": {"n": 12, "samples": 40}, "sigma": {"family": "tanh"}, "progress": False}


@pytest.fixture
def mpi4py(monkeypatch):
    """Installed, and with no MPI library until it is given an `MPI`."""

    def fail(name):
        if name == "MPI":
            raise RuntimeError("cannot load MPI library")
        raise AttributeError(name)

    module = ModuleType("mpi4py")
    module.__getattr__ = fail
    monkeypatch.setitem(sys.modules, "mpi4py", module)
    monkeypatch.setattr(mpi, "_MPI4PY_AVAILABLE", True)
    return module


def with_ranks(count):
    return SimpleNamespace(COMM_WORLD=SimpleNamespace(Get_size=lambda: count))


def test_control_lightning_alone_fails(mpi4py):
    with pytest.raises(RuntimeError, match="MPI library"):
        Trainer(logger=False)


@pytest.mark.parametrize("variables", [{}, {"OMPI_COMM_WORLD_SIZE": "2"}], ids=str)
def test_a_run_starts_beside_a_broken_mpi4py(variables, mpi4py, monkeypatch, tmp_path):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert nl.train(tmp_path, trainer={"max_epochs": 1}, **TINY)["status"] == "finished"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "LightningEnvironment"),
        ({"TORCHELASTIC_RUN_ID": "a", "SLURM_NTASKS": "1"}, "TorchElasticEnvironment"),
        ({"SLURM_NTASKS": "1", "SLURM_JOB_NAME": "a", "PMIX_RANK": "0"}, "SLURMEnvironment"),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, "MPIEnvironment"),
        ({"PMI_SIZE": "2"}, "MPIEnvironment"),
        ({"PMIX_RANK": "0"}, "MPIEnvironment"),
    ],
    ids=["none", "torchrun in Slurm", "srun", "Open MPI", "MPICH", "PMIx"],
)
def test_a_launcher_is_recognised(variables, expected, mpi4py, monkeypatch):
    mpi4py.MPI = with_ranks(2)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert type(cluster_environment(is_one_process=False)).__name__ == expected


@pytest.mark.parametrize(
    "variables",
    [{"PMI_SIZE": "1"}, {"SLURM_NTASKS": "1", "SLURM_JOB_NAME": "bash", "PMIX_RANK": "0"}],
    ids=["mpirun -n 1", "a shell under Slurm"],
)
def test_one_process_leaves_the_others_to_lightning(variables, mpi4py, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert not cluster_environment(is_one_process=False).creates_processes_externally


def test_ddp_under_mpirun_is_told_that_it_needs_mpi4py(mpi4py, monkeypatch, tmp_path):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    with pytest.raises(nl.NlapError, match="mpi4py, which does not work"):
        nl.train(tmp_path, trainer={"devices": 2, "accelerator": "cpu"}, **TINY)


def test_processes_of_torchrun_that_would_train_alone_are_told(monkeypatch, tmp_path):
    variables = {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "2", "RANK": "0", "LOCAL_RANK": "0"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.warns(nl.SettingWarning, match="2 processes, and each one trains alone"):
        nl.train(tmp_path, trainer={"max_epochs": 1}, **TINY)
