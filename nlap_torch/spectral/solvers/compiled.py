"""Lanczos compiled for the CPU."""

import numpy as np
import torch
from torch import Tensor

from nlap_torch.spectral.kernels.cpu.lanczos import Batch, top_eigenpairs
from nlap_torch.spectral.operators.base import Laplacian, Solution
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.solvers import streamed


def solve(operator: Laplacian, start: Tensor, tolerance: float, max_steps: int) -> Solution:
    """Top eigenpairs of a batch on the CPU."""
    matrix = operator.matrix
    if not isinstance(matrix, Stored):
        return streamed.solve(operator, start, tolerance)
    count = len(operator.diagonal)
    batch = Batch(
        entries=matrix.entries.contiguous().numpy(),
        items=np.arange(count) if matrix.index is None else matrix.index.contiguous().numpy(),
        diagonals=operator.diagonal.contiguous().numpy(),
        starts=start.contiguous().numpy(),
        split=matrix.sides[0] if len(matrix.sides) == 2 else 0,
        compress=operator.compress,
        tolerance=tolerance,
        accepted=2 * tolerance,
    )
    return Solution(*map(torch.from_numpy, top_eigenpairs(batch, max_steps)))
