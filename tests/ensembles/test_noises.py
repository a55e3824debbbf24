"""Matrices of noise have the laws that they are meant to, from NumPy and from torch."""

from functools import cache

import numpy as np
import pytest
import torch
from quick_cases import quick_first
from scipy import stats

from nlap_torch.ensembles.drawing import draw_in_torch, draw_noise
from nlap_torch.ensembles.noises import Contaminated, Gaussian, Laplace, Sign, Student, as_noise

BATCH = 200
N = 49
# 95% of the entries have deviation 1 and 5% have 5, so the mixture has variance 2.2.
CONTAMINATED = stats.Mixture(
    [stats.Normal(sigma=1 / 2.2**0.5), stats.Normal(sigma=5 / 2.2**0.5)], weights=[0.95, 0.05]
)
CONTINUOUS = {
    Gaussian(): stats.norm(),
    Student(): stats.t(3, scale=3**-0.5),
    Student(freedom=1.0): stats.cauchy(),
    Student(freedom=4.5): stats.t(4.5, scale=(2.5 / 4.5) ** 0.5),
    Laplace(): stats.laplace(scale=0.5**0.5),
    Contaminated(): CONTAMINATED,
}
EVERY_NOISE = [*CONTINUOUS, Sign()]


def by_numpy(noise):
    rng = np.random.default_rng(0)
    return draw_noise(noise, rng, BATCH, (N,), torch.device("cpu"), torch.float64)


def by_torch(noise):
    return draw_in_torch(noise, 0, BATCH, (N,), torch.device("cpu"), torch.float64)


@pytest.fixture(scope="module", params=[by_numpy, by_torch])
def draw(request):
    """Gives a noise's matrices with entries of variance 1, and draws them only once."""
    return cache(lambda noise: request.param(noise).numpy() * N**0.5)


def above_diagonal(matrices):
    rows, columns = np.triu_indices(N, 1)
    return matrices[:, rows, columns]


def diagonals(matrices):
    return matrices.diagonal(axis1=1, axis2=2)


@pytest.mark.parametrize("noise", EVERY_NOISE, ids=repr)
def test_matrices_are_symmetric(noise, draw):
    matrices = draw(noise)
    assert np.array_equal(matrices, matrices.mT)


@pytest.mark.parametrize("noise", EVERY_NOISE, ids=repr)
def test_no_matrix_of_a_batch_repeats_another(noise, draw):
    correlations = np.corrcoef(np.sign(above_diagonal(draw(noise))))
    assert np.abs(correlations[np.triu_indices(BATCH, 1)]).max() < 0.5


@pytest.mark.parametrize("noise", quick_first(CONTINUOUS, quick=2), ids=repr)
def test_entries_have_their_law(noise, draw):
    entries = above_diagonal(draw(noise)).ravel()
    assert stats.kstest(entries, CONTINUOUS[noise].cdf).pvalue > 0.001


@pytest.mark.parametrize("noise", CONTINUOUS, ids=repr)
def test_the_distribution_function_is_scipys(noise):
    x = np.linspace(-4, 4, 9)
    assert noise.cdf(x) == pytest.approx(CONTINUOUS[noise].cdf(x))


def test_signs_are_plus_and_minus_one_equally_often(draw):
    entries = above_diagonal(draw(Sign()))
    assert np.allclose(np.abs(entries), 1)
    assert abs(entries.mean()) < 0.01


def test_a_graph_has_no_loops(draw):
    assert not diagonals(draw(Sign())).any()


def test_the_goe_has_twice_the_variance_on_its_diagonal(draw):
    assert diagonals(draw(Gaussian())).var() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("kind", [Gaussian, Sign, Student, Laplace, Contaminated])
def test_a_name_gives_its_noise(kind):
    assert as_noise(kind.__name__.lower()) == kind()


@pytest.mark.parametrize("noise", EVERY_NOISE, ids=repr)
def test_a_description_gives_its_noise(noise):
    assert as_noise(noise.description()) == noise
