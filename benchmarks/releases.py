"""This checkout against earlier releases, which are taken from git: a whole run, and a solve."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.timing import PAUSE_SECONDS, seconds

CHECKOUT = Path(__file__).parents[1]
RELEASE_FOR_RUNS = "da5af34"
RELEASE_FOR_SOLVES = "1fc3163"
RUN_ROUNDS = 5
SOLVE_ROUNDS = 41

# For each line that it reads, it prints the median time of λ₁ and its gradient at 200 × 100.
SOLVE_ON_REQUEST = """
import statistics, sys, time, torch
import nlap_torch as nl

half = torch.randn(200, 100, 100, generator=torch.Generator().manual_seed(0))
matrices = (half + half.mT) / 200**0.5
diagonals = nl.load_sigma("paper_tanh")(matrices.sum(-1)).detach().requires_grad_()
for _ in sys.stdin:
    times = []
    for _ in range(20):
        started = time.perf_counter()
        torch.autograd.grad(nl.top_eigenpair(matrices, diagonals).value.sum(), diagonals)
        times.append(time.perf_counter() - started)
    print(statistics.median(times), flush=True)
"""


def unpacked(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def importing_from(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree)}


def compare(what: str, ours: Callable[[], float], theirs: Callable[[], float], rounds: int) -> None:
    """The first call of each fills its caches. They then take turns to go first."""
    ours()
    theirs()
    ratios = []
    for turn in range(rounds):
        taken = {timer: timer() for timer in ((ours, theirs) if turn % 2 else (theirs, ours))}
        ratios.append(taken[ours] / taken[theirs])
    low, median, high = statistics.quantiles(ratios, n=4)
    print(f"{what}: {median:.2f}× as long (quartiles {low:.2f} and {high:.2f})", flush=True)


def seconds_of_a_run(tree: Path, folder: Path) -> float:
    command = [sys.executable, str(tree / "train.py"), "trainer.accelerator=cpu"]
    options = {"cwd": folder, "env": importing_from(tree), "check": True, "capture_output": True}
    return seconds(partial(subprocess.run, command, **options))


def solver_in(tree: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", SOLVE_ON_REQUEST]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=tree, env=importing_from(tree), **pipes)


def seconds_of_a_solve(solver: subprocess.Popen[str]) -> float:
    time.sleep(PAUSE_SECONDS)
    print(file=solver.stdin, flush=True)
    return float(solver.stdout.readline())


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = unpacked(RELEASE_FOR_SOLVES, folder)
        with solver_in(CHECKOUT) as ours, solver_in(first) as theirs:
            compare(
                f"λ₁ and its gradient at 200 × 100, against {RELEASE_FOR_SOLVES}",
                partial(seconds_of_a_solve, ours),
                partial(seconds_of_a_solve, theirs),
                SOLVE_ROUNDS,
            )
        compare(
            f"python train.py, against {RELEASE_FOR_RUNS}",
            partial(seconds_of_a_run, CHECKOUT, folder),
            partial(seconds_of_a_run, unpacked(RELEASE_FOR_RUNS, folder), folder),
            RUN_ROUNDS,
        )


if __name__ == "__main__":
    main()
