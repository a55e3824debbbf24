"""On the first run after an install, compile the solver in another process while Lightning
loads.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from nlap_torch.spectral.kernels.cpu import lanczos

_PROGRAM = """
import sys
sys.path[:] = sys.argv[1:]
import torch
from nlap_torch.spectral.solvers.choice import find_top, random_operator
find_top(random_operator(2, 8, torch.device("cpu"), torch.float32), "compiled")
"""


@contextmanager
def compiling(wanted: bool) -> Iterator[None]:
    """The helper leaves the solver in Numba's cache. If it fails, this process compiles it
    later.
    """
    if not wanted or torch.cuda.is_available() or lanczos.is_compiled():
        yield
        return
    print("Compiling the CPU kernels. Only the first run does this.", file=sys.stderr, flush=True)
    command = [sys.executable, "-c", _PROGRAM, *sys.path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        yield
        _compile_the_rest()


def _compile_the_rest() -> None:
    from nlap_torch.ensembles.models import PlantedSubmatrix
    from nlap_torch.sigma.mlp import MLP
    from nlap_torch.training.grid import on_grid

    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        degrees = PlantedSubmatrix().sample(4, 0).matrix.sum(-1)
        on_grid(MLP(2, 2), 3, degrees, torch.tensor([-1.0, 1.0]).double())[0].sum().backward()
