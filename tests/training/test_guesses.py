"""A step on a fixed set starts from the last epoch's eigenvectors, and gets the same answers."""

import os

import lightning as L
import numpy as np
import pytest
import torch
from interruptions import replace_failing_at_checkpoint
from own_data import trainer
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.data.batch import Batch
from nlap_torch.sigma.serialization import describe
from nlap_torch.spectral.builder import Built, Entries
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense
from nlap_torch.spectral.solvers.choice import REGISTRY
from nlap_torch.spectral.solvers.compiled import Compiled
from nlap_torch.training.solving import BatchSolver, rough_tolerance

DATA = {"n": 49, "samples": 400, "batch_size": 50}


def solve_from(guesses, matrices, solver="compiled"):
    diagonal = matrices.new_zeros(matrices.shape[:-1])
    matrix = Dense(matrices, torch.arange(len(matrices)))
    batch = Batch([Entries(matrix, diagonal)], label=None)
    count = guesses.shape[1]
    solve = BatchSolver(REGISTRY[solver], count, tolerance=rough_tolerance(batch), guesses=guesses)
    return solve([Built(Laplacian(matrix, diagonal), diagonal, None)], batch).eigenvalues


@pytest.mark.parametrize("solver", ["compiled", "lanczos"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_guess_from_another_matrix_does_no_harm(solver, count):
    first, second = (nl.PlantedSubmatrix().sample(64, [0, 1.3] * 20, seed=s).matrix for s in (0, 1))
    guesses = torch.zeros(40, count, 64, dtype=torch.float16)
    for matrices in (first, second, second):
        exact = torch.linalg.eigvalsh(matrices.double()).flip(1)[:, :count].float()
        torch.testing.assert_close(solve_from(guesses, matrices, solver), exact, atol=2e-3, rtol=0)


@pytest.mark.parametrize("solver", ["compiled", "lanczos"])
def test_a_guess_that_has_become_the_second_eigenvector_still_gives_the_first(solver):
    """The two blocks share no row, so the old vector is exactly orthogonal to the new one."""
    blocks = nl.PlantedSubmatrix().sample(49, [1.5] * 200).matrix
    blocks = blocks - torch.linalg.eigvalsh(blocks)[:, -1, None, None] * torch.eye(49)
    matrices = torch.stack([torch.block_diag(*pair) for pair in blocks.view(100, 2, 49, 49)])
    lift = torch.diag((torch.arange(98) < 49).float())
    guesses = torch.zeros(100, 1, 98, dtype=torch.float16)
    solve_from(guesses, matrices + 0.2 * lift, solver)
    found = solve_from(guesses, matrices + 0.2 * (torch.eye(98) - lift), solver)
    # At a step's tolerance 1 in 200 is missed, and 1 in 1,000 with no guess.
    assert ((found - 0.2).abs() > 1e-3).sum() <= 4


def test_later_epochs_take_fewer_products(monkeypatch):
    products = []
    iterate = Compiled.iterate

    def counting(*arguments):
        found = iterate(*arguments)
        products.append(found.steps.float().mean())
        return found

    monkeypatch.setattr(Compiled, "iterate", counting)
    data = nl.MatrixData(samples=400, batch_size=100)
    trainer(max_epochs=4, limit_val_batches=0).fit(nl.SigmaLearner(), data)
    first, *_, last = np.reshape(products[-12:], (4, 3)).mean(1)
    assert last < 0.75 * first


@pytest.mark.parametrize(
    "settings",
    quick_first(
        [
            {},
            {"model": {"eigenvalues": 2, "compress": True}},
            {"ensemble": "bicluster"},
            {"transform": "learned", "depth": 2},
            {"field": "network"},
        ]
    ),
    ids=str,
)
def test_it_learns_what_the_dense_solver_learns_and_resumes_exactly(
    settings, tmp_path, monkeypatch
):
    def train(name, **more):
        options = {"max_epochs": 4, "logger": False}
        return nl.train(
            tmp_path / name, data=DATA, trainer=options, progress=False, **settings, **more
        )

    unbroken = train("unbroken")
    assert (
        torch.load(tmp_path / "unbroken/checkpoints/last.ckpt")["nlap_torch_guesses"].all(0).any()
    )
    dense = train("dense", solver="eigvalsh")
    assert unbroken["test_loss"] == pytest.approx(dense["test_loss"], abs=2e-3)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_failing_at_checkpoint(3, KeyboardInterrupt()))
        with pytest.raises(KeyboardInterrupt):
            train("stopped")
    train("stopped")
    stopped, whole = (describe(nl.load_sigma(tmp_path / name)) for name in ("stopped", "unbroken"))
    assert stopped == whole


def test_a_learner_goes_on_with_another_set():
    learner = nl.SigmaLearner(nl.Tanh())
    for n in (36, 49):
        fitted = trainer(max_epochs=2)
        fitted.fit(learner, nl.MatrixData(n=n, beta=2.0, samples=200))
    assert fitted.callback_metrics["val/auc"] > 0.9


def test_a_checkpoint_that_is_saved_after_validation_resumes_exactly(tmp_path):
    def weights(**resumed):
        torch.manual_seed(0)
        learner = nl.SigmaLearner(nl.Tanh(), scheduler="constant")
        saver = L.pytorch.callbacks.ModelCheckpoint(
            tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=False
        )
        fitting = trainer(max_epochs=3, callbacks=[saver], enable_checkpointing=True)
        fitting.fit(learner, nl.MatrixData(**DATA), **resumed)
        return learner.state_dict()

    unbroken = weights()
    with pytest.warns(UserWarning, match="not empty"):
        resumed = weights(ckpt_path=tmp_path / "epoch=0.ckpt")
    torch.testing.assert_close(resumed, unbroken, atol=0, rtol=0)
