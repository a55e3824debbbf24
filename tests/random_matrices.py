"""Seeded inputs in float64 for the tests of the solvers."""

import networkx as nx
import numpy as np
import pytest
import torch

from nlap_torch.spectral.solvers.choice import REGISTRY

# `fused` takes float32 only and needs Triton, so tests/fused holds it to the same cases.
every_solver = pytest.mark.parametrize("solver", [name for name in REGISTRY if name != "fused"])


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


BULK = np.linspace(-1, 0.9, 58).tolist()
HARD = {
    "tie": with_spectrum([*BULK, 1, 1]),
    "gap 1e-3": with_spectrum([*BULK, 1 - 1e-3, 1]),
    "gap 1e-7": with_spectrum([*BULK, 1 - 1e-7, 1]),
    "negative": with_spectrum(np.linspace(-9, -1, 40)),
    "far outlier": with_spectrum([*BULK, 1, 1e4]),
    "far below": with_spectrum([-50, *BULK, 1]),
    "zero": torch.zeros(30, 30),
    "identity": torch.eye(30),
    "diagonal": torch.diag(torch.arange(50.0)),
    "rank one": torch.ones(33, 33),
    "negative rank one": -torch.ones(33, 33),
    "n = 1": torch.tensor([[-3.0]]),
    "n = 2": torch.tensor([[0.0, -1], [-1, 0]]),
    "tiny": 1e-25 * goe(20),
    "huge": 1e25 * goe(20),
    "path": torch.diag(torch.ones(399), 1) + torch.diag(torch.ones(399), -1),
}

GRAPHS_WITH_TIES = {
    name: torch.from_numpy(nx.to_numpy_array(graph))
    for name, graph in {
        "Petersen": nx.petersen_graph(),
        "cycle": nx.cycle_graph(24),
        "star": nx.star_graph(15),
        "complete": nx.complete_graph(9),
        "cube": nx.hypercube_graph(5),
        "four cliques": nx.caveman_graph(4, 5),
        "one edge": nx.disjoint_union(nx.path_graph(2), nx.empty_graph(8)),
    }.items()
}


def assert_top_pairs(matrix, values, vectors, norm=None):
    """The values are the largest, as often as each is repeated, with orthonormal eigenvectors."""
    count = values.shape[-1]
    rounding = 2e-5 if values.dtype == torch.float32 else 1e-10
    matrix, values, vectors = (tensor.cpu().double() for tensor in (matrix, values, vectors))
    exact = torch.linalg.eigvalsh(matrix).flip(-1)
    bound = rounding * (norm or exact.abs().max() or 1)
    assert (values.diff() <= 0).all()
    assert (values - exact[..., :count]).abs().max() <= bound
    assert (matrix @ vectors - vectors * values[..., None, :]).norm(dim=-2).max() <= bound
    assert (vectors.mT @ vectors - torch.eye(count)).abs().max() <= rounding
