"""Full eigendecompositions by LAPACK or cuSOLVER, for a batch of any size."""

import torch
from torch import Tensor

# cuSOLVER refuses batches of more than about 32,000 matrices.
MAX_BATCH = 16_384


def decompose(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """All eigenvalues (batch, n), ascending, and the eigenvectors as columns."""
    parts = [torch.linalg.eigh(part) for part in matrices.split(MAX_BATCH)]
    values = torch.cat([part.eigenvalues for part in parts])
    vectors = torch.cat([part.eigenvectors for part in parts])
    return values, vectors
