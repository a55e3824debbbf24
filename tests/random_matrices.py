"""Seeded inputs in float64 for the tests of the solvers."""

import pytest
import torch

from nlap_torch.spectral.solvers.choice import REGISTRY

every_solver = pytest.mark.parametrize("solver", REGISTRY)


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed)).double()


def goe(*shape, seed=0):
    """Symmetric noise (..., n, n) for a shape (..., n), with its spectrum in about [−2, 2]."""
    n = shape[-1]
    half = normal(*shape, n, seed=seed)
    return (half + half.mT) / (2 * n) ** 0.5


def with_spectrum(values):
    basis = torch.linalg.eigh(goe(len(values))).eigenvectors
    matrix = basis * torch.tensor(values, dtype=torch.float64) @ basis.T
    return (matrix + matrix.T) / 2


def exact_top(matrix):
    return torch.linalg.eigvalsh(matrix)[..., -1]
