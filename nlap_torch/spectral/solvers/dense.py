"""The reference solver, which writes each matrix out and decomposes it in full."""

import torch
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.solvers.base import Solution, Solver
from nlap_torch.spectral.solvers.decomposition import decompose, eigenvalues

# Beyond this n a full decomposition cannot win, and merely timing one can exhaust a GPU's memory.
_LARGEST_TO_COMPETE = 1024


class Eigvalsh(Solver):
    """`torch.linalg.eigvalsh`, and `eigh`, which is what that runs when it needs a gradient."""

    name = "eigvalsh"

    def refusal(self, laplacian: Laplacian) -> str | None:
        if isinstance(laplacian.matrix, Stored) or laplacian.is_cheap_to_write_out:
            return None
        return "eigvalsh would have to write this sparse matrix out."

    def competes(self, laplacian: Laplacian) -> bool:
        diagonal = laplacian.diagonal
        is_small = diagonal.shape[-1] <= _LARGEST_TO_COMPETE
        return laplacian.matrix.explicit and is_small and not diagonal.is_cpu

    def solve(self, laplacian: Laplacian, guess: Tensor | None, tolerance: float) -> Solution:
        return solve_densely(laplacian)

    def top_value(self, laplacian: Laplacian) -> Tensor:
        """λ₁ alone, with the gradient of `torch.linalg.eigvalsh` itself."""
        return eigenvalues(laplacian.dense())[:, -1].contiguous()


def solve_densely(laplacian: Laplacian) -> Solution:
    """Top eigenpairs from a full decomposition."""
    laplacian = laplacian.gathered()
    values, vectors = decompose(laplacian.dense())
    value = values[:, -1].clone()
    vector = vectors[:, :, -1].clone()
    error = laplacian(vector) - value[:, None] * vector
    return Solution(
        value=value,
        vector=vector,
        residual=error.double().norm(dim=-1).to(value.dtype),
        scale=values.abs().amax(-1),
        steps=torch.zeros_like(value, dtype=torch.long),
    )
