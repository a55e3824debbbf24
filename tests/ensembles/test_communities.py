"""The block model has the edge chances that it states."""

import math

import pytest
import torch

import nlap_torch as nl
from nlap_torch.ensembles.problems import ensemble_for, problem_of

N = 120
BATCH = 200


@pytest.mark.parametrize(("degree", "beta"), [(4, 0.5), (4, 1.3), (4, 2), (30, 3)])
def test_edges_have_their_chances(degree, beta):
    matrix, signal, realised = nl.Communities(degree).sample(N, beta, BATCH, seed=1)
    together = signal[:, :, None] * signal[:, None] > 0
    above = torch.ones(N, N, dtype=torch.bool).triu(1)
    for pairs, sign in ((together & above, 1), (~together & above, -1)):
        chance = (degree + sign * beta * math.sqrt(degree)) / N
        error = math.sqrt(chance / pairs.sum())
        assert (matrix[pairs] > 0).double().mean() == pytest.approx(chance, abs=5 * error)
    assert ((signal > 0).sum(1) == N // 2).all()
    torch.testing.assert_close(realised, torch.full((BATCH,), float(beta)))


@pytest.mark.parametrize("betas", [[0] * BATCH, [0, 1.3] * (BATCH // 2)])
def test_the_null_is_in_the_theorys_units(betas):
    matrix, signal, _ = nl.Communities(4).sample(N, betas)
    null = matrix[::2]
    entries = null[:, torch.ones(N, N, dtype=torch.bool).triu(1)] * math.sqrt(N)
    assert entries.mean() == pytest.approx(0, abs=0.01)
    assert entries.var() == pytest.approx(1, abs=0.04)
    assert torch.equal(matrix, matrix.mT)
    assert not null.diagonal(dim1=1, dim2=2).any()
    assert not signal[::2].any()


@pytest.mark.parametrize(
    ("degree", "n", "beta", "message"),
    [(0, 50, 1, "positive"), (4, 50, 2.1, "at most 2"), (4, 5, 1, "at most 0.5"), (4, 4, 0, "n")],
)
def test_chances_beyond_0_and_1_are_refused(degree, n, beta, message):
    with pytest.raises(nl.NlapError, match=message):
        nl.Communities(degree).sample(n, beta)


def test_its_record_gives_it_back():
    assert ensemble_for(problem_of(nl.Communities(7.5))) == nl.Communities(7.5)


def test_the_theory_refuses_it():
    with pytest.raises(nl.AssumptionError, match="Communities"):
        nl.beta_star(nl.Tanh(), nl.Communities())
