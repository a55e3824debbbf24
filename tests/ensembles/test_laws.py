"""A law's atoms integrate as the law does."""

import numpy as np
import pytest
from scipy import stats

from nlap_torch.ensembles.laws import Law, PointMass, as_law

SCIPY_LAWS = {
    "half normal": stats.halfnorm(),
    "gamma": stats.gamma(3),
    "normal": stats.norm(1, 1),
    "poisson": stats.poisson(2),
    "uniform": stats.uniform(),
    "two values": stats.rv_discrete(values=([-0.5, 1.5], [0.3, 0.7])),
}


@pytest.mark.parametrize("name", SCIPY_LAWS)
def test_scipy_laws_keep_their_moments(name):
    eta = SCIPY_LAWS[name]
    law = as_law(eta)
    for power in (1, 2, 3):
        assert law.weights @ law.atoms**power == pytest.approx(eta.moment(power), rel=1e-7)


def test_a_large_sample_is_condensed_without_loss():
    sample = np.random.default_rng(0).gamma(2, size=20_000)
    law = as_law(sample)
    assert len(law.atoms) <= 400
    assert law.weights @ np.cos(law.atoms) == pytest.approx(np.cos(sample).mean(), abs=1e-7)


@pytest.mark.parametrize("c", [0.7, 100.0])
def test_a_point_mass_has_the_density_of_a_law_with_one_atom(c):
    x = np.linspace(-5, 65, 71)
    np.testing.assert_allclose(PointMass(2.0).shifted_density(x, c), Law(2.0).shifted_density(x, c))
