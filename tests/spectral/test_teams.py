"""Products that several threads share, against dense float64."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nlap_torch as nl
from nlap_torch import threads
from nlap_torch.spectral.derivative import find_top
from nlap_torch.spectral.kernels.cpu import lanczos, team, vectors
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.solvers.base import Solution


@st.composite
def laplacians(draw):
    rows = draw(st.integers(3, 40))
    columns = draw(st.integers(0, 30))  # With none, the matrix is symmetric.
    batch = draw(st.integers(1, 2))
    rng = np.random.default_rng([rows, columns])
    entries = torch.from_numpy(rng.normal(size=(batch, rows, columns or rows)))
    matrix = TwoMode(entries) if columns else Dense(entries + entries.mT)
    diagonal = torch.from_numpy(rng.normal(size=(batch, rows + columns)))
    return Laplacian(matrix, diagonal, compress=draw(st.booleans()))


def full_of_nan(shape, dtype):
    array = vectors.aligned_empty(shape, dtype)
    array.fill(np.nan)
    return array


def only_one_arrives(work, most):
    threads.on_all_threads(work, most=1)


def solve_in_teams(laplacian, thread_count, run=threads.on_all_threads):
    """With tiny bands, and with no zeros to be had for free from fresh memory."""
    before = torch.get_num_threads()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(team, "LEAST_BAND", 16)
        patch.setattr(lanczos, "_KEEP_MEMORY_UP_TO", 0)
        patch.setattr(team, "aligned_empty", full_of_nan)
        patch.setattr(lanczos, "aligned_empty", full_of_nan)
        patch.setattr(lanczos, "on_all_threads", run)
        torch.set_num_threads(thread_count)
        try:
            found = find_top(laplacian, "compiled")
        finally:
            torch.set_num_threads(before)
    assert (found.steps > 0).all(), "the dense solver gave the answer"
    return Solution(*(field[:, 0] for field in found))


@given(laplacians(), st.integers(2, 4))
def test_shared_products_are_right(laplacian, thread_count):
    found = solve_in_teams(laplacian, thread_count)
    torch.testing.assert_close(found.value, torch.linalg.eigvalsh(laplacian.dense())[:, -1])


@given(laplacians(), st.integers(2, 4))
def test_the_answer_does_not_depend_on_who_took_the_bands(laplacian, thread_count):
    shared = solve_in_teams(laplacian, thread_count)
    alone = solve_in_teams(laplacian, thread_count, only_one_arrives)
    assert torch.equal(shared.vector, alone.vector)


def test_a_solve_leaves_nothing_behind_for_the_next():
    matrices = nl.PlantedSubmatrix().sample(30, [0, 1, 2]).matrix
    first = nl.top_eigenpair(matrices, compress=True)
    nl.top_eigenpairs(matrices, count=2)
    nl.top_eigenpair(1e30 * matrices, compress=True)
    again = nl.top_eigenpair(matrices, compress=True)
    assert torch.equal(again.vector, first.vector)
    assert torch.equal(again.steps, first.steps)


def test_callers_on_several_threads_do_not_share_their_room():
    batches = [nl.PlantedSubmatrix().sample(60, [0] * 50, seed=seed).matrix for seed in range(24)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(nl.top_eigenpair, batches))
    for matrices, found in zip(batches, together, strict=True):
        assert torch.equal(found.vector, nl.top_eigenpair(matrices).vector)
