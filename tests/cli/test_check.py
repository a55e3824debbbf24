"""`nlap check`."""

import pytest
import torch
from command_line import succeed

from nlap_torch.cli import check
from nlap_torch.spectral.solvers.lanczos import Lanczos


@pytest.fixture(autouse=True)
def one_small_batch(monkeypatch):
    monkeypatch.setattr(check, "_SHAPES", [(4, 60)])


def test_every_solver_passes():
    out = succeed("check", "--device", "cpu")
    assert out.count("  ok") == 3
    assert "not run    fused" in out
    assert f"torch {torch.__version__}" in out


def test_a_wrong_solver_fails(nlap, monkeypatch):
    solve = Lanczos.solve

    def off_by_one(*arguments):
        solution = solve(*arguments)
        return solution._replace(value=solution.value + 1)

    monkeypatch.setattr(Lanczos, "solve", off_by_one)
    outcome = nlap("check", "--device", "cpu")
    assert outcome.status == 2
    assert outcome.out.count("WRONG") == 1
