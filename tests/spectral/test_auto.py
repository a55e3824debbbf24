"""What `auto` does with the fused solver, and how that is refused when it is asked for."""

import re
import warnings

import pytest
import torch
import twin
from quick_cases import quick_first
from random_matrices import exact_top, goe
from stand_in import DEVICE

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import launch, layout
from nlap_torch.spectral.operators.inputs import as_operator
from nlap_torch.spectral.solvers import choice, trials


@pytest.fixture
def seconds(stand_in, monkeypatch):
    """The solvers' times, on a device where the fused one can run and nothing has been tried."""
    times = {"fused": 1.0, "lanczos": 2.0, "eigvalsh": 3.0}
    twin.serve_fused(monkeypatch, stand_in)
    monkeypatch.setattr(trials, "seconds_for", lambda solver, laplacian: times[solver.name])
    twin.renew_solvers(monkeypatch)
    return times


def chosen(sides=(12,), dtype=torch.float32, earlier="auto"):
    laplacian = trials.Workload(2, sides, DEVICE, dtype).random()
    return choice.choose_solver("auto", laplacian, earlier, resolves=True).name


@pytest.mark.parametrize("sides", [(12,), (12, 5), (1,)])
def test_it_is_taken_if_it_is_right_and_fastest(sides, seconds):
    assert chosen(sides) == "fused"


def test_it_is_not_taken_if_it_is_slower(seconds):
    seconds["fused"] = 2.5
    assert chosen() == "lanczos"


def test_what_it_does_not_serve_goes_to_another(seconds):
    assert chosen(dtype=torch.float64) == "lanczos"
    matrix = goe(8).float()
    on_the_host, _ = as_operator(matrix.to_sparse())
    moved = on_the_host.with_tensors(*(tensor.to(DEVICE) for tensor in on_the_host.tensors()))
    torch.testing.assert_close(nl.top_eigenpair(moved).value.cpu(), exact_top(matrix))


def wrong_value(values, **arguments):
    twin.top_eigenpairs(values=values, **arguments)
    values += 1e-3


def no_compiler(**_):
    raise RuntimeError("Failed to find C compiler.")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda patch: patch.setattr(launch, "triton_version", lambda: None), "not installed"),
        (lambda patch: patch.setattr(launch, "triton_version", lambda: "3.2.0"), "Triton 3.2.0"),
        (lambda patch: patch.setitem(twin.TWINS, "top_eigenpairs", no_compiler), "C compiler"),
        (lambda patch: patch.setitem(twin.TWINS, "top_eigenpairs", wrong_value), "disagrees"),
        (
            lambda patch: patch.setitem(
                twin.TWINS, "apply_resolvents", lambda solutions, **_: solutions.zero_()
            ),
            "disagrees",
        ),
    ],
    ids=["missing", "too old", "failing", "wrong value", "wrong derivative"],
)
def test_a_fault_is_told_once_and_passed_over(spoil, message, seconds, monkeypatch):
    spoil(monkeypatch)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        names = [chosen(earlier="fused"), chosen(), chosen((20,))]
    assert names == ["lanczos"] * 3
    (warning,) = told
    assert message in str(warning.message)


@pytest.fixture
def launched(seconds, monkeypatch):
    """The names of the kernels that have been launched, each of which Triton would compile."""
    names = set()
    original = launch.launch

    def recorded(kernel, grid, arguments):
        names.add(kernel.name)
        original(kernel, grid, arguments)

    monkeypatch.setattr(launch, "launch", recorded)
    return names


@pytest.mark.parametrize(
    ("settings", "kernels"),
    quick_first(
        [
            ({}, {"top_eigenpairs", "forward", "backward"}),
            ({"sigma": {"family": "tanh"}}, {"top_eigenpairs"}),
            (
                {"sigma": {"family": "tanh"}, "objective": "recovery"},
                {"top_eigenpairs", "apply_resolvents"},
            ),
        ]
    ),
    ids=["default", "tanh", "recovery"],
)
def test_a_run_launches_only_the_kernels_that_it_needs(settings, kernels, launched, tmp_path):
    small = {"data": {"n": 12, "samples": 40}, "trainer": {"max_epochs": 1}, "progress": False}
    assert nl.train(tmp_path, **small, **settings)["solver"] == "fused"
    assert launched == kernels


def test_the_linear_solve_is_tried_before_an_eigenvector_is_differentiated(launched, monkeypatch):
    monkeypatch.setitem(twin.TWINS, "apply_resolvents", lambda solutions, **_: solutions.zero_())
    diagonal = torch.zeros(12, device=DEVICE, requires_grad=True)
    pair = nl.top_eigenpair(goe(12).float().to(DEVICE), diagonal)
    assert launched == {"top_eigenpairs"}
    with pytest.warns(nl.NumericalWarning, match="disagrees"):
        (gradient,) = torch.autograd.grad(pair.vector.pow(4).sum(), diagonal)

    exact = torch.zeros(12, dtype=torch.float64, requires_grad=True)
    torch.linalg.eigh(goe(12) + exact.diag()).eigenvectors[:, -1].pow(4).sum().backward()
    torch.testing.assert_close(gradient.cpu(), exact.grad.float(), atol=1e-3, rtol=1e-3)


def test_a_large_matrix_is_never_decomposed_to_be_timed(seconds):
    seconds.update(fused=2.0, eigvalsh=0.0)
    empty = torch.empty((), device=DEVICE, dtype=torch.float64).expand(1, 23_000, 23_000)
    laplacian = choice.Laplacian(as_operator(empty)[0], empty[:, 0])
    assert choice.choose_solver("auto", laplacian).name == "lanczos"


def test_trials_stay_small():
    workload = trials.Workload(64, (23_000,), torch.device("cpu"))
    timed = workload.for_timing()
    assert 0 < 4 * timed.batch * timed.sides[0] ** 2 < 300e6


@pytest.mark.parametrize("sides", [(100,), (400,), (23_000,), (2000, 600), (4000, 500), (9000, 20)])
@pytest.mark.parametrize("batch", [4, 128])
def test_the_trial_covers_the_way_that_a_batch_is_solved(sides, batch):
    def way(workload):
        shape = (workload.sides[0], workload.sides[-1])
        chosen = layout.layout_for(shape, workload.batch, processors=108, tolerance=2e-6)
        return chosen.tile, chosen.bands > 1

    workload = trials.Workload(batch, sides, torch.device("cpu"))
    assert way(workload) in map(way, workload.for_checking())


@pytest.mark.parametrize(
    ("matrix", "name"), [(goe(4), "float64"), (goe(4).float().to_sparse(), "a sparse matrix")]
)
def test_what_it_does_not_serve_is_refused_by_name(matrix, name):
    with pytest.raises(nl.NlapError, match=f"fused solver does not take {name}"):
        nl.top_eigenpair(matrix, solver="fused")


@pytest.mark.parametrize("version", ["2.3.1", "3.2.0", "3.2.0+git4b3bb1f8"])
def test_an_old_triton_is_refused_by_its_number(version, monkeypatch):
    twin.serve_fused(monkeypatch)
    monkeypatch.setattr(launch, "triton_version", lambda: version)
    with pytest.raises(nl.NlapError, match=f"3.3 or later.* this is Triton {re.escape(version)}"):
        nl.top_eigenpair(goe(4).float(), solver="fused")


@pytest.mark.parametrize("version", ["3.3.0", "3.10.1", "4.0.0+rocm7"])
def test_a_later_triton_is_taken(version, monkeypatch):
    twin.serve_fused(monkeypatch)
    monkeypatch.setattr(launch, "triton_version", lambda: version)
    value = nl.top_eigenpair(goe(4).float(), solver="fused").value
    torch.testing.assert_close(value, exact_top(goe(4)).float())


def test_a_cpu_tensor_is_refused_outside_the_interpreter(monkeypatch):
    monkeypatch.setattr(launch, "is_interpreted", lambda: False)
    with pytest.raises(nl.NlapError, match="needs a GPU"):
        nl.top_eigenpair(goe(4).float(), solver="fused")


@pytest.mark.parametrize(
    ("shape", "batch", "bands"),
    [((100, 100), 1, 1), ((400, 400), 32, 1), ((2000, 2000), 200, 1), ((2000, 2000), 4, 27)],
)
def test_only_a_few_large_matrices_are_shared(shape, batch, bands):
    assert layout.layout_for(shape, batch, processors=108, tolerance=2e-6).bands == bands
