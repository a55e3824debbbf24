import sys
from pathlib import Path

import pytest
import torch
from command_line import run_nlap
from hypothesis import settings

import nlap_torch as nl

# A plain Lightning Trainer starts MPI wherever mpi4py is installed, which may fail or hang.
sys.modules["mpi4py"] = None

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def shared():
    """The path of some reference material that is not part of the project. Skips without it."""

    def path_of(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent")
        return SHARED / name

    return path_of


@pytest.fixture
def tanh():
    """The paper's σ, frozen."""
    return nl.load_sigma("paper_tanh").requires_grad_(False)


@pytest.fixture
def nlap(tmp_path, monkeypatch):
    """The command, run in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return run_nlap


@pytest.fixture
def refused(nlap):
    """Run a command that must fail with one line, and give that line."""

    def run(*arguments):
        status, out, err = nlap(*arguments)
        assert status == 2, out + err
        assert err.startswith("error: ")
        # Indented lines are the error's details, such as a table's first rows.
        messages = [line for line in err.splitlines() if not line.startswith("  ")]
        assert len(messages) == 1, err
        return err

    return run


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Read bytes or text as a file."""
    from nlap_torch.readers.read import ReadOptions, read

    folder = tmp_path_factory.mktemp("read")

    def from_content(content, name="data", **options):
        if isinstance(content, str):
            content = content.encode()
        (folder / name).write_bytes(content)
        return read(folder / name, ReadOptions(**options))

    return from_content


@pytest.fixture
def stand_in(monkeypatch):
    """Runs, studies and predictions go to the stand-in device. This counts their operations."""
    from on_device import trainer_on_the_device
    from stand_in import DEVICE, HostGenerator, StandIn

    from nlap_torch import transfer
    from nlap_torch.runs import trainer
    from nlap_torch.studies import evaluation

    def unless_cpu(name, setting=None):
        return torch.device("cpu") if name == "cpu" else DEVICE

    monkeypatch.setattr(trainer, "Trainer", trainer_on_the_device)
    monkeypatch.setattr(evaluation, "choose_device", unless_cpu)
    monkeypatch.setattr(transfer, "choose_device", unless_cpu)
    monkeypatch.setattr(torch, "Generator", HostGenerator)
    with StandIn() as mode:
        yield mode
