"""Message passing, and priors, against state evolution and simulation."""

from functools import partial

import pytest
import torch
from quick_cases import quick_first
from scipy import stats

import nlap_torch as nl
from nlap_torch.ensembles.laws import as_law
from nlap_torch.sigma import messages
from nlap_torch.studies.measures import share_found
from nlap_torch.theory.state_evolution import shifts


def multiply(matrix, x):
    return (x[:, None] @ matrix)[:, 0]


def mean_share_found(sample, sigma, prior=None):
    diagonal = nl.sigma_diagonal(sample.matrix, sigma, prior)
    vector = nl.top_eigenpair(sample.matrix, diagonal).vector
    return share_found(vector, sample.signal).mean()


@pytest.fixture(scope="class")
def below_pca():
    """Blocks that PCA cannot see, but σ can."""
    return nl.PlantedSubmatrix().sample(900, 0.9, 40)


def test_the_floor_falls_with_depth():
    floors = [nl.beta_star_floor(depth=depth) for depth in (0, 1, 2, 3, 5, 10)]
    assert floors == pytest.approx([1, 0.75309, 0.68606, 0.65714, 0.63259, 0.61569], abs=6e-6)


def test_the_analytic_layers_beat_steeper_ones_and_none(tanh):
    analytic = nl.deepen(tanh, 3, 1.0)
    steeper = nl.deepen(tanh, 3, 1.0)
    steeper.field.log_gains.data += 0.4
    assert nl.beta_star_floor(depth=3) < nl.beta_star(analytic)
    assert nl.beta_star(analytic) < nl.beta_star(steeper)
    assert nl.beta_star(steeper) < nl.beta_star(tanh)


def test_depth_one_is_the_paper(tanh):
    matrix = nl.PlantedSubmatrix().sample(50, 1).matrix
    assert torch.equal(nl.sigma_diagonal(matrix, nl.deepen(tanh, 1, 1.0)), tanh(matrix.sum(-1)))


@pytest.mark.parametrize("gain", quick_first([1.0, 0.4]))
def test_state_evolution_matches_simulation(gain):
    matrix, signal, _ = nl.PlantedSubmatrix().sample(1600, 0.6, 40)
    block = messages.ExpectedBlock(sides=[1600], betas=[0.6])
    factors = messages.Factors(slope=torch.tensor(gain), size=torch.tensor(1.0))
    state = messages.cold_start(matrix.sum(-1), block)
    for expected in shifts(0.6, [gain] * 2, as_law("delta")):
        assert state.field[signal > 0].mean() == pytest.approx(expected, abs=0.11)
        assert stats.kstest(state.field[signal == 0], "norm").statistic < 0.015
        state = messages.step(partial(multiply, matrix), state, block, factors)


def test_the_onsager_term_leaves_fresh_noise():
    """Each field is Gaussian with the covariance of the vectors that it came from."""
    matrix = nl.PlantedSubmatrix().sample(900, 0, 16).matrix
    block = messages.ExpectedBlock(sides=[900], betas=[0.7])
    first = messages.cold_start(matrix.sum(-1), block)
    second = messages.step(partial(multiply, matrix), first, block)
    covariance = (first.field * second.field).mean()
    assert covariance == pytest.approx(second.source.mean().item(), abs=0.04)


class TestBelowPca:
    def test_depth_finds_more(self, below_pca, tanh):
        deep = mean_share_found(below_pca, nl.deepen(tanh, 8, 0.9))
        assert deep > mean_share_found(below_pca, tanh) + 0.2

    def test_a_warm_start_beats_a_cold_one_and_its_own_eigenvector(self, below_pca, tanh):
        matrix, signal, _ = below_pca
        product = partial(multiply, matrix)
        block = messages.ExpectedBlock(sides=[900], betas=[0.9])
        diagonal = tanh(matrix.sum(-1))
        vector = nl.top_eigenpair(matrix, diagonal).vector

        def after_two_steps(start):
            return share_found(messages.run(product, start, block, 2).field, signal).mean()

        warm = after_two_steps(messages.warm_start(product, vector, diagonal, block))
        assert warm > after_two_steps(messages.cold_start(matrix.sum(-1), block)) + 0.1
        assert warm > share_found(vector, signal).mean() + 0.1


def test_layers_are_differentiable(tanh):
    deep = nl.deepen(tanh, 3, 1.0)
    matrix = nl.PlantedSubmatrix().sample(12, 1, dtype=torch.float64).matrix
    parameters = tuple(deep.field.parameters())
    assert torch.autograd.gradcheck(lambda *_: nl.sigma_diagonal(matrix, deep), parameters)


def test_a_prior_helps_when_right_and_hurts_when_wrong(tanh):
    sample = nl.PlantedSubmatrix().sample(400, 0.9, 40)
    listed = (torch.arange(400) < 100) | (sample.signal > 0)
    plain = mean_share_found(sample, tanh)
    assert mean_share_found(sample, tanh, listed.float()) > plain + 0.2
    assert mean_share_found(sample, tanh, (~listed).float()) < plain - 0.1


@pytest.mark.parametrize("depth", [1, 3])
def test_a_prior_of_signs_undoes_a_change_of_signs(depth, tanh):
    matrix = nl.PlantedSubmatrix().sample(60, 1).matrix
    sigma = nl.deepen(tanh, depth, 1.0)
    signs = torch.tensor([1.0, -1, -1] * 20)
    flipped = nl.sigma_diagonal(signs[:, None] * matrix * signs, sigma, 7 * signs)
    torch.testing.assert_close(flipped, nl.sigma_diagonal(matrix, sigma), atol=1e-4, rtol=0)
