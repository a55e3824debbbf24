"""`nlap check`."""

import pytest
import torch
from command_line import succeed

from nlap_torch.cli import check
from nlap_torch.spectral.solvers.dense import Eigvalsh
from nlap_torch.spectral.solvers.lanczos import Lanczos


@pytest.fixture(autouse=True)
def one_small_batch(monkeypatch):
    monkeypatch.setattr(check, "_SHAPES", [(4, 60)])


def test_every_solver_passes():
    out = succeed("check", "--device", "cpu")
    assert out.count("  ok") == 3
    assert "not run    fused" in out
    assert f"torch {torch.__version__}" in out


@pytest.mark.parametrize(
    ("solver", "error", "verdict", "status"),
    [
        (Lanczos, 1, "WRONG", 2),
        (Lanczos, 3e-4, "WRONG", 2),
        (Eigvalsh, 1, "WRONG", 2),
        (Eigvalsh, 3e-4, "coarse", 0),
    ],
)
def test_a_wrong_solver_fails(solver, error, verdict, status, nlap, monkeypatch):
    solve = solver.solve

    def off(*arguments):
        solution = solve(*arguments)
        return solution._replace(value=solution.value + error)

    monkeypatch.setattr(solver, "solve", off)
    outcome = nlap("check", "--device", "cpu")
    assert outcome.status == status
    assert outcome.out.count(verdict) == 1
