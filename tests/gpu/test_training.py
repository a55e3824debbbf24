"""`python train.py`, as a user first types it."""

import subprocess
import sys
from pathlib import Path

import pytest
from command_line import result_of

pytestmark = pytest.mark.gpu

TRAIN_PY = Path(__file__).parents[2] / "train.py"


def test_the_default_run_learns_with_the_fused_solver(gpu):
    subprocess.run([sys.executable, TRAIN_PY, "hydra.run.dir=run", "progress=false"], check=True)
    result = result_of("run")
    assert result["beta_star"] < 0.785
    assert result["test_accuracy"] > 0.9
    assert result["solver"] == ("fused" if gpu == "cuda" else "compiled")
