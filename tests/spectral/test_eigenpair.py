"""Every solver against dense float64."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from torch.utils._python_dispatch import TorchDispatchMode

import nlap_torch as nl
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense
from nlap_torch.spectral.solvers import choice, lanczos

every_solver = pytest.mark.parametrize("solver", ["eigvalsh", "lanczos", "compiled"])
both_precisions = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])


def goe(*shape, seed=0):
    g = torch.randn(*shape, shape[-1], generator=torch.Generator().manual_seed(seed)).double()
    return (g + g.mT) / (2 * shape[-1]) ** 0.5


def with_spectrum(values):
    basis = torch.linalg.eigh(goe(len(values)))[1]
    matrix = basis * torch.tensor(values, dtype=torch.float64) @ basis.T
    return (matrix + matrix.T) / 2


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


@every_solver
@both_precisions
@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name, dtype, solver):
    matrix = HARD[name].to(dtype)
    pair, exact = nl.top_eigenpair(matrix, solver=solver), torch.linalg.eigvalsh(matrix.double())
    bound = exact.abs().max() * (1e-5 if dtype == torch.float32 else 1e-10)
    vector = pair.vector.double()
    assert abs(pair.value - exact[-1]) <= bound
    assert (matrix.double() @ vector - pair.value * vector).norm() <= bound
    assert pair.residual <= bound
    assert vector.norm() == pytest.approx(1, abs=1e-5)


@every_solver
@given(
    n=st.integers(2, 70), seed=st.integers(0, 999), compress=st.booleans(), shift=st.floats(-5, 5)
)
def test_random_matrices(solver, n, seed, compress, shift):
    matrix = goe(3, n, seed=seed)
    diagonal = matrix.sum(-1).tanh() + shift
    basis = torch.tensor(null_space(np.ones((1, n)))) if compress else torch.eye(n).double()
    values, vectors = torch.linalg.eigh(basis.T @ (matrix + torch.diag_embed(diagonal)) @ basis)
    pair = nl.top_eigenpair(matrix, diagonal, solver, compress=compress)
    torch.testing.assert_close(pair.value, values[:, -1], atol=1e-9, rtol=0)
    alignment = (pair.vector * (vectors[..., -1] @ basis.T)).sum(-1).abs()
    torch.testing.assert_close(alignment, torch.ones(3).double())


@pytest.mark.parametrize("solver", ["lanczos", "compiled"])
@pytest.mark.parametrize("compress", [False, True])
def test_iterative_solvers_do_the_work_themselves(solver, compress, tanh):
    matrix = nl.PlantedSubmatrix().sample(100, [0, 1.3, 4] * 50).matrix
    pair = nl.top_eigenpair(matrix, tanh(matrix.sum(-1)), solver, compress=compress)
    exact = nl.top_eigenpair(matrix.double(), tanh(matrix.sum(-1)), "eigvalsh", compress=compress)
    assert (pair.steps > 0).all()
    assert (pair.value - exact.value).abs().max() < 1e-5
    assert (pair.vector**2 - exact.vector**2).abs().sum(-1).max() < 1e-3


@every_solver
@both_precisions
def test_start_on_the_second_eigenvector(solver, dtype):
    matrix = goe(20, 80).to(dtype)
    values, vectors = torch.linalg.eigh(matrix)
    pair = nl.top_eigenpair(matrix, solver=solver, start=vectors[..., -2])
    torch.testing.assert_close(pair.value, values[:, -1])


@pytest.mark.parametrize("backend", ["lanczos", "compiled"])
def test_unconverged_matrices_go_to_the_dense_solver(backend, monkeypatch):
    module = getattr(choice, backend)
    solve = module.solve
    monkeypatch.setattr(
        module, "solve", lambda op, start, tolerance, _: solve(op, start, tolerance, 3)
    )
    matrix = torch.stack([goe(60), torch.ones(60, 60).double()])
    pair = nl.top_eigenpair(matrix, solver=backend)
    assert pair.steps[0] == 0
    torch.testing.assert_close(pair.value, torch.linalg.eigvalsh(matrix)[:, -1])


@every_solver
@pytest.mark.parametrize("compress", [False, True])
def test_gradients_match_finite_differences(solver, compress):
    def outputs(half, diagonal):
        pair = nl.top_eigenpair(half + half.mT, diagonal, solver, compress=compress)
        return pair.value, pair.vector

    # The one matrix is shared by two diagonals.
    inputs = goe(6).requires_grad_(), goe(6, seed=1)[:2].requires_grad_()
    assert torch.autograd.gradcheck(outputs, inputs, atol=1e-5)


@every_solver
def test_float32_eigenvector_gradient_matches_autograd(solver):
    matrix, target = goe(4, 120), goe(120, seed=2)[:4]
    exact, ours = (
        torch.zeros(4, 120).double().requires_grad_(),
        torch.zeros(4, 120).requires_grad_(),
    )
    (torch.linalg.eigh(matrix + torch.diag_embed(exact))[1][..., -1] * target).sum(
        -1
    ).square().sum().backward()
    (nl.top_eigenpair(matrix.float(), ours, solver).vector * target).sum(
        -1
    ).square().sum().backward()
    assert (ours.grad - exact.grad).norm() < 1e-3 * exact.grad.norm()


@every_solver
def test_ties_give_finite_gradients(solver):
    diagonal = torch.zeros(60).double().requires_grad_()
    nl.top_eigenpair(HARD["tie"], diagonal, solver).value.backward()
    assert diagonal.grad.sum() == pytest.approx(1)
    with pytest.warns(nl.NumericalWarning, match="tied"):
        nl.top_eigenpair(HARD["tie"], diagonal, solver).vector[0].backward()
    assert diagonal.grad.abs().max() < 100


@every_solver
def test_batch_shapes(solver):
    matrix = goe(2, 3, 9)
    assert nl.top_eigenpair(matrix, torch.ones(9), solver).vector.shape == (2, 3, 9)
    assert nl.top_eigenpair(matrix[:0], solver=solver).value.shape == (0, 3)
    torch.testing.assert_close(
        nl.top_eigenpair(matrix.mT, solver=solver).value, torch.linalg.eigvalsh(matrix)[..., -1]
    )


@every_solver
def test_autocast_does_not_round_the_solve(solver):
    matrix = goe(50).float()
    with torch.autocast("cpu"):
        value = nl.top_eigenpair(matrix, solver=solver).value
    assert abs(value - torch.linalg.eigvalsh(matrix)[-1]) < 1e-5


@pytest.mark.parametrize("position", [(0, 1), (0, 36), (36, 0), (20, 35)])
@pytest.mark.parametrize(
    ("fault", "message"), [(np.nan, "NaN"), (np.inf, "infinity"), (0.01, "symmetric")]
)
def test_one_bad_entry_is_refused(position, fault, message):
    matrix = goe(3, 37).float()
    matrix[1][position] += fault
    with pytest.raises(nl.NlapError, match=message):
        nl.top_eigenpair(matrix)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.eye(3).half(),), "float32 or float64"),
        ((torch.ones(2, 3),), "shape"),
        ((np.eye(3),), "tensor"),
        ((torch.eye(3), torch.ones(4)), "does not fit"),
        ((torch.eye(3), torch.tensor([0, np.nan, 0])), "NaN"),
        ((torch.eye(3), None, "arpack"), "one of"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(nl.NlapError, match=message):
        nl.top_eigenpair(*arguments)


def test_the_solver_runs_in_forked_workers():
    class Values(torch.utils.data.Dataset):
        def __getitem__(self, seed):
            return nl.top_eigenpair(goe(20, seed=seed)).value

    threads = torch.get_num_threads()
    torch.set_num_threads(2)  # So that this process has used OpenMP before it forks.
    expected = Values()[0]
    torch.set_num_threads(threads)
    loader = torch.utils.data.DataLoader(
        Values(), sampler=[0], num_workers=1, multiprocessing_context="fork"
    )
    torch.testing.assert_close(next(iter(loader))[0], expected)


def test_a_long_float32_vector_converges_at_once():
    diagonal = torch.linspace(-1, 1, 10**6)
    diagonal[:50] = 11
    pair = nl.top_eigenpair(
        torch.zeros(1, 1).to_sparse().sparse_resize_((10**6,) * 2, 2, 0), diagonal
    )
    assert (pair.value, pair.vector.double().norm()) == pytest.approx((11, 1), rel=1e-6)
    assert 0 < pair.steps < 15


def test_lanczos_reads_back_per_round_and_not_per_step():
    reads = []

    class Spy(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            if function.overloadpacket.__name__ in ("nonzero", "_local_scalar_dense", "is_nonzero"):
                reads.append(function)
            return function(*args, **(kwargs or {}))

    with Spy():
        found = lanczos.solve(
            Laplacian(Dense(goe(4, 300).float()), torch.zeros(4, 300)),
            goe(300)[:1].float(),
            2e-6,
            200,
        )
    assert 0 < len(reads) < found.steps.max() / 10
