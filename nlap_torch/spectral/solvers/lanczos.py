"""The solver for any device: batched Lanczos in plain torch.

Steps run in rounds. Within a round nothing is read back by the host; between rounds one transfer
says which matrices have converged, and those leave the batch.
"""

import math

import torch
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solution
from nlap_torch.spectral.solvers.chunks import chunks
from nlap_torch.spectral.solvers.iterative import Iterative, Stopping
from nlap_torch.spectral.solvers.krylov import Krylov, basis_limit, norm, rayleigh

# Rounds are multiples of this many steps, at which small batched products are fastest.
_STEP_MULTIPLE = 8
_LONGEST_FIRST_ROUND = 56
# A later round is about this many times shorter than the first would be without that limit.
_LATER_ROUNDS_SHORTER_BY = 5


class Lanczos(Iterative):
    """Lanczos on the whole batch at once, in torch's own operations."""

    name = "lanczos"

    def competes(self, laplacian: Laplacian) -> bool:
        return not laplacian.diagonal.is_cpu

    def iterate(self, laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
        start = laplacian.project(start)
        start = (start / norm(start)).expand_as(laplacian.diagonal)[:, None]
        parts = [_solve_chunk(part, start[place], stopping) for part, place in chunks(laplacian)]
        found = Solution.joined(parts)
        if laplacian.deflation is None:
            return found
        # A vector's error may lie along those that are left out.
        vector = laplacian.project(found.vector)
        return found._replace(vector=vector / norm(vector))


def _solve_chunk(laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
    first_round, later_round = _round_lengths(laplacian)
    restart_at = stopping.max_steps if laplacian.matrix.explicit else basis_limit(start)
    krylov = Krylov(start)
    product = laplacian.on_rows()
    length = min(first_round, restart_at, stopping.max_steps)
    taken = 0
    # Which of the chunk are still being solved, or None while all are.
    active: Tensor | None = None
    while True:
        # Written out, it has what is left out below its top, where that does no harm.
        krylov.advance(product, length, None if laplacian.matrix.explicit else laplacian.project)
        least_scale = None if laplacian.deflation is None else laplacian.deflation.scale
        vector, scale = krylov.ritz(taken > 0, least_scale, stopping.tolerance)
        value, residual = rayleigh(product, vector)
        taken += length
        steps = torch.full((len(value),), taken + 1, device=value.device)
        latest = Solution(value, vector[:, 0], residual, scale, steps)
        if active is None:
            found = latest
        else:
            found.overwrite(active, latest)

        unfinished = (residual > stopping.accepted * scale).nonzero()[:, 0]
        if taken >= stopping.max_steps or not len(unfinished):
            return found
        length = min(later_round, restart_at, stopping.max_steps - taken)
        if krylov.steps + length > restart_at:
            krylov = Krylov(vector)
        # Shrinking the batch copies it, so that waits until half can go.
        if len(unfinished) <= len(value) // 2:
            krylov.keep(unfinished)
            active = unfinished if active is None else active.index_select(0, unfinished)
            laplacian = laplacian.select(unfinished)
            product = laplacian.on_rows()


def _round_lengths(laplacian: Laplacian) -> tuple[int, int]:
    """The steps in the first round and in each later one. A random matrix needs some n^(1/3)."""
    n = laplacian.diagonal.shape[-1]
    cube_root = n ** (1 / 3)
    first = min(_STEP_MULTIPLE * round(cube_root), _LONGEST_FIRST_ROUND, laplacian.dimension)
    later = _STEP_MULTIPLE * math.ceil(cube_root / _LATER_ROUNDS_SHORTER_BY)
    return first, later
