import contextlib
import io
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import nlap_torch as nl
from nlap_torch.cli.main import main

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def shared():
    """Reference material that is not part of the project."""

    def path(name):
        found = Path(__file__).parents[2] / "shared" / name
        if not found.exists():
            pytest.skip(f"../shared/{name} is absent")
        return found

    return path


@pytest.fixture
def tanh():
    return nl.load_sigma("paper_tanh").requires_grad_(False)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def nlap(tmp_path, monkeypatch):
    """The command, run in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["nlap", *map(str, arguments)])
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                status = main()
            except SystemExit as stop:
                status = stop.code
        return Outcome(status, out.getvalue(), err.getvalue())

    return run


@pytest.fixture
def refused(nlap):
    """Run a command that must fail with one line, and give that line."""

    def run(*arguments):
        status, out, err = nlap(*arguments)
        lines = [line for line in err.splitlines() if not line.startswith("  ")]  # A table's rows.
        assert (status, len(lines)) == (2, 1), out + err
        assert err.startswith("error: ")
        return err

    return run


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Read bytes or text as a file."""
    from nlap_torch.readers.read import ReadOptions, read

    folder = tmp_path_factory.mktemp("read")

    def from_content(content, name="data", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(folder / name, ReadOptions(**options))

    return from_content
