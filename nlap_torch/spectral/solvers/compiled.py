"""The solver for the CPU."""

import numpy as np
import torch
from torch import Tensor

from nlap_torch.spectral.kernels.cpu.lanczos import KernelInput, top_eigenpairs
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored, TwoMode
from nlap_torch.spectral.solvers.base import Solution
from nlap_torch.spectral.solvers.iterative import Iterative, Stopping
from nlap_torch.spectral.solvers.streamed import solve_one_by_one


class Compiled(Iterative):
    """Lanczos in a Numba kernel. For a sparse matrix only the product is a kernel."""

    name = "compiled"

    def refusal(self, laplacian: Laplacian) -> str | None:
        if laplacian.diagonal.is_cpu:
            return None
        return f"The compiled solver needs a CPU tensor, not {laplacian.diagonal.device}."

    def competes(self, laplacian: Laplacian) -> bool:
        return laplacian.diagonal.is_cpu

    def iterate(self, laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
        matrix = laplacian.matrix
        if not isinstance(matrix, Stored):
            return solve_one_by_one(laplacian, start, stopping)
        diagonals = _as_array(laplacian.diagonal)
        deflated = np.empty((len(diagonals), 0, diagonals.shape[1]), diagonals.dtype)
        if laplacian.deflation is not None:
            deflated = _as_array(laplacian.deflation.vectors)
        batch = KernelInput(
            entries=_as_array(matrix.entries),
            items=np.arange(len(diagonals)) if matrix.index is None else _as_array(matrix.index),
            diagonals=diagonals,
            starts=_as_array(start),
            split=matrix.sides[0] if isinstance(matrix, TwoMode) else 0,
            compress=laplacian.compress,
            deflated=deflated,
            scales=_as_array(laplacian.least_scale),
            tolerance=stopping.tolerance,
            accepted=stopping.accepted,
        )
        found = top_eigenpairs(batch, stopping.max_steps)
        return Solution(
            value=torch.from_numpy(found.values),
            vector=torch.from_numpy(found.vectors),
            residual=torch.from_numpy(found.residuals),
            scale=torch.from_numpy(found.scales),
            steps=torch.from_numpy(found.steps),
        )


def _as_array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy()
