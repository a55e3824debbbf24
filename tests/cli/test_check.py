"""`nlap check`."""

import pytest
import torch
from command_line import succeed
from stand_in import DEVICE

from nlap_torch.cli import check
from nlap_torch.spectral.solvers.dense import Eigvalsh
from nlap_torch.spectral.solvers.lanczos import Lanczos


@pytest.fixture(autouse=True)
def one_small_batch(monkeypatch):
    monkeypatch.setattr(check, "_SHAPES", [(4, 60)])
    monkeypatch.setattr(check, "_LARGE_SHAPE", (1, 20))


def test_every_solver_passes():
    out = succeed("check", "--device", "cpu")
    assert out.count("  ok") == 3
    assert "not run    fused" in out
    assert f"torch {torch.__version__}" in out


def put_off(patch, solver, error):
    solve = solver.solve

    def off(*arguments):
        solution = solve(*arguments)
        return solution._replace(value=solution.value + error)

    patch.setattr(solver, "solve", off)


@pytest.mark.parametrize("solver", [Lanczos, Eigvalsh])
def test_a_wrong_solver_fails(solver, nlap, monkeypatch):
    put_off(monkeypatch, solver, 3e-4)
    outcome = nlap("check", "--device", "cpu")
    assert outcome.status == 2
    assert outcome.out.count("WRONG") == 1


@pytest.mark.parametrize(
    ("solver", "error", "verdict"),
    [(Lanczos, 3e-4, "WRONG"), (Eigvalsh, 3e-3, "WRONG"), (Eigvalsh, 3e-4, "coarse")],
)
@pytest.mark.filterwarnings("ignore:solver=.auto. goes on")
def test_only_torchs_own_may_be_coarse_on_a_device(solver, error, verdict, stand_in, monkeypatch):
    put_off(monkeypatch, solver, error)
    row = next(row for row in check.rows_for(str(DEVICE)) if solver.name in row.text)
    assert verdict in row.text
    assert row.is_right == (verdict == "coarse")
