"""Solvers tried on random matrices: whether they are right on a device, and how fast."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import torch

from nlap_torch.errors import NlapError
from nlap_torch.spectral.modes import full_precision
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.spectral.solvers.accuracy import Reference
from nlap_torch.spectral.solvers.base import TOLERANCE, Solver

# A batch repeats this many matrices, since drawing them all could outlast the solve.
_DISTINCT_MATRICES = 8
# A solver is held against `eigh` on so many matrices, with sides cut to this, which is quick.
_CHECKED_MATRICES = 2
_LONGEST_CHECKED_SIDE = 1024
# A GPU gives a matrix of this side one program, and shares one of the longest side among several.
_UNSHARED_SIDE = 256
# Raising one diagonal entry by this sets λ₁ apart, so that no chance tie is blamed on the solver.
_OUTLIER = 4.0
# Timing is done with sides cut to this, and a batch cut to so many entries.
_LONGEST_TIMED_SIDE = 4096
_MOST_TIMED_ENTRIES = 2**26


class Workload(NamedTuple):
    """All that the choice of a solver depends on, for stored matrices."""

    batch: int
    sides: tuple[int, ...]
    device: torch.device
    dtype: torch.dtype = torch.float32
    compress: bool = False

    @staticmethod
    def of(laplacian: Laplacian) -> "Workload":
        """Batches within a power of two count as one."""
        diagonal = laplacian.diagonal
        return Workload(
            batch=2 ** (max(len(diagonal), 1).bit_length() - 1),
            sides=laplacian.matrix.sides,
            device=diagonal.device,
            dtype=diagonal.dtype,
            compress=laplacian.compress,
        )

    def for_checking(self) -> list["Workload"]:
        """Small enough for a full decomposition, and solved in each way that this one may be."""
        few = self._replace(batch=_CHECKED_MATRICES)
        if self.sides[0] * self.sides[-1] < _LONGEST_CHECKED_SIDE**2:
            cut = tuple(min(side, _LONGEST_CHECKED_SIDE) for side in self.sides)
            return [few._replace(sides=cut)]
        modes = len(self.sides)
        sides = (_UNSHARED_SIDE, _LONGEST_CHECKED_SIDE)
        return [few._replace(sides=(side,) * modes) for side in sides]

    def for_timing(self) -> "Workload":
        """Small enough to stand in memory beside the user's own."""
        sides = tuple(min(side, _LONGEST_TIMED_SIDE) for side in self.sides)
        fitting = _MOST_TIMED_ENTRIES // (sides[0] * sides[-1])
        return self._replace(batch=min(self.batch, fitting), sides=sides)

    def random(self) -> Laplacian:
        """σ-Laplacians of pure noise, drawn without touching the global seed."""
        rows = self.sides[0]
        columns = self.sides[-1]
        shape = (min(self.batch, _DISTINCT_MATRICES), rows, columns)
        noise = torch.randn(shape, generator=torch.Generator().manual_seed(0), device="cpu")
        noise = noise.to(self.device, self.dtype) / (rows * columns) ** 0.25
        noise = noise.repeat(math.ceil(self.batch / _DISTINCT_MATRICES), 1, 1)[: self.batch]
        matrix: Stored = TwoMode(noise)
        if len(self.sides) == 1:
            matrix = Dense((noise + noise.mT) / math.sqrt(2))
        sums = matrix(noise.new_ones(self.batch, sum(self.sides)))
        return Laplacian(matrix, sums.tanh(), self.compress)


def fault_of(solver: Solver, workload: Workload, resolves: bool) -> str | None:
    """Why it is not to be used for this on this device, as a sentence, or None if it is right."""
    laplacian = workload.random()
    refusal = solver.refusal(laplacian)
    if refusal is not None:
        return refusal
    diagonal = laplacian.diagonal.clone()
    diagonal[:, 0] += _OUTLIER
    try:
        errors = Reference(replace(laplacian, diagonal=diagonal), resolves).errors_of(solver)
    except (NlapError, RuntimeError) as error:
        return f"The {solver.name} solver fails on {workload.device}: {error.__cause__ or error}"
    if errors.are_small:
        return None
    return (
        f"The {solver.name} solver disagrees with dense float64 on {workload.device}. Please "
        "report the output of `nlap check`."
    )


def seconds_for(solver: Solver, laplacian: Laplacian) -> float:
    """For one solve after another has warmed up, until the host has read the answer."""
    diagonal = laplacian.diagonal
    with full_precision(diagonal.device):
        for _ in range(2):
            started = time.perf_counter()
            float(solver.solve(laplacian, None, TOLERANCE[diagonal.dtype]).value.sum())
    return time.perf_counter() - started
