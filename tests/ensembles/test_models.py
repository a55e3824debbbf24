import numpy as np
import pytest
import torch
from scipy import stats

import nlap_torch as nl
from nlap_torch.ensembles.drawing import draw_in_torch, draw_noise
from nlap_torch.ensembles.laws import as_law
from nlap_torch.ensembles.noises import as_noise

CPU = torch.device("cpu")


@pytest.mark.parametrize("in_torch", [False, True])
@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian", stats.norm()),
        ("student", stats.t(3, scale=3**-0.5)),
        ("sign", None),
        ("laplace", stats.laplace(scale=0.5**0.5)),
        ({"name": "student", "freedom": 1.0}, stats.cauchy()),
        ({"name": "student", "freedom": 4.5}, stats.t(4.5, scale=(2.5 / 4.5) ** 0.5)),
        (
            "contaminated",
            stats.Mixture([stats.Normal(sigma=s / 2.2**0.5) for s in (1, 5)], weights=[0.95, 0.05]),
        ),
    ],
)
def test_noise_has_its_law(noise, law, in_torch):
    draw, seed = (draw_in_torch, 0) if in_torch else (draw_noise, np.random.default_rng(0))
    matrix = draw(as_noise(noise), seed, 200, (49,), CPU, torch.float64) * 7
    entries, diagonal = matrix[:, *np.triu_indices(49, 1)].numpy(), matrix.diagonal(0, 1, 2)
    assert torch.equal(matrix, matrix.mT)
    assert np.abs(np.corrcoef(np.sign(entries))[np.triu_indices(200, 1)]).max() < 0.5
    if law:
        assert stats.kstest(entries.ravel(), law.cdf).pvalue > 0.001
        x = np.linspace(-4, 4, 9)
        assert as_noise(noise).cdf(x) == pytest.approx(law.cdf(x))
    else:
        assert np.allclose(np.abs(entries), 1)
        assert abs(entries.mean()) < 0.01
        assert not diagonal.any()
    if noise == "gaussian":
        assert diagonal.var() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "ensemble",
    [
        nl.PlantedSubmatrix(),
        nl.SparseBiasedPCA(),
        nl.SparseBiasedPCA({-1: 0.2, 2: 0.8}, 0.2, "independent"),
    ],
)
def test_the_mean_is_beta_x_x(ensemble):
    matrix, signal, beta = ensemble.sample(64, 1.5, 600, seed=3)
    assert torch.allclose(signal.norm(dim=-1), torch.ones(600))
    assert torch.equal(matrix, matrix.mT)
    noise = matrix - beta[:, None, None] * signal[:, :, None] * signal[:, None]
    along = torch.einsum("bi,bij,bj->b", signal, noise, signal)
    assert stats.kstest(along, stats.norm(scale=(2 / 64) ** 0.5).cdf).pvalue > 0.001


def test_sparsity_models():
    sizes = {
        name: (nl.SparseBiasedPCA("delta", 0.1, name).sample(100, 1, 400).signal > 0)
        .sum(-1)
        .double()
        for name in ("subset", "independent")
    }
    assert (sizes["subset"] == 10).all()
    assert sizes["independent"].var() == pytest.approx(9, rel=0.25)


def test_clique():
    matrix, signal, _ = nl.PlantedClique().sample(100, [1.3, 0.5])
    for one, inside, k in zip(matrix, signal > 0, (13, 5), strict=True):
        assert torch.allclose(10 * one[inside][:, inside], 1 - torch.eye(k))
        assert torch.allclose(10 * one.abs(), 1 - torch.eye(100))


def test_seeds():
    draws = [nl.PlantedSubmatrix().sample(20, 1, seed=seed).matrix for seed in (0, 0, 1, (0, 0))]
    assert [torch.equal(draws[0], draw) for draw in draws] == [True, True, False, False]


@pytest.mark.parametrize(
    "eta",
    [
        stats.halfnorm(),
        stats.gamma(3),
        stats.norm(1, 1),
        stats.poisson(2),
        stats.uniform(),
        stats.rv_discrete(values=([-0.5, 1.5], [0.3, 0.7])),
    ],
)
def test_scipy_laws_keep_their_moments(eta):
    law = as_law(eta)
    assert [law.weights @ law.atoms**p for p in (1, 2, 3)] == pytest.approx(
        [eta.moment(p) for p in (1, 2, 3)], rel=1e-7
    )


def test_a_large_sample_is_condensed_without_loss():
    sample = np.random.default_rng(0).gamma(2, size=20_000)
    law = as_law(sample)
    assert len(law.atoms) <= 400
    assert law.weights @ np.cos(law.atoms) == pytest.approx(np.cos(sample).mean(), abs=1e-7)
