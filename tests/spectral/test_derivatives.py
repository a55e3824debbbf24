"""Derivatives of every order and mode, against `eigh` and finite differences."""

from functools import cache, partial

import numpy as np
import pytest
import torch
from quick_cases import quick_first
from random_matrices import every_solver, goe, normal, with_spectrum
from torch import func
from torch.autograd import functional, gradcheck, gradgradcheck

import nlap_torch as nl
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import TwoMode

HALF = normal(6, 6)
MATRIX = HALF + HALF.T
DIAGONAL = normal(6, seed=1)
TARGET = normal(6, seed=2)
TIED = with_spectrum([*np.linspace(-1, 0.9, 58), 1, 1])


def dense(half):
    return half + half.mT


def sparse(half):
    return (dense(half) * (MATRIX.abs() > 0.7)).to_sparse()


def two_modes(half):
    return TwoMode(half[:4, :2])


def with_low_rank(half):
    pattern = Sparse.from_torch(MATRIX.to_sparse())
    return pattern.with_tensors(dense(half).flatten()).plus(half[0, 1], TARGET, hollow=True)


@every_solver
@pytest.mark.parametrize(
    ("build", "compress"),
    [
        (dense, False),
        (dense, True),
        (sparse, False),
        (two_modes, False),
        (with_low_rank, False),
        (with_low_rank, True),
    ],
)
def test_first_and_second_derivatives(build, compress, solver):
    def outputs(half, diagonal):
        pair = nl.top_eigenpair(build(half), diagonal, solver, compress=compress)
        return pair.value, pair.vector

    inputs = (HALF.clone().requires_grad_(), DIAGONAL.clone().requires_grad_())
    forward = build is not sparse  # torch has no forward mode for its sparse layouts.
    assert gradcheck(outputs, inputs, check_forward_ad=forward, fast_mode=True)
    assert gradgradcheck(outputs, inputs, check_fwd_over_rev=forward, fast_mode=True)


@every_solver
@pytest.mark.parametrize("compress", [False, True])
def test_gradients_of_a_matrix_that_two_diagonals_share(solver, compress):
    def outputs(half, diagonals):
        pair = nl.top_eigenpair(dense(half), diagonals, solver, compress=compress)
        return pair.value, pair.vector

    inputs = (goe(6).requires_grad_(), goe(6, seed=1)[:2].requires_grad_())
    assert gradcheck(outputs, inputs, atol=1e-5)


def loss_by(solver, diagonal):
    pair = nl.top_eigenpair(MATRIX, diagonal, solver)
    return pair.value + (pair.vector @ TARGET) ** 2


def exact_loss(diagonal):
    values, vectors = torch.linalg.eigh(MATRIX + torch.diag(diagonal))
    return values[-1] + (vectors[:, -1] @ TARGET) ** 2


WAYS = {
    "autograd hessian": lambda f: functional.hessian(f, DIAGONAL),
    "autograd jvp": lambda f: functional.jvp(f, DIAGONAL, TARGET)[1],
    "grad": lambda f: func.grad(f)(DIAGONAL),
    "jvp": lambda f: func.jvp(f, (DIAGONAL,), (TARGET,))[1],
    "hessian": lambda f: func.hessian(f)(DIAGONAL),
    "forward over forward": lambda f: func.jacfwd(func.jacfwd(f))(DIAGONAL),
    "reverse over forward": lambda f: func.jacrev(func.jacfwd(f))(DIAGONAL),
    "third order": lambda f: func.jacfwd(func.jacrev(func.jacrev(f)))(DIAGONAL),
    "vmap of grad": lambda f: func.vmap(func.grad(f))(normal(3, 6)),
}


@cache
def exact_derivative(way):
    if way == "reverse over forward":  # That is the Hessian, which is how `eigh` is asked for it.
        way = "hessian"
    return WAYS[way](exact_loss)


@every_solver
@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_differentiating(way, solver):
    expected = exact_derivative(way)
    assert expected.abs().max() > 0.01
    torch.testing.assert_close(WAYS[way](partial(loss_by, solver)), expected)


@every_solver
def test_the_eigenvectors_gradient_is_accurate_in_float32(solver):
    matrix = goe(4, 120)
    target = goe(120, seed=2)[:4]

    def gradient(vector, diagonal):
        loss = (vector * target).sum(-1).square().sum()
        return torch.autograd.grad(loss, diagonal)[0]

    in_double = torch.zeros(4, 120, dtype=torch.float64, requires_grad=True)
    vectors = torch.linalg.eigh(matrix + torch.diag_embed(in_double)).eigenvectors
    exact = gradient(vectors[..., -1], in_double)
    in_single = torch.zeros(4, 120, requires_grad=True)
    ours = gradient(nl.top_eigenpair(matrix.float(), in_single, solver).vector, in_single)
    assert (ours - exact).norm() < 1e-3 * exact.norm()


@every_solver
def test_a_tied_value_has_a_gradient(solver):
    diagonal = torch.zeros(60, dtype=torch.float64, requires_grad=True)
    nl.top_eigenpair(TIED, diagonal, solver).value.backward()
    assert diagonal.grad.sum() == pytest.approx(1)


@every_solver
@pytest.mark.parametrize(
    "tied",
    # The loss has only 2% of its gradient along the second tie.
    [TIED, with_spectrum([*np.linspace(-1, 0.9, 10), 1, 1]).float()],
    ids=["float64", "float32"],
)
def test_a_tied_vector_warns_and_has_a_moderate_gradient(tied, solver):
    diagonal = tied.new_zeros(len(tied)).requires_grad_()
    with pytest.warns(nl.NumericalWarning, match="tied"):
        nl.top_eigenpair(tied, diagonal, solver).vector[0].backward()
    assert diagonal.grad.abs().max() < 100


@pytest.fixture(params=[1, 3], ids="depth {}".format)
def top_value(request, tanh):
    """λ₁ as a function of the matrix, through the whole σ-Laplacian."""
    sigma = nl.deepen(tanh, request.param, 1.0)
    return lambda matrix: nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma)).value


@pytest.fixture
def matrices():
    sample = nl.PlantedSubmatrix().sample(12, 1, 6, dtype=torch.float64)
    return sample.matrix.view(2, 3, 12, 12)


def test_vmap_over_an_inner_dimension_of_matrices(top_value, matrices):
    mapped = func.vmap(top_value, in_dims=1, out_dims=1)
    torch.testing.assert_close(mapped(matrices), top_value(matrices))


def test_nested_vmap_of_the_gradient_in_the_matrix(top_value, matrices):
    tracked = matrices.clone().requires_grad_()
    (expected,) = torch.autograd.grad(top_value(tracked).sum(), tracked)
    torch.testing.assert_close(func.vmap(func.vmap(func.grad(top_value)))(matrices), expected)


def test_vmap_still_refuses_an_asymmetric_matrix(top_value, matrices):
    with pytest.raises(nl.NlapError, match="not symmetric"):
        func.vmap(top_value)(matrices.triu())


# Inductor's own imports use this deprecated function.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`torch.jit.script_method` is deprecated")
@pytest.mark.parametrize("backend", ["aot_eager", pytest.param("inductor", marks=pytest.mark.slow)])
@pytest.mark.parametrize("columns", quick_first([6, 4]))
def test_compile_keeps_one_graph_with_its_gradients_and_checks(backend, columns):
    sigma = nl.Tanh()
    matrix = MATRIX[:, :columns].clone().requires_grad_()

    def loss(y):
        pair = nl.top_eigenpair(*nl.sigma_laplacian(y, sigma))
        return pair.value + pair.vector.pow(4).sum()

    def with_gradients(function):
        value = function(matrix)
        return value, torch.autograd.grad(value, (matrix, sigma.a))

    compiled = torch.compile(loss, fullgraph=True, backend=backend)
    torch.testing.assert_close(with_gradients(compiled), with_gradients(loss))
    # Like `matrix`, this is a leaf that wants a gradient, so the same graph serves it.
    spoiled = torch.full_like(matrix, torch.nan).requires_grad_()
    with pytest.raises(nl.NlapError, match="NaN"):
        compiled(spoiled)


def test_vmap_over_priors(tanh):
    sigma = nl.deepen(tanh, 2, 1.0)
    priors = normal(3, 6)

    def top_value(prior):
        return nl.top_eigenpair(*nl.sigma_laplacian(MATRIX, sigma, prior)).value

    one_by_one = torch.stack([func.grad(top_value)(prior) for prior in priors])
    torch.testing.assert_close(func.vmap(func.grad(top_value))(priors), one_by_one)
    with pytest.raises(nl.NlapError, match="zero everywhere"):
        func.vmap(top_value)(priors * torch.tensor([[1], [0], [1]]))


REFUSED = {
    "vectorize=True": lambda f: functional.hessian(f, DIAGONAL, vectorize=True),
    "vectorize=True and": lambda f: functional.jacobian(
        f, DIAGONAL, vectorize=True, strategy="forward-mode"
    ),
    "linearize": lambda f: func.linearize(f, DIAGONAL),
}


@pytest.mark.parametrize("way", REFUSED)
def test_a_way_that_cannot_work_is_refused_by_name(way):
    with pytest.raises(nl.NlapError, match=way):
        REFUSED[way](partial(loss_by, "auto"))


@pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta")
def test_a_gradient_in_csc_is_refused_by_name():
    with pytest.raises(nl.NlapError, match=r"sparse_csc\. Store it as COO or CSR"):
        nl.top_eigenpair(MATRIX.to_sparse_csc().requires_grad_())
