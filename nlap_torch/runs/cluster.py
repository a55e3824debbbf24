"""Which launcher has started this process, if any has."""

import os

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from nlap_torch.errors import NlapError

# In Lightning's order. torchrun may be used within a Slurm job.
_TOLD_BY_VARIABLES = (TorchElasticEnvironment, SLURMEnvironment, LSFEnvironment)
# The number of processes, from Open MPI, from MPICH and Intel MPI, and from MVAPICH.
_SIZES_FROM_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


def cluster_environment(is_one_process: bool) -> ClusterEnvironment:
    """What Lightning would detect, but with MPI left alone unless the run needs it.

    Lightning starts MPI wherever mpi4py is installed. That fails if there is no MPI library, and
    can hang if there is one.
    """
    for kind in _TOLD_BY_VARIABLES:
        if kind.detect():
            return kind()
    if is_one_process or not _may_be_one_of_mpirun():
        return LightningEnvironment()
    try:
        environment = MPIEnvironment()
    except (ImportError, RuntimeError) as error:
        raise NlapError(
            "Processes that mpirun starts find each other through mpi4py, which does not work "
            "here. Install it for this MPI, or start the run with torchrun, srun or plain python."
        ) from error
    return environment if environment.world_size() > 1 else LightningEnvironment()


def _may_be_one_of_mpirun() -> bool:
    """A launcher that speaks only PMIx gives a rank and no size. So does a shell under Slurm."""
    sizes = [int(os.environ[name]) for name in _SIZES_FROM_MPIRUN if name in os.environ]
    if sizes:
        return max(sizes) > 1
    return "PMIX_RANK" in os.environ and "SLURM_NTASKS" not in os.environ
