"""This checkout against earlier releases, which are taken from git: a solve, a run and a sweep."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.timing import PAUSE_SECONDS, seconds

CHECKOUT = Path(__file__).parents[1]
RELEASE = "3adf736"
SWEEP = ("-m", "experiment=quick", "sigma=mlp,tanh", "seed=range(8)")
RUN_ROUNDS = 5
SOLVE_ROUNDS = 41

# Does something, and gives the seconds that each part took.
Timer = Callable[[], dict[str, float]]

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


def compare(what: str, ours: Timer, theirs: Timer, rounds: int) -> None:
    """The first call of each fills its caches. They then take turns to go first."""
    ours()
    theirs()
    ratios = defaultdict(list)
    for turn in range(rounds):
        taken = {timer: timer() for timer in ((ours, theirs) if turn % 2 else (theirs, ours))}
        for part, our_seconds in taken[ours].items():
            ratios[part].append(our_seconds / taken[theirs][part])
    for part, of_part in ratios.items():
        low, median, high = statistics.quantiles(of_part, n=4)
        print(
            f"{what}, {part}: {median:.2f}× as long as {RELEASE} "
            f"(quartiles {low:.2f} and {high:.2f})",
            flush=True,
        )


def seconds_of_a_command(tree: Path, *arguments: str) -> dict[str, float]:
    command = [sys.executable, str(tree / "train.py"), *arguments, "trainer.accelerator=cpu"]
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": importing_from(tree), "capture_output": True}
        whole = seconds(partial(subprocess.run, command, check=True, **options))
        results = [json.loads(path.read_text()) for path in Path(folder).rglob("result.json")]
    return {"start to exit": whole, "fit_seconds": sum(one["fit_seconds"] for one in results)}


def solver_in(tree: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", SOLVE_ON_REQUEST]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=tree, env=importing_from(tree), **pipes)


def seconds_of_a_solve(solver: subprocess.Popen[str]) -> dict[str, float]:
    time.sleep(PAUSE_SECONDS)
    print(file=solver.stdin, flush=True)
    return {"200 × 100": float(solver.stdout.readline())}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = unpacked(RELEASE, Path(folder))
        with solver_in(CHECKOUT) as ours, solver_in(release) as theirs:
            timers = (partial(seconds_of_a_solve, solver) for solver in (ours, theirs))
            compare("λ₁ and its gradient", *timers, SOLVE_ROUNDS)
        for what, arguments in (("python train.py", ()), ("a sweep of 16 quick runs", SWEEP)):
            timers = (partial(seconds_of_a_command, one, *arguments) for one in (CHECKOUT, release))
            compare(what, *timers, RUN_ROUNDS)


if __name__ == "__main__":
    main()
