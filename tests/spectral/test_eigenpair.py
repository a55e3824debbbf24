"""Every solver's answers, against dense float64."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from random_matrices import HARD, every_solver, exact_top, goe
from scipy.linalg import null_space

import nlap_torch as nl

both_precisions = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])


@every_solver
@both_precisions
@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name, dtype, solver):
    matrix = HARD[name].to(dtype)
    exact = torch.linalg.eigvalsh(matrix.double())
    bound = exact.abs().max() * (1e-5 if dtype == torch.float32 else 1e-10)
    pair = nl.top_eigenpair(matrix, solver=solver)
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


@pytest.mark.parametrize("compress", [False, True])
def test_iterative_solvers_do_the_work_themselves(compress, tanh):
    matrix = nl.PlantedSubmatrix().sample(100, [0, 1.3, 4] * 50).matrix
    diagonal = tanh(matrix.sum(-1))
    exact = nl.top_eigenpair(matrix.double(), diagonal, "eigvalsh", compress=compress)
    for solver in ("lanczos", "compiled"):
        pair = nl.top_eigenpair(matrix, diagonal, solver, compress=compress)
        assert (pair.steps > 0).all(), solver
        assert (pair.value - exact.value).abs().max() < 1e-5, solver
        assert (pair.vector**2 - exact.vector**2).abs().sum(-1).max() < 1e-3, solver


@every_solver
@both_precisions
def test_a_start_on_the_second_eigenvector_still_finds_the_first(solver, dtype):
    matrix = goe(20, 80).to(dtype)
    values, vectors = torch.linalg.eigh(matrix)
    pair = nl.top_eigenpair(matrix, solver=solver, start=vectors[..., -2])
    torch.testing.assert_close(pair.value, values[:, -1])


def test_the_result_is_a_public_type():
    assert isinstance(nl.top_eigenpair(goe(3)), nl.Eigenpair)


@every_solver
def test_one_diagonal_serves_a_batch_of_any_shape(solver):
    assert nl.top_eigenpair(goe(2, 3, 9), torch.ones(9), solver).vector.shape == (2, 3, 9)


@every_solver
def test_a_batch_may_be_empty(solver):
    assert nl.top_eigenpair(goe(2, 3, 9)[:0], solver=solver).value.shape == (0, 3)


@every_solver
def test_a_matrix_need_not_be_contiguous(solver):
    matrix = goe(2, 3, 9)
    torch.testing.assert_close(nl.top_eigenpair(matrix.mT, solver=solver).value, exact_top(matrix))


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
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(nl.NlapError, match=message):
        nl.top_eigenpair(*arguments)
