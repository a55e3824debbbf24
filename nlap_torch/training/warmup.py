"""On the first run after an install, compile the CPU kernels while Lightning loads."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from nlap_torch.ensembles.models import PlantedSubmatrix
from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.kernels.cpu import lanczos
from nlap_torch.spectral.kernels.cpu.mlp import OnGrid

_COMPILE_THE_SOLVER = """
import sys
sys.path[:] = sys.argv[1:]
import torch
from nlap_torch.spectral.derivative import find_top
from nlap_torch.spectral.solvers.trials import Workload
find_top(Workload(batch=2, sides=(8,), device=torch.device("cpu")).random(), "compiled")
"""


@contextmanager
def compiling(wanted: bool) -> Iterator[None]:
    """While the body runs, another process leaves the solver in Numba's cache.

    If that process fails, this one compiles the solver when it first needs it.
    """
    if not wanted or torch.cuda.is_available() or lanczos.is_compiled():
        yield
        return
    print("Compiling the CPU kernels. Only the first run does this.", file=sys.stderr, flush=True)
    command = [sys.executable, "-c", _COMPILE_THE_SOLVER, *sys.path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        yield
        _compile_the_rest()


def _compile_the_rest() -> None:
    """Draw a tiny batch and take σ's gradient on it, leaving the random state as it was."""
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        degrees = PlantedSubmatrix().sample(4, 0).matrix.sum(-1)
        quantiles = degrees.new_tensor([-1.0, 1.0], dtype=torch.float64)
        mlp = MLP(layers=2, width=2)
        diagonal, _ = OnGrid.apply(mlp.flat, degrees, quantiles, mlp, 3)
        diagonal.sum().backward()
