"""`make test-gpu`: test and time a GPU within eight minutes, and write one report.

Each part is a process of its own, so one that fails, crashes or hangs does not stop the others.
This file needs only the standard library, so it can also report on a broken installation.
"""

import argparse
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PRINT_MACHINE = "from nlap_torch.cli.check import print_machine; print_machine()"
MACHINE_SECONDS = 30
# The report keeps the end of a part's output, and its log has all of it.
MOST_LINES = 60
# Lightning prints these for each run.
BANNERS = ("GPU available", "TPU available", "💡", "LOCAL_RANK", "`Trainer.fit` stopped")
PASSED = "passed"
# pytest's last line where it ran no test, as when there is no GPU or no Triton. It exits with 0.
ALL_SKIPPED = re.compile(r"^\d+ skipped", re.MULTILINE)


class Part(NamedTuple):
    """Python's `arguments`, and the `seconds` that it is given beyond what earlier parts left."""

    title: str
    seconds: float
    arguments: list[str]


class Outcome(NamedTuple):
    title: str
    verdict: str
    seconds: float
    output: str


def plan(scratch, is_rehearsal):
    """The most telling parts come first. With `MACHINE_SECONDS` they have 475 s in all."""
    module = [str(ROOT / "tests/gpu/rehearse.py")] if is_rehearsal else ["-m"]
    device = ["--device", "cpu" if is_rehearsal else "cuda"]
    nlap = [*module, "nlap_torch"]
    pytest = [*module, "pytest", "-q", "-s", "--tb=short", "-p", "no:cacheprovider", "-m"]
    on_gpu = [*pytest, "gpu"]
    kernels = [*pytest, "triton", "tests/fused/test_answers.py", "tests/fused/test_training.py"]
    if is_rehearsal:  # These are all launches. `make test-triton` runs them in the interpreter.
        kernels.append("--collect-only")
    replay = "tests/gpu/test_replay.py"
    sweep = ["-m", "hydra/launcher=gpus", "experiment=quick", "seed=range(4)", "progress=false"]
    return [
        Part("A default training", 60, [*on_gpu, "tests/gpu/test_training.py"]),
        Part("Each solver against float64", 50, [*nlap, "check", *device]),
        Part("The kernels on hard cases", 50, kernels),
        Part("Agreement with the CPU", 60, [*on_gpu, "tests/gpu/test_agreement.py"]),
        Part("The step as a CUDA graph", 80, [*on_gpu, replay, "-k", "bce"]),
        Part("The speed of a solve", 30, [*module, "benchmarks.gpu_solve", *device]),
        Part("The speed of a step", 50, [*module, "benchmarks.gpu_step", *device]),
        Part("Several jobs at once", 35, [*nlap, "train", *sweep, f"hydra.sweep.dir='{scratch}'"]),
        Part("The graph of an eigenvector's loss", 30, [*on_gpu, replay, "-k", "recovery"]),
    ]


def run(part, limit, log):
    """Whatever the part has started is ended with it."""
    paths = [str(ROOT), str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"}
    started = time.monotonic()
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, *part.arguments],
            cwd=ROOT,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            status = process.wait(limit)
            verdict = PASSED if status == 0 else f"FAILED with status {status}"
        except subprocess.TimeoutExpired:
            verdict = "OVERRAN"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    printed = log.read_text(encoding="utf-8", errors="replace")
    if verdict == PASSED and ALL_SKIPPED.search(printed):
        verdict = "NOT RUN"
    return Outcome(part.title, verdict, time.monotonic() - started, printed)


def as_markdown(heading, outcomes):
    lines = [f"# {heading}", "", "| part | outcome | seconds |", "|---|---|---|"]
    lines += [f"| {each.title} | {each.verdict} | {each.seconds:.0f} |" for each in outcomes]
    for outcome in outcomes:
        printed = outcome.output.strip().splitlines()
        shown = [line for line in printed if not line.startswith(BANNERS)][-MOST_LINES:]
        lines += ["", f"## {outcome.title}", "", "````text", *shown, "````"]
    text = "\n".join(lines) + "\n"
    return text.replace(f"{ROOT}{os.sep}", "")


def run_all(parts, report, heading):
    """The report is written anew after each part, so it is there however this ends."""
    logs = report.with_suffix("")
    logs.mkdir(parents=True, exist_ok=True)
    outcomes = []
    deadline = time.monotonic()
    for number, part in enumerate(parts):
        deadline += part.seconds
        outcome = run(part, deadline - time.monotonic(), logs / f"{number}.log")
        outcomes.append(outcome)
        print(f"{outcome.title}: {outcome.verdict}, in {outcome.seconds:.0f} s", flush=True)
        partial = logs / "partial.md"
        partial.write_text(as_markdown(heading, outcomes), encoding="utf-8")
        partial.replace(report)
        yield outcome


def main():
    parser = argparse.ArgumentParser(prog="make test-gpu ARGS=", description=__doc__)
    parser.add_argument("--rehearse", action="store_true", help="on the CPU, with no launches")
    parser.add_argument("--patience", type=float, default=1, help="a factor on each time limit")
    parser.add_argument("--report", type=Path, default=ROOT / "build/gpu_report.md")
    options = parser.parse_args()
    heading = (
        "A rehearsal on the CPU: no GPU figures" if options.rehearse else "nlap-torch on a GPU"
    )

    if options.rehearse:
        os.environ |= {"CUDA_VISIBLE_DEVICES": "", "HIP_VISIBLE_DEVICES": ""}

    all_passed = True
    with tempfile.TemporaryDirectory() as scratch:
        machine = Part("The machine", MACHINE_SECONDS, ["-c", PRINT_MACHINE])
        parts = [machine, *plan(scratch, options.rehearse)]
        parts = [part._replace(seconds=part.seconds * options.patience) for part in parts]
        for outcome in run_all(parts, options.report, heading):
            all_passed = all_passed and outcome.verdict == PASSED
            if "No CUDA device is visible" in outcome.output and not options.rehearse:
                sys.exit(
                    f"{outcome.output}No part was run: that needs a GPU that this torch can see. "
                    'ARGS="--rehearse --patience 10" goes through the parts on the CPU.'
                )
    print(f"The report is {options.report}. The parts' whole logs are in the folder beside it.")
    sys.exit(0 if all_passed else 1)


if __name__ == "__main__":
    main()
