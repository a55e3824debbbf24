"""The reference solver: a full eigendecomposition by LAPACK or cuSOLVER."""

import torch
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian, Solution

# cuSOLVER refuses batches of more than about 32,000 matrices.
_MAX_BATCH = 16_384
_SMALL = 1000


def affordable(operator: Laplacian) -> bool:
    """Whether L is written out already, or so small that writing it out costs nothing much."""
    return operator.matrix.explicit or operator.diagonal.shape[-1] <= _SMALL


def top_value(operator: Laplacian) -> Tensor:
    """λ₁ through `torch.linalg.eigvalsh`, differentiated by autograd."""
    chunks = operator.dense().split(_MAX_BATCH)
    return torch.cat([torch.linalg.eigvalsh(chunk)[:, -1] for chunk in chunks])


def decompose(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """All eigenvalues, ascending, and eigenvectors of a batch."""
    parts = [torch.linalg.eigh(chunk) for chunk in matrices.split(_MAX_BATCH)]
    return torch.cat([part[0] for part in parts]), torch.cat([part[1] for part in parts])


def solve(operator: Laplacian) -> Solution:
    """Top eigenpairs from `eigh`, which is what `eigvalsh` runs when it needs a gradient."""
    operator = operator.gathered()
    values, vectors = decompose(operator.dense())
    value, vector = values[:, -1].clone(), vectors[:, :, -1].clone()
    error = operator(vector) - value[:, None] * vector
    residual = error.double().norm(dim=-1).to(value.dtype)
    steps = torch.zeros_like(value, dtype=torch.long)
    return Solution(value, vector, residual, values.abs().amax(-1), steps)
