"""The solvers by name, and what `auto` means. Nothing here is differentiable."""

import warnings
from collections import ChainMap
from functools import cache

import torch

from nlap_torch.errors import NlapError, NumericalWarning, require_choice
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers import trials
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.compiled import Compiled
from nlap_torch.spectral.solvers.dense import Eigvalsh
from nlap_torch.spectral.solvers.fused import Fused
from nlap_torch.spectral.solvers.lanczos import Lanczos
from nlap_torch.spectral.solvers.trials import Workload

# From the plainest to the most specialised.
REGISTRY: dict[str, Solver] = {
    solver.name: solver for solver in (Eigvalsh(), Lanczos(), Compiled(), Fused())
}
# Every name that `solver` takes. It follows the registry, also once that has been added to.
SOLVERS = ChainMap[str, Solver | None](REGISTRY, {"auto": None}).keys()  # type: ignore[arg-type]

# The solvers that have failed a trial, each with the device.
_barred: set[tuple[Solver, torch.device]] = set()


def choose_solver(
    name: str, laplacian: Laplacian, earlier: str = "auto", resolves: bool = False
) -> Solver:
    """The solver that is asked for or, for `auto`, the fastest for this batch.

    Only shapes, types and the device are looked at. Where several solvers compete, they are timed
    the first time that those are seen.

    Args:
        name: A solver's name, or `auto`.
        laplacian: The batch.
        earlier: What `auto` chose for other batches. It keeps to that if it still can.
        resolves: Whether an eigenvector is to be differentiated. Only then is a solver's linear
            solve tried, since that may mean compiling a kernel.

    Raises:
        NlapError: If there is no such solver, or it cannot solve this.
    """
    require_choice("solver", name, SOLVERS)
    if name != "auto":
        refusal = REGISTRY[name].refusal(laplacian)
        if refusal is not None:
            raise NlapError(f"{refusal} Use solver='auto'.")
        return REGISTRY[name]
    if earlier in REGISTRY and _is_eligible(REGISTRY[earlier], laplacian, resolves):
        return REGISTRY[earlier]
    eligible = tuple(each for each in REGISTRY.values() if _is_eligible(each, laplacian, resolves))
    if len(eligible) == 1:
        return eligible[0]
    return _fastest(eligible, Workload.of(laplacian).for_timing())


def _is_eligible(solver: Solver, laplacian: Laplacian, resolves: bool) -> bool:
    if not solver.competes(laplacian):
        return False
    if not solver.needs_trial:
        return solver.refusal(laplacian) is None
    if (solver, laplacian.diagonal.device) in _barred:
        return False
    workloads = Workload.of(laplacian).for_checking()
    return all(_passes_trial(solver, workload, resolves) for workload in workloads)


@cache
def _passes_trial(solver: Solver, workload: Workload, resolves: bool) -> bool:
    """One failure bars a solver from the device, so it is told of once."""
    fault = trials.fault_of(solver, workload, resolves)
    if fault is not None:
        _barred.add((solver, workload.device))
        message = f"solver='auto' goes on without '{solver.name}'. {fault}"
        warnings.warn(message, NumericalWarning, stacklevel=2)
    return fault is None


@cache
def _fastest(solvers: tuple[Solver, ...], workload: Workload) -> Solver:
    """The most specialised solver sets the time to beat."""
    whole = workload.random()
    one_matrix = whole.select(torch.zeros(1, dtype=torch.long, device=workload.device))
    best, *rivals = reversed(solvers)
    best_time = trials.seconds_for(best, whole)
    for rival in rivals:
        # One matrix first, since a whole batch of large ones could take minutes.
        if trials.seconds_for(rival, one_matrix) > best_time:
            continue
        taken = trials.seconds_for(rival, whole)
        if taken <= best_time:
            best = rival
            best_time = taken
    return best
