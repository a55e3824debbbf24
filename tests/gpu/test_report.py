"""The script behind `make test-gpu`, where there may be no GPU."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from report import MACHINE_SECONDS, Part, plan, run_all

ROOT = Path(__file__).parents[2]
WITH_NO_GPU = os.environ | {"CUDA_VISIBLE_DEVICES": "", "HIP_VISIBLE_DEVICES": ""}
HANG_WITH_A_CHILD = (
    "import subprocess; child = subprocess.Popen(['sleep', '60']); print(child.pid); child.wait()"
)


def make(*arguments):
    command = ["make", "test-gpu", f"PYTHON={sys.executable}", *arguments]
    return subprocess.run(command, cwd=ROOT, env=WITH_NO_GPU, capture_output=True, text=True)


def test_it_is_planned_to_end_within_eight_minutes():
    assert MACHINE_SECONDS + sum(part.seconds for part in plan("", is_rehearsal=False)) < 480


def test_a_given_python_is_used_and_nothing_is_installed():
    (command,) = make(
        "ARGS=", "--dry-run", "--always-make", "--no-print-directory"
    ).stdout.splitlines()
    assert command.split() == [sys.executable, "tests/gpu/report.py"]


def test_a_part_that_fails_or_overruns_stops_no_other(tmp_path):
    parts = [
        Part("hangs", 2, ["-c", HANG_WITH_A_CHILD]),
        Part("crashes", 30, ["-c", "import os; print('last words'); os.kill(os.getpid(), 9)"]),
        Part("works", 30, ["-c", "print('σ')"]),
        Part("skips", 30, ["-c", "print('3 skipped, 1 deselected in 2.0s')"]),
    ]
    hung, crashed, worked, skipped = run_all(parts, tmp_path / "report.md", "Four parts")
    assert (hung.verdict, crashed.verdict) == ("OVERRAN", "FAILED with status -9")
    assert (worked.verdict, skipped.verdict) == ("passed", "NOT RUN")
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert all(text in report for text in ("| hangs | OVERRAN |", "last words", "σ"))
    time.sleep(0.2)
    child = int(hung.output)
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == "zombie"


@pytest.mark.slow
def test_with_no_gpu_it_says_so(tmp_path):
    done = make(f"ARGS=--report {tmp_path}/report.md --patience 10")
    assert done.returncode != 0
    assert "needs a GPU" in done.stderr


@pytest.mark.slow
def test_every_part_passes_its_rehearsal(tmp_path):
    done = make(f"ARGS=--rehearse --report {tmp_path}/report.md --patience 10")
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert done.returncode == 0, report
    assert "skipped" not in report
    assert all(text in report for text in ("torch 2.", "β*", "0 replays", "× torch eigh"))
