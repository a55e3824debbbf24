from functools import partial

import pytest
import torch
from scipy import stats

import nlap_torch as nl
from nlap_torch.ensembles.laws import as_law
from nlap_torch.sigma import messages
from nlap_torch.spectral.operators.stored import multiply
from nlap_torch.studies.measures import share_found
from nlap_torch.theory.state_evolution import shifts


def block(n, beta):
    return messages.Expected([n], [beta])


def found(matrix, signal, sigma, prior=None):
    return share_found(
        nl.top_eigenpair(matrix, nl.sigma_diagonal(matrix, sigma, prior)).vector, signal
    ).mean()


def test_predicted_thresholds(tanh):
    ideal = [nl.beta_star_floor(depth=depth) for depth in (0, 1, 2, 3, 5, 10)]
    assert ideal == pytest.approx([1, 0.75309, 0.68606, 0.65714, 0.63259, 0.61569], abs=6e-6)
    deep = nl.deepen(tanh, 3, 1.0)
    analytic = nl.beta_star(deep)
    deep.log_gains.data += 0.4
    assert ideal[3] < analytic < nl.beta_star(deep) < nl.beta_star(tanh)


def test_depth_one_is_the_paper(tanh):
    matrix = nl.PlantedSubmatrix().sample(50, 1).matrix
    assert torch.equal(nl.sigma_diagonal(matrix, nl.deepen(tanh, 1, 1.0)), tanh(matrix.sum(-1)))


@pytest.mark.parametrize("gain", [1.0, 0.4])
def test_state_evolution_matches_simulation(gain):
    matrix, signal, _ = nl.PlantedSubmatrix().sample(1600, 0.6, 40)
    state = messages.cold_start(matrix.sum(-1), block(1600, 0.6))
    for expected in shifts(0.6, [gain] * 2, as_law("delta")):
        assert state.field[signal > 0].mean() == pytest.approx(expected, abs=0.11)
        assert stats.kstest(state.field[signal == 0], "norm").statistic < 0.015
        state = messages.step(
            partial(multiply, matrix),
            state,
            block(1600, 0.6),
            messages.Factors(slope=torch.tensor(gain), size=torch.tensor(1.0)),
        )


def test_the_onsager_term_leaves_fresh_noise():
    """Each field is Gaussian with the covariance of the vectors that it came from."""
    matrix = nl.PlantedSubmatrix().sample(900, 0, 16).matrix
    first = messages.cold_start(matrix.sum(-1), block(900, 0.7))
    second = messages.step(partial(multiply, matrix), first, block(900, 0.7))
    assert (first.field * second.field).mean() == pytest.approx(
        second.source.mean().item(), abs=0.04
    )


def test_depth_and_warm_starts_find_more(tanh):
    matrix, signal, _ = nl.PlantedSubmatrix().sample(900, 0.9, 40)
    shallow = found(matrix, signal, tanh)
    assert found(matrix, signal, nl.deepen(tanh, 8, 0.9)) > shallow + 0.2
    product, diagonal = partial(multiply, matrix), tanh(matrix.sum(-1))
    warm = messages.warm_start(
        product, nl.top_eigenpair(matrix, diagonal).vector, diagonal, block(900, 0.9)
    )
    cold = messages.cold_start(matrix.sum(-1), block(900, 0.9))
    shares = [
        share_found(messages.run(product, s, block(900, 0.9), 2).field, signal).mean()
        for s in (cold, warm)
    ]
    assert shares[1] > max(shares[0], shallow) + 0.1


def test_layers_are_differentiable(tanh):
    deep = nl.deepen(tanh, 3, 1.0)
    matrix = nl.PlantedSubmatrix().sample(12, 1, dtype=torch.float64).matrix
    assert torch.autograd.gradcheck(
        lambda *_: nl.sigma_diagonal(matrix, deep), (deep.log_gains, deep.log_sizes)
    )


def test_a_prior_helps_when_right_and_hurts_when_wrong(tanh):
    matrix, signal, _ = nl.PlantedSubmatrix().sample(400, 0.9, 40)
    listed = (torch.arange(400) < 100) | (signal > 0)
    plain = found(matrix, signal, tanh)
    assert found(matrix, signal, tanh, listed.float()) > plain + 0.2
    assert found(matrix, signal, tanh, (~listed).float()) < plain - 0.1


@pytest.mark.parametrize("depth", [1, 3])
def test_a_prior_of_signs_undoes_a_change_of_signs(depth, tanh):
    matrix, sigma = nl.PlantedSubmatrix().sample(60, 1).matrix, nl.deepen(tanh, depth, 1.0)
    signs = torch.tensor([1.0, -1, -1] * 20)
    flipped = nl.sigma_diagonal(signs[:, None] * matrix * signs, sigma, 7 * signs)
    torch.testing.assert_close(flipped, nl.sigma_diagonal(matrix, sigma), atol=1e-4, rtol=0)
