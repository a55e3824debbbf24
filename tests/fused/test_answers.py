"""The kernels' own source against dense float64, in Triton's interpreter or on a GPU.

Most tests go through `try_solve`, where no dense solver can mend a failure.
"""

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from random_matrices import (
    GRAPHS_WITH_TIES,
    HARD,
    assert_top_pairs,
    exact_top,
    goe,
    normal,
    with_spectrum,
)
from torch import func

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import solves
from nlap_torch.spectral.kernels.gpu.layout import Status
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.solvers import fused
from nlap_torch.spectral.solvers.accuracy import Reference
from nlap_torch.spectral.solvers.fused import Fused
from nlap_torch.spectral.solvers.trials import Workload

pytestmark = pytest.mark.triton

TOLERANCE = 2e-6
# A path takes a step for each vertex, and the interpreter is slow.
CASES = HARD | {"path": HARD["path"][:140, :140]}


def plain(matrices, device):
    matrices = matrices.float().to(device)
    return Laplacian(Dense(matrices), matrices.new_zeros(matrices.shape[:-1]))


def assert_right(laplacian):
    errors = Reference(laplacian).errors_of(Fused())
    assert errors.value < 1e-5
    assert errors.gradient < 1e-3


@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name, device):
    laplacian = plain(CASES[name][None], device)
    found, statuses = Fused().try_solve(laplacian, TOLERANCE)
    matrix = laplacian.matrix.entries[0].cpu().double()
    exact = torch.linalg.eigvalsh(matrix)
    bound = 1e-5 * exact.abs().max()
    value = found.value.item()
    vector = found.vector[0].cpu().double()
    assert statuses.item() == Status.CONVERGED
    assert abs(value - exact[-1]) <= bound
    assert (matrix @ vector - value * vector).norm() <= bound
    assert found.residual.item() <= bound
    assert vector.norm() == pytest.approx(1, abs=1e-5)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.integers(2, 40),
    columns=st.integers(0, 20),
    compress=st.booleans(),
    shift=st.floats(-5, 5),
    seed=st.integers(0, 999),
)
def test_random_matrices(rows, columns, compress, shift, seed, device):
    if columns:
        matrix = TwoMode((normal(1, rows, columns, seed=seed) / rows**0.5).float().to(device))
    else:
        matrix = Dense(goe(1, rows, seed=seed).float().to(device))
    diagonal = normal(1, rows + columns, seed=seed + 1).tanh() + shift
    assert_right(Laplacian(matrix, diagonal.float().to(device), compress))


# They lie on each side of a tile's edge, and the last is longer than a chunk of a vector.
@pytest.mark.parametrize("sides", [(64,), (65,), (128,), (129,), (128, 100), (3, 130), (520, 70)])
def test_one_launch_solves_any_size(sides, device, launches):
    assert_right(Workload(1, sides, device).random())
    assert launches == [(1, 1), (1, 1)]  # One for the pair, and one for its derivative.


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("sides", [(70,), (40, 70)])
def test_programs_share_a_few_large_matrices(sides, compress, device, shared_out, launches):
    laplacian = Workload(2, sides, device, compress=compress).random()
    found, _ = Fused().try_solve(laplacian, TOLERANCE)
    shared = launches[1:-1]
    assert set(shared) == {(2, 3)}
    assert len(shared) < found.steps.min()
    assert_right(laplacian)


def test_shared_launches_leave_a_finished_matrix_alone(device, shared_out):
    matrices = torch.stack([torch.eye(70).double(), goe(70)])
    found, _ = Fused().try_solve(plain(matrices, device), TOLERANCE)
    assert found.steps[0] == 1
    torch.testing.assert_close(found.value.cpu(), exact_top(matrices).float())


def test_restarts_make_up_for_a_short_basis(device, monkeypatch):
    monkeypatch.setattr(fused, "basis_limit", lambda vector: 8)
    assert_right(Workload(1, (40,), device).random())


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x.mT,
        lambda x: x[:, 3:, 3:],
        lambda x: x[:, ::2, ::2],
        lambda x: x[:1].expand(2, -1, -1),
    ],
    ids=["transposed", "corner", "every other", "expanded"],
)
def test_strides(view, device):
    matrices = view(goe(2, 12).float().to(device))
    diagonal = normal(matrices.shape[-1], 2).float().to(device).T
    assert_right(Laplacian(Dense(matrices), diagonal))


def test_a_batch_may_point_into_a_data_set(device):
    index = torch.tensor([4, 0, 4], device=device)
    matrix = Dense(goe(5, 8).float().to(device), index)
    assert_right(Laplacian(matrix, normal(3, 8).float().to(device)))


def test_offsets_pass_32_bits(device):
    """The stride fits in 32 bits, and twice it does not. A CPU maps only the pages written."""
    far = 2**30 + 5
    size = 2 * far + 64
    if device.type == "cuda" and torch.cuda.mem_get_info(device)[0] < 5 * size:
        pytest.skip("needs 11 GB")
    matrices = torch.empty(size, device=device).as_strided((3, 8, 8), (far, 8, 1))
    matrices.copy_(goe(3, 8))
    assert_right(Laplacian(Dense(matrices), torch.zeros(3, 8, device=device)))


@pytest.mark.parametrize("fault", [np.nan, np.inf])
@pytest.mark.parametrize("place", ["entries", "diagonal"])
def test_a_value_that_is_not_finite_marks_its_own_matrix(fault, place, device):
    laplacian = plain(goe(2, 6), device)
    spoiled = laplacian.diagonal if place == "diagonal" else laplacian.matrix.entries[:, 1]
    spoiled[0, 2] = fault
    found, statuses = Fused().try_solve(laplacian, TOLERANCE)
    assert statuses.tolist() == [Status.NOT_FINITE, Status.CONVERGED]
    assert found.value.isfinite().tolist() == [False, True]


def test_a_matrix_that_has_not_converged_is_marked_and_then_mended(device, monkeypatch):
    launch = solves.top_eigenpairs

    def cut_short(*args, **limits):
        return launch(*args, **limits | {"max_steps": 2, "max_products": 0})

    monkeypatch.setattr(solves, "top_eigenpairs", cut_short)
    laplacian = plain(goe(1, 30), device)
    assert Fused().try_solve(laplacian, TOLERANCE)[1].item() == Status.UNCONVERGED
    pair = nl.top_eigenpair(laplacian.matrix.entries, solver="fused")
    assert pair.steps.item() == 0
    torch.testing.assert_close(pair.value.cpu(), exact_top(goe(1, 30)).float())


@pytest.mark.parametrize("size", [1e-25, 1e25])
@pytest.mark.parametrize("target_size", [1e-10, 1e10])
def test_the_linear_solve_at_extreme_scales(size, target_size, device):
    values, vectors = torch.linalg.eigh(goe(10))
    target = normal(10)
    exact = vectors[:, :-1] @ (target @ vectors[:, :-1] / (values[-1] - values[:-1]))
    given_pair = [size * values[-1:], vectors[None, :, -1], target_size * target[None]]
    solution, statuses = Fused().try_resolve(
        plain(size * goe(1, 10), device), *(tensor.float().to(device) for tensor in given_pair)
    )
    assert statuses.item() == Status.CONVERGED
    rescaled = solution[0].cpu().double() * size / target_size
    assert (rescaled - exact).norm() < 1e-4 * exact.norm()


@pytest.mark.parametrize("multiple", [0.0, 3.0])
def test_a_target_along_the_eigenvector_gives_zero(multiple, device):
    laplacian = plain(goe(1, 10), device)
    found, _ = Fused().try_solve(laplacian, TOLERANCE)
    target = multiple * found.vector
    solution, statuses = Fused().try_resolve(laplacian, found.value, found.vector, target)
    assert statuses.item() == Status.CONVERGED
    assert solution.abs().max() < 1e-5


@pytest.mark.parametrize(
    "tied",
    [with_spectrum([*np.linspace(-1, 0.9, 10), 1, 1]), torch.zeros(12, 12)],
    ids=["two", "all"],
)
def test_a_tie_is_marked_and_then_warned_of(tied, device):
    laplacian = plain(tied[None], device)
    found, _ = Fused().try_solve(laplacian, TOLERANCE)
    target = normal(1, 12).float().to(device)
    solution, statuses = Fused().try_resolve(laplacian, found.value, found.vector, target)
    assert statuses.item() == Status.UNCONVERGED
    assert not solution.any()

    diagonal = torch.zeros(12, device=device, requires_grad=True)
    with pytest.warns(nl.NumericalWarning, match="tied"):
        nl.top_eigenpair(laplacian.matrix.entries[0], diagonal, "fused").vector[0].backward()
    assert diagonal.grad.abs().max() < 100


def test_a_start_on_the_second_eigenvector_still_finds_the_first(device):
    values, vectors = torch.linalg.eigh(goe(2, 30))
    start = vectors[..., -2].float().to(device)
    pair = nl.top_eigenpair(goe(2, 30).float().to(device), solver="fused", start=start)
    assert (pair.steps > 0).all()
    torch.testing.assert_close(pair.value.cpu(), values[:, -1].float())


def test_a_batch_may_be_empty(device):
    diagonal = torch.zeros(0, 5, device=device, requires_grad=True)
    pair = nl.top_eigenpair(torch.zeros(0, 5, 5, device=device), diagonal, "fused")
    pair.vector.sum().backward()
    assert diagonal.grad.shape == (0, 5)


WAYS = {
    "grad": func.grad,
    "forward": func.jacfwd,
    "hessian": func.hessian,
    "vmap": lambda f: lambda x: func.vmap(func.grad(f))(torch.stack([x, -x])),
}


@pytest.mark.parametrize("way", WAYS)
def test_derivatives_in_the_matrix(way, device):
    def ours(half):
        pair = nl.top_eigenpair(half + half.T, solver="fused")
        return pair.value + pair.vector.pow(4).sum()

    def exact(half):
        values, vectors = torch.linalg.eigh(half + half.T)
        return values[-1] + vectors[:, -1].pow(4).sum()

    half = normal(3, 3)
    found = WAYS[way](ours)(half.float().to(device)).cpu().double()
    torch.testing.assert_close(found, WAYS[way](exact)(half), atol=1e-4, rtol=1e-4)


def test_nlap_check_covers_it(device, nlap):
    outcome = nlap("check", "--device", str(device))
    assert outcome.status == 0, outcome.out
    assert "fused" in outcome.out


@pytest.mark.parametrize("name", GRAPHS_WITH_TIES)
def test_several_pairs_of_a_graph_with_ties(name, device):
    matrix = GRAPHS_WITH_TIES[name][None]
    found, statuses = Fused().try_solve_several(plain(matrix, device), 3, TOLERANCE)
    assert statuses.item() == Status.CONVERGED
    assert_top_pairs(matrix, found.value, found.vector.mT)


@pytest.mark.parametrize("compress", [False, True])
def test_several_pairs_have_the_gradient_of_dense_float64(compress, device):
    def gradient(matrix, solver):
        diagonal = matrix.new_zeros(2, 12).requires_grad_()
        pairs = nl.top_eigenpairs(matrix, diagonal, solver, count=3, compress=compress)
        assert solver == "eigvalsh" or pairs.steps.all()
        return torch.autograd.grad(pairs.values.sum() + pairs.vectors.pow(4).sum(), diagonal)[0]

    ours = gradient(goe(2, 12).float().to(device), "fused").cpu().double()
    torch.testing.assert_close(ours, gradient(goe(2, 12), "eigvalsh"), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("parts", [(1, 40), (3, 18), (2, 2, 3)], ids=str)
def test_compressed_graphs_of_low_rank(parts, device):
    graph = torch.tensor(nx.to_numpy_array(nx.complete_multipartite_graph(*parts)))
    matrices = torch.stack([graph, graph - graph.mean()])
    exact = nl.top_eigenpairs(matrices, solver="eigvalsh", count=6, compress=True).values
    ours = nl.top_eigenpairs(matrices.float().to(device), solver="fused", count=6, compress=True)
    torch.testing.assert_close(ours.values.cpu().double(), exact, atol=1e-4, rtol=0)


def test_a_good_guess_saves_products_and_a_wrong_one_does_no_harm(device):
    matrices = goe(2, 64).float()
    laplacian = plain(matrices, device)
    values, vectors = torch.linalg.eigh(matrices)
    cold, _ = Fused().try_solve(laplacian, 2e-4)
    warm, _ = Fused().try_solve(laplacian, 2e-4, vectors[..., -1].half().to(device))
    wrong, _ = Fused().try_solve(laplacian, 2e-4, vectors[..., 32].half().to(device))
    assert warm.steps.sum() < 0.9 * cold.steps.sum()
    for found in (warm, wrong):
        torch.testing.assert_close(found.value.cpu(), values[:, -1], atol=1e-4, rtol=1e-4)
