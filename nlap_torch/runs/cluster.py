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
# Open MPI, MPICH and Intel MPI, MVAPICH, and any launcher that speaks PMIx.
_SET_BY_MPIRUN = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK")


def cluster_environment(is_one_process: bool) -> ClusterEnvironment:
    """What Lightning would detect, but with MPI left alone unless the run needs it.

    Lightning starts MPI wherever mpi4py is installed. That fails if there is no MPI library, and
    can hang if there is one.
    """
    for kind in _TOLD_BY_VARIABLES:
        if kind.detect():
            return kind()
    if is_one_process or not any(name in os.environ for name in _SET_BY_MPIRUN):
        return LightningEnvironment()
    try:
        environment = MPIEnvironment()
    except (ImportError, RuntimeError) as error:
        raise NlapError(
            "Processes that mpirun starts find each other through mpi4py, which does not work "
            "here. Install it for this MPI, or start the run with torchrun, srun or plain python."
        ) from error
    return environment if environment.world_size() > 1 else LightningEnvironment()
