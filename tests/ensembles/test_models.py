"""Ensembles plant what they say, and a seed fixes it."""

import pytest
import torch
from scipy import stats

import nlap_torch as nl

SYMMETRIC = {
    "submatrix": nl.PlantedSubmatrix(),
    "half normal": nl.SparseBiasedPCA(),
    "signed": nl.SparseBiasedPCA({-1: 0.2, 2: 0.8}, density=0.2, sparsity="independent"),
}


@pytest.fixture(scope="module", params=SYMMETRIC)
def sample(request):
    return SYMMETRIC[request.param].sample(64, beta=1.5, batch=600, seed=3)


def test_a_sample_unpacks_as_matrix_signal_and_beta(sample):
    matrix, signal, beta = sample
    assert isinstance(sample, nl.Sample)
    assert matrix is sample.matrix
    assert signal is sample.signal
    assert beta is sample.beta


def test_signals_are_unit_vectors(sample):
    assert torch.allclose(sample.signal.norm(dim=-1), torch.ones(600))


def test_matrices_are_symmetric(sample):
    assert torch.equal(sample.matrix, sample.matrix.mT)


def test_only_noise_is_left_without_the_signal(sample):
    matrix, signal, beta = sample
    noise = matrix - beta[:, None, None] * signal[:, :, None] * signal[:, None]
    along_signal = torch.einsum("bi,bij,bj->b", signal, noise, signal)
    # For a unit vector x and W from the GOE, xᵀWx/√n has variance 2/n.
    expected = stats.norm(scale=(2 / 64) ** 0.5)
    assert stats.kstest(along_signal, expected.cdf).pvalue > 0.001


def support_sizes(sparsity):
    ensemble = nl.SparseBiasedPCA("delta", density=0.1, sparsity=sparsity)
    signal = ensemble.sample(100, beta=1, batch=400).signal
    return (signal > 0).sum(-1).double()


def test_a_subset_has_a_fixed_size():
    assert (support_sizes("subset") == 10).all()


def test_an_independent_support_has_a_binomial_size():
    assert support_sizes("independent").var() == pytest.approx(100 * 0.1 * 0.9, rel=0.25)


def test_each_graph_of_a_batch_has_its_own_clique():
    sample = nl.PlantedClique().sample(100, beta=[1.3, 0.5])
    for matrix, members, k in zip(sample.matrix, sample.signal > 0, (13, 5), strict=True):
        signs = 10 * matrix
        assert torch.allclose(signs[members][:, members], 1 - torch.eye(k))
        assert torch.allclose(signs.abs(), 1 - torch.eye(100))


def matrix_from(seed):
    return nl.PlantedSubmatrix().sample(20, beta=1, seed=seed).matrix


def test_a_seed_fixes_the_sample():
    assert torch.equal(matrix_from(0), matrix_from(0))


@pytest.mark.parametrize("seed", [1, (0, 0)])
def test_another_seed_gives_another_sample(seed):
    assert not torch.equal(matrix_from(0), matrix_from(seed))


@pytest.mark.parametrize("name", ["shift", "balance"])
@pytest.mark.parametrize("value", [0.0, float("inf"), float("nan")])
def test_a_bicluster_refuses_a_block_of_no_size(name, value):
    with pytest.raises(nl.NlapError, match="positive and finite"):
        nl.Bicluster(**{name: value})
