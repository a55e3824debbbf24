"""Choose a solver, run it, and make sure of its answer. Nothing here is differentiable."""

import math
import time
import warnings
from functools import cache, lru_cache

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError, NumericalWarning, require_choice
from nlap_torch.spectral.operators.base import Laplacian, Solution
from nlap_torch.spectral.operators.stored import Dense, Stored
from nlap_torch.spectral.solvers import compiled, dense, lanczos
from nlap_torch.spectral.solvers.precision import full_precision

SOLVERS = ("auto", "eigvalsh", "lanczos", "compiled")
# Residual, relative to the matrix's norm, at which the iterative solvers stop.
TOLERANCE = {torch.float32: 2e-6, torch.float64: 1e-11}
_FEW = 8


def choose_solver(solver: str, operator: Laplacian) -> str:
    """What `auto` means for this operator on its device."""
    require_choice("solver", solver, SOLVERS)
    diagonal = operator.diagonal
    if solver == "compiled" and not diagonal.is_cpu:
        raise NlapError(
            f"The compiled solver needs a CPU tensor, not {diagonal.device}. Use solver='auto'."
        )
    if solver == "eigvalsh" and not (
        isinstance(operator.matrix, Stored) or dense.affordable(operator)
    ):
        raise NlapError("eigvalsh would have to write this sparse matrix out. Use solver='auto'.")
    if solver != "auto":
        return solver
    if diagonal.is_cpu:
        return "compiled"
    if not operator.matrix.explicit:
        return "lanczos"
    batch, n = diagonal.shape
    return _fastest(diagonal.device, diagonal.dtype, 1 << max(batch, 1).bit_length() - 1, n)


def time_solver(solver: str, operator: Laplacian) -> float:
    """Seconds for one solve after another has warmed up, until the host has read the answer."""
    for _ in range(2):
        started = time.perf_counter()
        float(find_top(operator, solver).value.sum())
    return time.perf_counter() - started


def random_operator(batch: int, n: int, device: torch.device, dtype: torch.dtype) -> Laplacian:
    """σ-Laplacians of pure noise, drawn without touching the global seed."""
    stream = torch.Generator().manual_seed(0)
    half = torch.randn(min(batch, _FEW), n, n, generator=stream, device="cpu").to(device, dtype)
    matrix = ((half + half.mT) / math.sqrt(2 * n)).repeat(-(-batch // _FEW), 1, 1)[:batch]
    return Laplacian(Dense(matrix), matrix.sum(-1).tanh())


@cache
def _fastest(device: torch.device, dtype: torch.dtype, batch: int, n: int) -> str:
    """Timed once for each size and each power of two of the batch."""
    operator = random_operator(batch, n, device, dtype)
    iterative = time_solver("lanczos", operator)
    # One matrix first, since a whole batch of large ones could take minutes.
    for part in (operator.select(torch.zeros(1, dtype=torch.long, device=device)), operator):
        if time_solver("eigvalsh", part) > iterative:
            return "lanczos"
    return "eigvalsh"


@lru_cache(maxsize=8)
def random_start(n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """A fixed unit vector (1, n) with no structure, drawn without touching the global seed."""
    generator = torch.Generator().manual_seed(0x5EED_1A2C)
    start = torch.randn(1, n, generator=generator, dtype=torch.float64, device="cpu")
    return (start / start.norm()).to(device, dtype)


def find_top(
    operator: Laplacian, solver: str, guess: Tensor | None = None, tolerance: float | None = None
) -> Solution:
    """Each matrix's top eigenpair. Those that an iterative solver fails on are solved densely."""
    solver = choose_solver(solver, operator)
    with full_precision(operator.diagonal.device):
        if solver == "eigvalsh" or not len(operator.diagonal):
            return dense.solve(operator)
        return _iterate(operator, solver, guess, tolerance or TOLERANCE[operator.diagonal.dtype])


def _iterate(operator: Laplacian, solver: str, guess: Tensor | None, tolerance: float) -> Solution:
    diagonal = operator.diagonal
    batch, n = diagonal.shape
    start = random_start(n, diagonal.dtype, diagonal.device)
    if guess is not None:
        # A guess alone could be another eigenvector, with a residual of zero.
        guess = torch.nn.functional.normalize(guess, dim=-1)
        start = guess + torch.where(guess @ start.mT < 0, -0.25, 0.25) * start
    # Only a symmetric matrix that is stored already has the dense solver close at hand.
    max_steps = min(2 * n + 8, round(40 * n ** (1 / 3)) * (1 if operator.matrix.explicit else 3))
    backend = compiled if solver == "compiled" else lanczos
    found = backend.solve(operator, start, tolerance, max_steps)
    residual, scale = torch.stack([found.residual, found.scale]).cpu().numpy()
    # A residual whose square underflows would pass for zero.
    in_range = (scale > torch.finfo(diagonal.dtype).tiny ** 0.5 / tolerance) & (scale < np.inf)
    missed = np.flatnonzero(~(in_range & (residual <= 2 * tolerance * scale)))
    if not len(missed):
        return found
    if not dense.affordable(operator):
        if not np.isfinite(residual).all():
            raise NlapError("The matrix's entries overflow in this precision. Scale it down.")
        if residual[missed].any():
            _warn(
                "Many top eigenvalues are nearly tied, as in a long path or a lattice, so the "
                "eigenvector has not converged and is a blend of several. See its residual."
            )
        return found
    if len(missed) > max(_FEW, batch // 4):
        _warn(
            f"The {solver} solver left much of a batch to the dense one, which is right but slow."
        )
    failed = torch.from_numpy(missed).to(diagonal.device)
    for ours, exact in zip(found, dense.solve(operator.select(failed)), strict=True):
        ours[failed] = exact
    return found


def _warn(message: str) -> None:
    warnings.warn(message, NumericalWarning, stacklevel=2)
