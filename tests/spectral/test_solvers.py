"""The solvers' contract: a new one, the choice among them, and what each is guarded against."""

import pytest
import torch
from command_line import SHORT_RUN, result_of
from quick_cases import quick_first
from random_matrices import every_solver, exact_top, goe
from torch.autograd import gradcheck, gradgradcheck
from torch.utils._python_dispatch import TorchDispatchMode

import nlap_torch as nl
from nlap_torch.cli import check
from nlap_torch.spectral.derivative import find_top
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense
from nlap_torch.spectral.solvers import choice, iterative, trials
from nlap_torch.spectral.solvers.base import Solution, Solver


class Squaring(Solver):
    """A whole solver: a high power of the shifted matrix is the projection on the top vector."""

    name = "squaring"
    largest = 10

    def refusal(self, laplacian):
        if laplacian.diagonal.shape[-1] > self.largest:
            return "Squaring is for small matrices."
        return None

    def solve(self, laplacian, guess, tolerance):
        matrix = laplacian.dense()
        scale = torch.linalg.matrix_norm(matrix)
        power = matrix + scale[:, None, None] * torch.eye(matrix.shape[-1])
        for _ in range(20):
            power = power @ power
            power /= torch.linalg.matrix_norm(power, keepdim=True)
        vector = torch.nn.functional.normalize(power.sum(-1), dim=-1)
        image = laplacian(vector)
        value = (vector * image).sum(-1)
        return Solution(
            value=value,
            vector=vector,
            residual=(image - value[:, None] * vector).norm(dim=-1),
            scale=scale,
            steps=torch.full(value.shape, 20),
        )


@pytest.fixture
def squaring(monkeypatch):
    solver = Squaring()
    monkeypatch.setitem(choice.REGISTRY, solver.name, solver)
    return solver


def plain_laplacian(matrices):
    return Laplacian(Dense(matrices), matrices.new_zeros(matrices.shape[:-1]))


def test_a_new_solver_solves(squaring):
    pair = nl.top_eigenpair(goe(3, 6), solver="squaring")
    torch.testing.assert_close(pair.value, exact_top(goe(3, 6)))
    assert (pair.steps == 20).all()


def test_a_new_solver_has_first_and_second_derivatives(squaring):
    def outputs(half, diagonal):
        pair = nl.top_eigenpair(half + half.mT, diagonal, "squaring")
        return pair.value, pair.vector

    inputs = (goe(5).requires_grad_(), goe(5, seed=1)[0].requires_grad_())
    assert gradcheck(outputs, inputs, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(outputs, inputs, fast_mode=True)


def test_a_new_solver_gives_the_value_alone(squaring):
    value = find_top(plain_laplacian(goe(3, 6)), squaring).value[:, 0]
    torch.testing.assert_close(value, exact_top(goe(3, 6)))


def test_a_new_solver_may_do_the_derivatives_linear_solve(squaring):
    squaring.resolve = lambda laplacian, value, vector, target: torch.zeros_like(target)
    diagonal = torch.zeros(6).double().requires_grad_()
    nl.top_eigenpair(goe(6), diagonal, "squaring").vector[0].backward()
    assert not diagonal.grad.any()


def test_a_new_solver_refuses_in_its_own_words(squaring):
    with pytest.raises(nl.NlapError, match=r"for small matrices\. Use solver='auto'"):
        nl.top_eigenpair(goe(squaring.largest + 1), solver="squaring")


def test_nlap_check_covers_a_new_solver(squaring):
    (row,) = [row for row in check.rows_for("cpu", [(2, 8)]) if "squaring" in row.text]
    assert row.text.endswith("ok")


@pytest.mark.slow
def test_a_new_solver_serves_the_commands(squaring, nlap):
    squaring.largest = 100
    trained = nlap("train", *SHORT_RUN, "solver=squaring", "hydra.run.dir=run")
    assert trained.status == 0, trained.err
    assert result_of("run")["solver"] == "squaring"
    study = ["study=phase_transition", "study.n=12", "study.betas=[1]", "study.trials=2"]
    squaring.largest = 11
    assert "Squaring is for small" in nlap("evaluate", "source=run", *study, "solver=squaring").err


def test_auto_passes_over_a_solver_that_does_not_compete(squaring):
    assert choice.choose_solver("auto", plain_laplacian(goe(2, 6))).name == "compiled"


@pytest.mark.parametrize(
    ("seconds", "n", "expected"),
    [(0.5, 6, "squaring"), (2.0, 6, "compiled"), (0.5, 11, "compiled")],
)
def test_auto_takes_the_fastest_that_can_solve(seconds, n, expected, squaring, monkeypatch):
    squaring.competes = lambda laplacian: True
    times = {"compiled": 1.0, "squaring": seconds}
    monkeypatch.setattr(trials, "seconds_for", lambda solver, laplacian: times[solver.name])
    assert choice.choose_solver("auto", plain_laplacian(goe(2, n))).name == expected


@pytest.mark.parametrize("solver", ["lanczos", "compiled"])
def test_unconverged_matrices_go_to_the_dense_solver(solver, monkeypatch):
    usual = iterative.stopping_for
    monkeypatch.setattr(iterative, "stopping_for", lambda *args: usual(*args)._replace(max_steps=3))
    matrix = torch.stack([goe(60), torch.ones(60, 60).double()])
    pair = nl.top_eigenpair(matrix, solver=solver)
    assert pair.steps[0] == 0
    torch.testing.assert_close(pair.value, exact_top(matrix))


class CountReads(TorchDispatchMode):
    """Counts the operations that would make the host wait for a device."""

    reads = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.overloadpacket.__name__ in ("nonzero", "_local_scalar_dense", "is_nonzero"):
            self.reads += 1
        return function(*args, **(kwargs or {}))


def test_lanczos_reads_back_per_round_and_not_per_step():
    laplacian = plain_laplacian(goe(4, 300).float())
    with CountReads() as counter:
        found = find_top(laplacian, "lanczos")
    assert 0 < counter.reads < found.steps.max() / 10


@every_solver
def test_autocast_does_not_round_the_solve(solver):
    matrix = goe(50).float()
    with torch.autocast("cpu"):
        value = nl.top_eigenpair(matrix, solver=solver).value
    assert abs(value - exact_top(matrix)) < 1e-5


class TenBits(TorchDispatchMode):
    """What TF32 does to a product, whenever torch's setting allows it."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        is_product = function.overloadpacket.__name__ in ("bmm", "mm", "baddbmm")
        if is_product and torch.get_float32_matmul_precision() != "highest":
            args = [self.truncated(factor) for factor in args]
        return function(*args, **(kwargs or {}))

    @staticmethod
    def truncated(x):
        """Without the last 13 of the mantissa's 23 bits."""
        return (x.contiguous().view(torch.int32) & -(2**13)).view(torch.float32)


@pytest.fixture
def tf32_allowed():
    torch.set_float32_matmul_precision("high")
    yield
    torch.set_float32_matmul_precision("highest")


def test_control_tf32_rounds_a_product(tf32_allowed):
    matrix = goe(100).float()
    with TenBits():
        rounded = matrix @ matrix
    assert (rounded - matrix.double() @ matrix.double()).abs().max() > 1e-4


def test_tf32_does_not_reach_the_solver(tf32_allowed):
    matrix = nl.PlantedSubmatrix().sample(100, [0, 1.3] * 4).matrix
    with TenBits():
        pair = nl.top_eigenpair(matrix, solver="lanczos")
    assert (pair.steps > 0).all()
    torch.testing.assert_close(pair.value, exact_top(matrix.double()).float())


def test_a_solve_leaves_tf32_allowed(tf32_allowed):
    nl.top_eigenpair(goe(5).float(), solver="lanczos")
    assert torch.get_float32_matmul_precision() == "high"


@every_solver
@pytest.mark.parametrize("layout", quick_first(["sparse", "a batch in chunks"]))
def test_the_default_device_does_not_matter(layout, solver):
    dense = goe(40) if layout == "sparse" else goe(3, 40).repeat(450, 1, 1)  # 17 MB.
    matrix = dense.to_sparse() if layout == "sparse" else dense
    diagonal = torch.zeros(40).double().requires_grad_()
    with torch.device("meta"):
        pair = nl.top_eigenpair(matrix, diagonal, solver)
        pair.vector.pow(4).sum().backward()
    torch.testing.assert_close(pair.value, exact_top(dense))
    assert diagonal.grad.isfinite().all()


def precisions():
    """All that torch will say of its settings."""
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:
        overall = "refused"
    matmuls = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)
    return overall, *(matmul.fp32_precision for matmul in matmuls)


def set_on(owner, name):
    return lambda value: setattr(owner, name, value)


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="an older torch")
@pytest.mark.parametrize(
    ("change", "on", "off"),
    [
        (set_on(torch.backends, "fp32_precision"), "tf32", "ieee"),
        (set_on(torch.backends.cuda.matmul, "fp32_precision"), "tf32", "ieee"),
        (set_on(torch.backends.cuda.matmul, "allow_tf32"), True, False),
        (torch.set_float32_matmul_precision, "medium", "highest"),
    ],
    ids=["all backends", "cuda", "allow_tf32", "overall"],
)
def test_a_solve_leaves_no_trace_in_torchs_precision(change, on, off):
    def reset():
        torch.set_float32_matmul_precision("highest")
        for owner in (torch.backends, torch.backends.cuda.matmul, torch.backends.mkldnn.matmul):
            owner.fp32_precision = "none"

    def history(solves):
        reset()
        change(on)
        if solves:
            nl.top_eigenpair(goe(5).float(), solver="lanczos")
        while_on = precisions()
        change(off)
        return while_on, precisions()

    try:
        assert history(solves=True) == history(solves=False)
    finally:
        reset()
