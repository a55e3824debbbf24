"""Several eigenpairs, against dense float64, closed forms and finite differences."""

import math

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first
from random_matrices import (
    GRAPHS_WITH_TIES,
    HARD,
    assert_top_pairs,
    every_solver,
    goe,
    normal,
    with_spectrum,
)
from scipy import sparse
from scipy.linalg import null_space
from torch import func
from torch.autograd import gradcheck, gradgradcheck

import nlap_torch as nl
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import TwoMode

HALF = normal(6, 6)
MATRIX = HALF + HALF.T
DIAGONAL = normal(6, seed=1)
TARGETS = normal(6, 3, seed=2)
CASES = HARD | GRAPHS_WITH_TIES


@every_solver
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name, dtype, solver):
    matrix = CASES[name].to(dtype)
    pairs = nl.top_eigenpairs(matrix, solver=solver, count=min(5, len(matrix)))
    assert_top_pairs(matrix, pairs.values, pairs.vectors)


@pytest.mark.parametrize("solver", ["lanczos", "compiled"])
@pytest.mark.parametrize("name", GRAPHS_WITH_TIES)
def test_ties_need_no_dense_solver(name, solver):
    assert nl.top_eigenpairs(GRAPHS_WITH_TIES[name].float(), None, solver, count=5).steps.all()


@every_solver
@given(data=st.data(), n=st.integers(2, 30), compress=st.booleans(), shift=st.floats(-5, 5))
def test_random_graphs_of_any_density(solver, data, n, compress, shift):
    count = data.draw(st.integers(1, min(n - compress, 6)))
    edges = goe(2, n, seed=data.draw(st.integers(0, 999))) * n**0.5 > data.draw(st.floats(-2, 2))
    matrix = edges.double()
    diagonal = matrix.sum(-1).tanh() + shift
    basis = torch.tensor(null_space(np.ones((1, n)))) if compress else torch.eye(n).double()
    pairs = nl.top_eigenpairs(matrix, diagonal, solver, count=count, compress=compress)
    restricted = basis.T @ (matrix + torch.diag_embed(diagonal)) @ basis
    assert_top_pairs(restricted, pairs.values, basis.T @ pairs.vectors, norm=n + 6)


@pytest.mark.filterwarnings("ignore:.*left much of a batch")
@pytest.mark.parametrize("form", [torch.Tensor.clone, torch.Tensor.to_sparse])
@pytest.mark.parametrize("solver", ["compiled", "lanczos"])
@pytest.mark.parametrize("parts", [(1,), (3,), (2, 2)], ids=str)
def test_compressed_graphs_of_low_rank_in_float32(parts, solver, form):
    """Nearly all of each product is projected away, and its rounding must not pass for the rest."""
    for size in range(5, 45, 3):
        graph = torch.tensor(nx.to_numpy_array(nx.complete_multipartite_graph(*parts, size)))
        n = len(graph)
        basis = torch.tensor(null_space(np.ones((1, n))))
        for matrix in (graph, graph - graph.mean()):
            pairs = nl.top_eigenpairs(form(matrix.float()), None, solver, count=5, compress=True)
            vectors = (basis.T @ pairs.vectors.double()).float()
            assert_top_pairs(basis.T @ matrix @ basis, pairs.values, vectors, norm=n)


@every_solver
@pytest.mark.parametrize("compress", [False, True])
def test_the_whole_spectrum_of_a_negative_matrix(solver, compress):
    matrix = goe(7) - 9 * torch.eye(7)
    basis = torch.tensor(null_space(np.ones((1, 7)))) if compress else torch.eye(7).double()
    pairs = nl.top_eigenpairs(matrix, None, solver, count=7 - compress, compress=compress)
    assert_top_pairs(basis.T @ matrix @ basis, pairs.values, basis.T @ pairs.vectors)


@every_solver
def test_two_modes_give_the_singular_values(solver):
    table = normal(3, 9, 5)
    pairs = nl.top_eigenpairs(*nl.sigma_laplacian(table, nl.Zero()), solver, count=4)
    offset = nl.sigma_laplacian(table, nl.Zero())[1][0, 0]  # It is added on the rows.
    singular = torch.linalg.svdvals(table)[:, :4]
    torch.testing.assert_close(pairs.values, offset / 2 + (singular**2 + offset**2 / 4).sqrt())


def as_sparse(matrix, dtype):
    listed = sparse.coo_array(matrix)
    places = np.array(listed.coords)
    return torch.sparse_coo_tensor(places, listed.data, listed.shape, check_invariants=True).to(
        dtype
    )


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.setattr(Sparse, "dense", None)


@pytest.mark.parametrize("solver", ["auto", "lanczos"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_copies_of_a_large_sparse_graph_repeat_each_eigenvalue(dtype, solver, never_dense):
    graph = nx.to_scipy_sparse_array(nx.gnm_random_graph(700, 2100, seed=0))
    exact = np.linalg.eigvalsh(graph.toarray())[::-1].repeat(3)
    matrix = as_sparse(sparse.block_diag([graph] * 3), dtype)
    pairs = nl.top_eigenpairs(matrix, None, solver, count=7)
    np.testing.assert_allclose(pairs.values, exact[:7], atol=2e-5)
    torch.testing.assert_close(pairs.vectors.T @ pairs.vectors, torch.eye(7, dtype=dtype))


@pytest.mark.parametrize("solver", ["auto", "lanczos"])
def test_a_large_star_has_zeros_below_its_top(solver, never_dense):
    star = as_sparse(nx.to_scipy_sparse_array(nx.star_graph(2500)), torch.float32)
    values = nl.top_eigenpairs(star, None, solver, count=3).values
    np.testing.assert_allclose(values, [math.sqrt(2500), 0, 0], atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "lanczos"])
@pytest.mark.parametrize("compress", [False, True])
def test_what_is_left_out_stays_out_of_a_negative_sparse_matrix(compress, solver, never_dense):
    graph = nx.random_regular_graph(6, 1100, seed=0)
    laplacian = -nx.laplacian_matrix(graph) - 3 * sparse.eye_array(1100)
    exact = np.linalg.eigvalsh(laplacian.toarray())[::-1][int(compress) :]
    matrix = as_sparse(laplacian, torch.float32)
    values = nl.top_eigenpairs(matrix, None, solver, count=3, compress=compress).values
    np.testing.assert_allclose(values, exact[:3], atol=1e-3)


def test_a_sparse_batch():
    matrices = goe(2, 12) * (goe(2, 12, seed=1) > 0)
    starts = normal(2, 12, 3)
    pairs = nl.top_eigenpairs(matrices.to_sparse(), count=3, start=starts)
    assert_top_pairs(matrices, pairs.values, pairs.vectors)


@every_solver
def test_starts_in_the_wrong_order_do_no_harm(solver):
    matrix = goe(5, 60)
    starts = torch.linalg.eigh(matrix).eigenvectors[..., -4:-1]
    pairs = nl.top_eigenpairs(matrix, None, solver, count=3, start=starts)
    assert_top_pairs(matrix, pairs.values, pairs.vectors)


@every_solver
@pytest.mark.parametrize("batch", [(), (2, 3), (0, 3)])
def test_shapes(batch, solver):
    pairs = nl.top_eigenpairs(goe(*batch, 9), torch.ones(9), solver, count=2)
    assert isinstance(pairs, nl.Eigenpairs)
    assert pairs.values.shape == pairs.residuals.shape == pairs.steps.shape == (*batch, 2)
    assert pairs.vectors.shape == (*batch, 9, 2)


def test_the_first_pair_is_the_top_pair():
    pair = nl.top_eigenpair(goe(3, 20))
    first = nl.top_eigenpairs(goe(3, 20), count=3).first
    torch.testing.assert_close((first.value, first.vector), (pair.value, pair.vector))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "1 or more"),
        ({"count": 2.0}, "whole number"),
        ({"count": 7}, "has 6 eigenvalues"),
        ({"count": 6, "compress": True}, "has 5 eigenvalues, once it is compressed"),
        ({"count": 2, "start": torch.ones(6)}, r"\(\.\.\., n, 2\)"),
        ({"count": 2, "start": torch.ones(5, 2)}, "does not fit"),
        ({"count": 2, "diagonal": torch.full((6,), math.nan)}, "NaN"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(nl.NlapError, match=message):
        nl.top_eigenpairs(MATRIX, **arguments)


BUILDS = {
    "dense": lambda half: half + half.mT,
    "two modes": lambda half: TwoMode(half[:4, :2]),
    "sparse": lambda half: ((half + half.mT) * (MATRIX.abs() > 0.7)).to_sparse(),
}


@every_solver
@pytest.mark.parametrize(
    ("build", "compress"), quick_first([("dense", True), ("two modes", False), ("sparse", False)])
)
def test_first_and_second_derivatives(build, compress, solver):
    def outputs(half, diagonal):
        pairs = nl.top_eigenpairs(BUILDS[build](half), diagonal, solver, count=3, compress=compress)
        return pairs.values, pairs.vectors

    inputs = (HALF.clone().requires_grad_(), DIAGONAL.clone().requires_grad_())
    forward = build != "sparse"  # torch has no forward mode for its sparse layouts.
    assert gradcheck(outputs, inputs, check_forward_ad=forward, fast_mode=True)
    assert gradgradcheck(outputs, inputs, check_fwd_over_rev=forward, fast_mode=True)


def loss_of(values, vectors):
    return (values * TARGETS[0]).sum() + (vectors * TARGETS).sum(0).square().sum()


def our_loss(diagonal):
    pairs = nl.top_eigenpairs(MATRIX, diagonal, count=3)
    return loss_of(pairs.values, pairs.vectors)


def exact_loss(diagonal):
    values, vectors = torch.linalg.eigh(MATRIX + torch.diag(diagonal))
    return loss_of(values.flip(0)[:3], vectors.flip(1)[:, :3])


WAYS = {
    "hessian": lambda f: func.hessian(f)(DIAGONAL),
    "forward over forward": lambda f: func.jacfwd(func.jacfwd(f))(DIAGONAL),
    "third order": lambda f: func.jacfwd(func.jacrev(func.jacrev(f)))(DIAGONAL),
    "vmap of grad": lambda f: func.vmap(func.grad(f))(normal(3, 6)),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_differentiating(way):
    torch.testing.assert_close(WAYS[way](our_loss), WAYS[way](exact_loss))


@pytest.mark.slow
def test_compile_keeps_one_graph():
    def gradient(function):
        diagonal = DIAGONAL.clone().requires_grad_()
        return torch.autograd.grad(function(diagonal), diagonal)

    compiled = torch.compile(our_loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(gradient(compiled), gradient(exact_loss))


TIED = with_spectrum([*np.linspace(-1, 0.5, 20), 0.8, 1, 1])


@every_solver
def test_the_sum_over_a_tie_has_its_true_gradient(solver):
    def total(diagonal):
        return nl.top_eigenpairs(TIED, diagonal, solver, count=2).values.sum()

    assert gradcheck(total, torch.zeros(23).double().requires_grad_(), atol=1e-4)


@every_solver
def test_only_a_tied_vector_warns(solver):
    def gradient(column):
        diagonal = torch.zeros(23).double().requires_grad_()
        vector = nl.top_eigenpairs(TIED, diagonal, solver, count=3).vectors[:, column]
        return torch.autograd.grad(vector[0], diagonal)[0]

    assert gradient(2).abs().max() < 100
    with pytest.warns(nl.NumericalWarning, match="tied"):
        assert gradient(0).abs().max() < 100


def test_what_does_not_converge_is_solved_densely():
    path = HARD["path"] + torch.diag(torch.linspace(0, 1e-3, 400))
    pairs = nl.top_eigenpairs(path.double(), None, "lanczos", count=3)
    assert not pairs.steps.all()
    assert_top_pairs(path.double(), pairs.values, pairs.vectors)
