"""`nlap check`."""

import pytest
import torch
from command_line import succeed
from stand_in import DEVICE

from nlap_torch.cli import check
from nlap_torch.spectral.solvers.dense import Eigvalsh
from nlap_torch.spectral.solvers.lanczos import Lanczos


def test_every_solver_passes():
    out = succeed("check", "--device", "cpu")
    assert out.count("  ok") == 6  # Three solvers, at two shapes.
    assert "not run    fused" in out
    assert f"torch {torch.__version__}" in out


def put_off(patch, solver, error):
    solve = solver.solve

    def off(*arguments):
        solution = solve(*arguments)
        return solution._replace(value=solution.value + error)

    patch.setattr(solver, "solve", off)


@pytest.mark.slow
def test_a_wrong_solver_fails(nlap, monkeypatch):
    put_off(monkeypatch, Lanczos, 3e-4)
    put_off(monkeypatch, Eigvalsh, 3e-4)
    outcome = nlap("check", "--device", "cpu")
    assert outcome.status == 2
    wrong = {line.split()[4] for line in outcome.out.splitlines() if "WRONG" in line}
    assert wrong == {"lanczos", "eigvalsh"}


@pytest.mark.parametrize(
    ("solver", "error", "verdict"),
    [(Lanczos, 3e-4, "WRONG"), (Eigvalsh, 3e-3, "WRONG"), (Eigvalsh, 3e-4, "coarse")],
)
@pytest.mark.filterwarnings("ignore:solver=.auto. goes on")
def test_only_torchs_own_may_be_coarse_on_a_device(solver, error, verdict, stand_in, monkeypatch):
    put_off(monkeypatch, solver, error)
    row = next(row for row in check.rows_for(str(DEVICE), [(4, 60)]) if solver.name in row.text)
    assert verdict in row.text
    assert row.is_right == (verdict == "coarse")
