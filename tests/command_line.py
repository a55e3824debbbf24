"""Run `nlap` in this process, and read what it wrote. The `nlap` fixture adds an empty folder."""

import contextlib
import io
import json
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from nlap_torch.cli.main import main

# Overrides that make `nlap train` take under a second: two epochs of three steps.
SHORT_RUN = (
    "data.n=25",
    "data.beta=1.8",
    "data.samples=200",
    "data.batch_size=50",
    "trainer.max_epochs=2",
    "progress=false",
)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run_nlap(*arguments):
    out = io.StringIO()
    err = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["nlap", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            status = main()
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def succeed(*arguments):
    """Run a command that must succeed, and give what it printed."""
    outcome = run_nlap(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome.out


def result_of(folder):
    """The content of a run's result.json."""
    return json.loads((Path(folder) / "result.json").read_text())
