"""Sparse matrices give the dense answers, and are never written out."""

import pytest
import torch
from random_matrices import goe

import nlap_torch as nl
from nlap_torch.spectral.operators.sparse import Sparse

# torch says this of the first CSR tensor that a process makes.
pytestmark = pytest.mark.filterwarnings("ignore:Sparse CSR tensor support is in beta")
both_layouts = pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])


@pytest.fixture(scope="module")
def large():
    """Mostly zeros, and too large for the dense solver to take over."""
    n = 1200
    matrix = nl.PlantedClique().sample(n, 2, dtype=torch.float64).matrix[0]
    matrix *= (torch.arange(n)[:, None] + torch.arange(n)) % 30 == 0
    matrix[0, 0] = 1
    return matrix


@both_layouts
@pytest.mark.parametrize("solver", ["auto", "lanczos"])
def test_sparse_matrices_stay_sparse(layout, solver, large, tanh, monkeypatch):
    sigma = nl.deepen(tanh, 2, 1.0)
    expected = nl.top_eigenpair(*nl.sigma_laplacian(large, sigma))
    matrix = large.to_sparse(layout=layout).requires_grad_()
    monkeypatch.setattr(Sparse, "dense", None)
    monkeypatch.setattr(torch.Tensor, "to_dense", None)
    pair = nl.top_eigenpair(matrix, nl.sigma_diagonal(matrix, sigma), solver)
    torch.testing.assert_close(pair.value, expected.value)
    torch.testing.assert_close(pair.vector, expected.vector)
    pair.value.backward()
    assert matrix.grad.layout != torch.strided


@both_layouts
def test_eigvalsh_refuses_a_large_one(layout, large):
    with pytest.raises(nl.NlapError, match="write this sparse matrix out"):
        nl.top_eigenpair(large.to_sparse(layout=layout), solver="eigvalsh")


def test_a_batch_has_the_dense_diagonals():
    batch = torch.stack([goe(6), -goe(6)])
    diagonal = nl.sigma_diagonal(batch.to_sparse(), torch.tanh)
    torch.testing.assert_close(diagonal, batch.sum(-1).tanh())


def test_a_batch_has_the_dense_values():
    batch = torch.stack([goe(6), -goe(6)])
    diagonal = batch.sum(-1).tanh()
    expected = nl.top_eigenpair(batch, diagonal).value
    torch.testing.assert_close(nl.top_eigenpair(batch.to_sparse(), diagonal).value, expected)


@pytest.mark.parametrize(
    ("spoiled", "message"), [(goe(6).triu(), "not symmetric"), (goe(6) * torch.inf, "infinity")]
)
def test_bad_entries_are_refused(spoiled, message):
    with pytest.raises(nl.NlapError, match=message):
        nl.top_eigenpair(spoiled.to_sparse())


def test_a_long_float32_vector_converges_at_once():
    n = 10**6
    diagonal = torch.linspace(-1, 1, n)
    diagonal[:50] = 11
    empty = torch.zeros(1, 1).to_sparse().sparse_resize_((n, n), 2, 0)
    pair = nl.top_eigenpair(empty, diagonal)
    assert pair.value == pytest.approx(11, rel=1e-6)
    assert pair.vector.double().norm() == pytest.approx(1, rel=1e-6)
    assert 0 < pair.steps < 15
