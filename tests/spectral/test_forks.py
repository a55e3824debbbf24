"""A process that is forked after a solve on several threads can solve too."""

import multiprocessing
import subprocess
import sys

import pytest
import torch
from random_matrices import goe
from torch.utils.data import DataLoader, Dataset

import nlap_torch as nl

# From Python 3.12 on, any fork of a process with threads warns. That is the case under test.
pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")


@pytest.fixture(autouse=True)
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


class TopValues(Dataset):
    def __getitem__(self, seed):
        return nl.top_eigenpair(goe(20, seed=seed)).value


def test_in_a_data_loaders_worker():
    expected = TopValues()[0]
    loader = DataLoader(TopValues(), sampler=[0], num_workers=1, multiprocessing_context="fork")
    (batch,) = loader
    torch.testing.assert_close(batch[0], expected)


def test_in_a_child_process():
    matrices = nl.PlantedSubmatrix().sample(200, 1, 4).matrix
    expected = nl.top_eigenpair(matrices).value.tolist()
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    child = context.Process(target=lambda: answers.put(nl.top_eigenpair(matrices).value.tolist()))
    child.start()
    child.join(120)
    assert child.exitcode == 0
    assert answers.get() == expected


ONLY_TORCH_HAS_USED_ITS_THREADS = """
import os, signal, torch
import nlap_torch

torch.set_num_threads(2)
torch.ones(2000, 2000).exp().sum()
if os.fork() == 0:
    signal.alarm(20)
    torch.ones(2000, 2000).exp().sum()
    os._exit(0)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.slow
def test_before_any_kernel_of_ours_has_run():
    assert subprocess.run([sys.executable, "-c", ONLY_TORCH_HAS_USED_ITS_THREADS]).returncode == 0
