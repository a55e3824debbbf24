"""Derivatives of every order and mode, for every operator, against `eigh` and finite
differences.
"""

import multiprocessing

import pytest
import torch
from torch import func
from torch.autograd import functional, gradcheck, gradgradcheck

import nlap_torch as nl
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.operators.transformed import EvenTable, transform_entries
from nlap_torch.training import grid

every_solver = pytest.mark.parametrize("solver", ["eigvalsh", "lanczos", "compiled"])


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed)).double()


HALF, DIAGONAL, TARGET = normal(6, 6), normal(6, seed=1), normal(6, seed=2)
MATRIX = HALF + HALF.T


def ours(d, solver="auto", y=MATRIX):
    pair = nl.top_eigenpair(y, d, solver)
    return pair.value + (pair.vector @ TARGET) ** 2


def exact(d, y=MATRIX):
    values, vectors = torch.linalg.eigh(y + torch.diag(d))
    return values[-1] + (vectors[:, -1] @ TARGET) ** 2


BUILDERS = {
    "dense": lambda half: half + half.mT,
    "sparse": lambda half: ((half + half.mT) * (MATRIX.abs() > 0.7)).to_sparse(),
    "two modes": lambda half: TwoMode(half[:4, :2]),
    "low rank": lambda half: (
        Sparse.from_torch(MATRIX.to_sparse())
        .over((half + half.mT).flatten())
        .plus(half[0, 1], TARGET, hollow=True)
    ),
}


@every_solver
@pytest.mark.parametrize(
    ("kind", "compress"),
    [*((name, False) for name in BUILDERS), ("dense", True), ("low rank", True)],
)
def test_first_and_second_derivatives(kind, compress, solver):
    def outputs(half, diagonal):
        pair = nl.top_eigenpair(BUILDERS[kind](half), diagonal, solver, compress=compress)
        return pair.value, pair.vector

    inputs = HALF.clone().requires_grad_(), DIAGONAL.clone().requires_grad_()
    forward = kind != "sparse"  # torch has no forward mode for its sparse layouts.
    assert gradcheck(outputs, inputs, check_forward_ad=forward, fast_mode=True)
    assert gradgradcheck(outputs, inputs, check_fwd_over_rev=forward, fast_mode=True)


@every_solver
@pytest.mark.parametrize(
    "derivative",
    [
        lambda f: functional.hessian(f, DIAGONAL),
        lambda f: functional.jvp(f, DIAGONAL, TARGET)[1],
        lambda f: func.grad(f)(DIAGONAL),
        lambda f: func.jvp(f, (DIAGONAL,), (TARGET,))[1],
        lambda f: func.hessian(f)(DIAGONAL),
        lambda f: func.jacfwd(func.jacfwd(f))(DIAGONAL),
        lambda f: (func.hessian(f) if f is exact else func.jacrev(func.jacfwd(f)))(DIAGONAL),
        lambda f: func.jacfwd(func.jacrev(func.jacrev(f)))(DIAGONAL),
        lambda f: func.vmap(func.grad(f))(normal(3, 6)),
    ],
)
def test_every_way_of_differentiating(derivative, solver):
    expected = derivative(exact)
    assert expected.abs().max() > 0.01
    torch.testing.assert_close(derivative(lambda d: ours(d, solver)), expected)


@pytest.mark.parametrize("depth", [1, 3])
def test_vmap_over_matrices_through_the_whole_laplacian(depth, tanh):
    def top(y):
        return nl.top_eigenpair(*nl.sigma_laplacian(y, nl.deepen(tanh, depth, 1.0))).value

    matrices = nl.PlantedSubmatrix().sample(12, 1, 6, dtype=torch.float64).matrix.view(2, 3, 12, 12)
    expected = torch.autograd.grad(top(matrices.requires_grad_()).sum(), matrices)[0]
    matrices = matrices.detach()
    torch.testing.assert_close(func.vmap(top, 1, 1)(matrices), top(matrices))
    torch.testing.assert_close(func.vmap(func.vmap(func.grad(top)))(matrices), expected)
    with pytest.raises(nl.NlapError, match="not symmetric"):
        func.vmap(top)(matrices.triu())


@pytest.mark.parametrize("backend", ["aot_eager", pytest.param("inductor", marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", [(6, 6), (6, 4)])
def test_compile_keeps_one_graph(backend, shape):
    sigma = nl.Tanh()
    matrix = MATRIX[:, : shape[1]].clone().requires_grad_()

    def loss(y):
        pair = nl.top_eigenpair(*nl.sigma_laplacian(y, sigma))
        return pair.value + pair.vector.pow(4).sum()

    whole = torch.compile(loss, fullgraph=True, backend=backend)
    results = [
        (value := f(matrix), *torch.autograd.grad(value, (matrix, sigma.a))) for f in (loss, whole)
    ]
    torch.testing.assert_close(*results)
    with pytest.raises(nl.NlapError, match="NaN"):
        whole(matrix * torch.nan)


def test_the_compiled_grid_has_second_derivatives():
    mlp, ends = nl.MLP(3, 4), torch.tensor([-3.0, 0.1, 2.5]).double()
    x = normal(2, 5).requires_grad_()
    assert gradgradcheck(lambda _, x: grid.on_grid(mlp, 9, x, ends), (mlp.flat, x), fast_mode=True)


@pytest.mark.parametrize("kind", [Dense, TwoMode])
def test_the_compiled_transform_is_the_torch_one(kind):
    table = nl.Table(torch.linspace(-2, 3, 11), normal(11))
    entries = normal(3, 9, 9) / 3
    matrix = kind(entries + entries.mT if kind is Dense else entries[..., :7], torch.tensor([2, 0]))
    plain = transform_entries(matrix, table).entries
    quick, *sums = EvenTable(table)(matrix)
    answers = []
    for f, rows, columns in ((plain, plain.sum(-1), plain.sum(-2)), (quick.entries, *sums)):
        loss = (f * normal(*f.shape, seed=3)).sum() + rows.sin().sum() + columns.pow(3).sum()
        first = torch.autograd.grad(loss, table.y, retain_graph=True)[0]
        penalty = torch.autograd.grad(loss, table.y, create_graph=True)[0].square().sum()
        answers.append((f, first, torch.autograd.grad(penalty, table.y)[0]))
    torch.testing.assert_close(*answers, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("solver", ["auto", "lanczos"])
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_sparse_matrices_stay_sparse(layout, solver, tanh, monkeypatch):
    dense = nl.PlantedClique().sample(1200, 2, dtype=torch.float64).matrix[0]
    dense *= (torch.arange(1200)[:, None] + torch.arange(1200)) % 30 == 0
    dense[0, 0] = 1
    expected = nl.top_eigenpair(*nl.sigma_laplacian(dense, nl.deepen(tanh, 2, 1.0)))
    matrix = dense.to_sparse(layout=layout).requires_grad_()
    monkeypatch.setattr(Sparse, "dense", None)
    monkeypatch.setattr(torch.Tensor, "to_dense", None)
    pair = nl.top_eigenpair(matrix, nl.sigma_diagonal(matrix, nl.deepen(tanh, 2, 1.0)), solver)
    torch.testing.assert_close((pair.value, pair.vector), (expected.value, expected.vector))
    pair.value.backward()
    assert matrix.grad.layout != torch.strided
    with pytest.raises(nl.NlapError, match="write this sparse matrix out"):
        nl.top_eigenpair(matrix, solver="eigvalsh")


def test_sparse_batches_and_faults():
    batch = torch.stack([MATRIX, -MATRIX])
    diagonal = nl.sigma_diagonal(batch.to_sparse(), torch.tanh)
    torch.testing.assert_close(diagonal, batch.sum(-1).tanh())
    expected = nl.top_eigenpair(batch, diagonal).value
    torch.testing.assert_close(nl.top_eigenpair(batch.to_sparse(), diagonal).value, expected)
    for spoiled, message in ((MATRIX.triu(), "not symmetric"), (MATRIX * torch.inf, "infinity")):
        with pytest.raises(nl.NlapError, match=message):
            nl.top_eigenpair(spoiled.to_sparse())


def test_a_process_forked_after_a_threaded_solve_lives():
    threads, matrix = torch.get_num_threads(), nl.PlantedSubmatrix().sample(200, 1, 4).matrix
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    torch.set_num_threads(2)
    try:
        expected = nl.top_eigenpair(matrix).value.tolist()
        child = context.Process(target=lambda: answers.put(nl.top_eigenpair(matrix).value.tolist()))
        child.start()
        child.join(120)
    finally:
        torch.set_num_threads(threads)
    assert child.exitcode == 0
    assert answers.get() == expected
