"""The solvers by name, and what `auto` means. Nothing here is differentiable."""

import math
import time
from functools import cache

import torch
from torch import Tensor

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense
from nlap_torch.spectral.solvers.base import Solution, Solver
from nlap_torch.spectral.solvers.compiled import Compiled
from nlap_torch.spectral.solvers.dense import Eigvalsh
from nlap_torch.spectral.solvers.lanczos import Lanczos
from nlap_torch.spectral.solvers.precision import full_precision

# From the plainest to the most specialised.
REGISTRY: dict[str, Solver] = {
    solver.name: solver for solver in (Eigvalsh(), Lanczos(), Compiled())
}
SOLVERS = ("auto", *REGISTRY)
# The residual, relative to the matrix's norm, that solvers aim for unless they are given another.
TOLERANCE = {torch.float32: 2e-6, torch.float64: 1e-11}
# A batch for timing repeats this many matrices, since drawing them all could outlast the solve.
_DISTINCT_MATRICES = 8


def choose_solver(name: str, laplacian: Laplacian) -> str:
    """The name of a solver for this batch: the one that is asked for, or the fastest for `auto`.

    Only shapes, types and the device are looked at. Where several solvers compete, they are timed
    the first time that those are seen.

    Raises:
        NlapError: If there is no such solver, or it cannot solve this.
    """
    require_choice("solver", name, ("auto", *REGISTRY))
    if name == "auto":
        return _choose_automatically(laplacian)
    refusal = REGISTRY[name].refusal(laplacian)
    if refusal is not None:
        raise NlapError(f"{refusal} Use solver='auto'.")
    return name


def solver_for(name: str, laplacian: Laplacian) -> Solver:
    """The solver that `choose_solver` names."""
    return REGISTRY[choose_solver(name, laplacian)]


def able_solvers(laplacian: Laplacian) -> list[Solver]:
    """Those that can solve this."""
    return [solver for solver in REGISTRY.values() if solver.refusal(laplacian) is None]


def find_top(
    laplacian: Laplacian, solver: str, guess: Tensor | None = None, tolerance: float | None = None
) -> Solution:
    """`Solver.solve`, by the solver's name and in full precision."""
    chosen = solver_for(solver, laplacian)
    diagonal = laplacian.diagonal
    with full_precision(diagonal.device):
        return chosen.solve(laplacian, guess, tolerance or TOLERANCE[diagonal.dtype])


def resolve(
    laplacian: Laplacian, solver: str, value: Tensor, vector: Tensor, target: Tensor
) -> Tensor:
    """`Solver.resolve`, by the solver's name and in full precision."""
    chosen = solver_for(solver, laplacian)
    with full_precision(value.device):
        return chosen.resolve(laplacian, value, vector, target)


def time_solver(solver: str, laplacian: Laplacian) -> float:
    """Seconds for one solve after another has warmed up, until the host has read the answer."""
    for _ in range(2):
        started = time.perf_counter()
        float(find_top(laplacian, solver).value.sum())
    return time.perf_counter() - started


def random_laplacian(batch: int, n: int, device: torch.device, dtype: torch.dtype) -> Laplacian:
    """σ-Laplacians of pure noise, drawn without touching the global seed."""
    generator = torch.Generator().manual_seed(0)
    half = torch.randn(min(batch, _DISTINCT_MATRICES), n, n, generator=generator, device="cpu")
    half = half.to(device, dtype)
    distinct = (half + half.mT) / math.sqrt(2 * n)
    matrices = distinct.repeat(math.ceil(batch / _DISTINCT_MATRICES), 1, 1)[:batch]
    return Laplacian(Dense(matrices), matrices.sum(-1).tanh())


def _choose_automatically(laplacian: Laplacian) -> str:
    names = [solver.name for solver in able_solvers(laplacian) if solver.competes(laplacian)]
    if len(names) == 1:
        return names[0]
    diagonal = laplacian.diagonal
    batch, n = diagonal.shape
    # Batches within a power of two share one timing.
    rounded_batch = 2 ** (max(batch, 1).bit_length() - 1)
    return _fastest(tuple(names), diagonal.device, diagonal.dtype, rounded_batch, n)


@cache
def _fastest(
    names: tuple[str, ...], device: torch.device, dtype: torch.dtype, batch: int, n: int
) -> str:
    """The most specialised solver sets the time to beat, on dense matrices of noise."""
    whole = random_laplacian(batch, n, device, dtype)
    one_matrix = whole.select(torch.zeros(1, dtype=torch.long, device=device))
    best, *rivals = reversed(names)
    best_time = time_solver(best, whole)
    for rival in rivals:
        # One matrix first, since a whole batch of large ones could take minutes.
        if time_solver(rival, one_matrix) > best_time:
            continue
        taken = time_solver(rival, whole)
        if taken <= best_time:
            best = rival
            best_time = taken
    return best
