"""The reference solver, which writes each matrix out and decomposes it in full."""

import torch
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.solvers.base import Solution, Solver
from nlap_torch.spectral.solvers.decomposition import MAX_BATCH, decompose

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

    def solve_several(
        self, laplacian: Laplacian, count: int, guesses: Tensor | None, tolerance: float
    ) -> Solution:
        return _top_of_decomposition(laplacian, count)

    def top_values(self, laplacian: Laplacian, count: int) -> Tensor:
        """The eigenvalues alone, with the gradient of `torch.linalg.eigvalsh` itself."""
        matrices = laplacian.dense(count)
        if matrices.is_cpu:
            values = torch.linalg.eigvalsh(matrices)
        else:
            values = torch.cat([torch.linalg.eigvalsh(part) for part in matrices.split(MAX_BATCH)])
        return values[:, -count:].flip(1)


def solve_densely(laplacian: Laplacian) -> Solution:
    """Each matrix's top eigenpair, from a full decomposition."""
    return Solution(*(field[:, 0] for field in _top_of_decomposition(laplacian, 1)))


def _top_of_decomposition(laplacian: Laplacian, count: int) -> Solution:
    matrices = laplacian.dense(count)
    values, vectors = decompose(matrices)
    top_values = values[:, -count:].flip(1)
    top_vectors = vectors.mT[:, -count:].flip(1)
    errors = top_vectors @ matrices - top_values[..., None] * top_vectors
    return Solution(
        value=top_values,
        vector=top_vectors,
        residual=errors.double().norm(dim=-1).to(values.dtype),
        scale=values.abs().amax(-1, keepdim=True).repeat(1, count),
        steps=torch.zeros_like(top_values, dtype=torch.long),
    )
