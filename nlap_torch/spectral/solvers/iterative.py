"""What iterative solvers share: the start, the test of the answer, and the way out if it fails."""

import warnings
from abc import abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solution, Solver
from nlap_torch.spectral.solvers.dense import solve_densely
from nlap_torch.spectral.solvers.krylov import most_useful_steps

_START_SEED = 0x5EED_1A2C
# A guess alone could be another eigenvector, with a residual of zero. So much noise is added to it.
NOISE_IN_A_GUESS = 0.25
# The true residual may be this many times the tolerance, which a solver's own estimate has met.
_SLACK = 2
# Eigenvalues at the edge of a random spectrum are n^(-2/3) apart, which takes some n^(1/3) steps.
_STEPS_PER_CUBE_ROOT = 40
# A matrix that is not written out gets this many times more: the dense solver is not close at hand.
_PATIENCE = 3
# Falling back is worth a warning beyond both this many matrices and this share of the batch.
_FEW_FAILURES = 8
_FEW_FAILURES_SHARE = 0.25
# Up to this n it costs little, and a set of small graphs may hold many copies of a hard one.
_QUICK_TO_DECOMPOSE = 48


class Stopping(NamedTuple):
    """When an iteration ends. Residuals are relative to ‖L‖.

    Attributes:
        tolerance: The residual that a solver's own estimate has to meet.
        accepted: The true residual up to which an answer is kept.
        max_steps: It gives up after so many.
    """

    tolerance: float
    accepted: float
    max_steps: int


class Iterative(Solver):
    """A solver that may fail to converge. It needs only a `name` and `iterate`.

    Its failures go to the dense solver, where the matrix can be written out, and otherwise warn.
    """

    @abstractmethod
    def iterate(self, laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
        """The best pairs that it can find, with their true residuals, converged or not.

        Args:
            laplacian: A batch of at least one.
            start: Vectors (batch, n), or (1, n) for all, not yet projected or of unit length.
            stopping: When to stop.
        """

    def solve(self, laplacian: Laplacian, guess: Tensor | None, tolerance: float) -> Solution:
        if not len(laplacian.diagonal):
            return solve_densely(laplacian)
        diagonal = laplacian.diagonal
        n = diagonal.shape[-1]
        stopping = stopping_for(n, laplacian.matrix.explicit, tolerance)
        noise = random_start(n, diagonal.dtype, diagonal.device, laplacian.deflated)
        start = noise if guess is None else guess.add(noise, alpha=NOISE_IN_A_GUESS)
        found = self.iterate(laplacian, start, stopping)
        converged = _has_converged(found, stopping)
        if converged.all():
            return found
        failed = np.flatnonzero(~converged)
        if laplacian.is_cheap_to_write_out:
            self._redo_densely(laplacian, found, failed)
        else:
            _report_failure(found.residual.cpu().numpy(), failed)
        return found

    def _redo_densely(self, laplacian: Laplacian, found: Solution, failed: np.ndarray) -> None:
        batch, n = laplacian.diagonal.shape
        if n > _QUICK_TO_DECOMPOSE and len(failed) > max(
            _FEW_FAILURES, _FEW_FAILURES_SHARE * batch
        ):
            warnings.warn(
                f"The {self.name} solver left much of a batch to the dense one, which is right but "
                "slow.",
                NumericalWarning,
                stacklevel=2,
            )
        items = torch.from_numpy(failed).to(laplacian.diagonal.device)
        found.overwrite(items, solve_densely(laplacian.select(items)))


@lru_cache(maxsize=64)
def stopping_for(n: int, is_written_out: bool, tolerance: float) -> Stopping:
    """With as many steps as such a matrix should need."""
    steps = round(_STEPS_PER_CUBE_ROOT * n ** (1 / 3))
    if not is_written_out:
        steps *= _PATIENCE
    return Stopping(tolerance, _SLACK * tolerance, max_steps=min(steps, most_useful_steps(n)))


@lru_cache(maxsize=16)
def random_start(n: int, dtype: torch.dtype, device: torch.device, number: int) -> Tensor:
    """For each `number`, a fixed vector (1, n) with no structure. It uses no global seed."""
    generator = torch.Generator().manual_seed(_START_SEED + number)
    vector = torch.randn(1, n, generator=generator, dtype=torch.float64, device="cpu")
    return (vector / vector.norm()).to(device, dtype)


def _has_converged(found: Solution, stopping: Stopping) -> np.ndarray:
    if found.residual.is_cpu:
        residual, scale = found.residual.numpy(), found.scale.numpy()
    else:  # One transfer brings both.
        residual, scale = torch.stack([found.residual, found.scale]).cpu().numpy()
    # A residual whose square underflows would pass for zero.
    least_scale = float(np.finfo(scale.dtype).tiny) ** 0.5 / stopping.tolerance
    in_range = (scale > least_scale) & (scale < np.inf)
    return in_range & (residual <= stopping.accepted * scale)


def _report_failure(residual: np.ndarray, failed: np.ndarray) -> None:
    if not np.isfinite(residual).all():
        raise NlapError("The matrix's entries overflow in this precision. Scale it down.")
    # The zero matrix has no scale to pass the test with, yet its answer is exact.
    if residual[failed].any():
        warnings.warn(
            "Many top eigenvalues are nearly tied, as in a long path or a lattice, so the "
            "eigenvector has not converged and is a blend of several. See its residual.",
            NumericalWarning,
            stacklevel=2,
        )
