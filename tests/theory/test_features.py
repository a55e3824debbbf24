"""β* with row features, against closed forms and simulated phase transitions."""

import math

import numpy as np
import pytest
import torch
from feature_data import TwoSteps, known_model

import nlap_torch as nl
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.theory.verdict import floor_on

MARKED = nl.MarkedSubmatrix(2)
SIGNED = nl.SignedSubmatrix(2)


@pytest.mark.parametrize("depth", [1, 3])
def test_useless_features_give_the_threshold_without_them(depth, tanh):
    useless = nl.MarkedSubmatrix(1, separation=0)
    threshold = nl.beta_star(nl.deepen(known_model(useless), depth, 1.0), useless)
    assert threshold == pytest.approx(nl.beta_star(nl.deepen(tanh, depth, 1.0)), abs=1e-5)


def test_the_best_sigma_meets_the_floor():
    """It is −1/(β·L), for the likelihood ratio L of a Gaussian that is shifted by √(μ² + 1)."""
    floor = 0.75309 * math.exp(-0.5)
    shift = math.hypot(0.75309, 1)
    x = np.linspace(-5, 9, 400)
    best = nl.Table(x, -np.exp(shift**2 / 2 - shift * x) / floor)
    model = known_model(MARKED, slope=0.75309).with_functions([best])
    assert floor_on(model, MARKED) == pytest.approx(floor, abs=1e-5)
    assert nl.beta_star(model, MARKED) == pytest.approx(floor, abs=0.003)


def test_floors():
    assert MARKED.floor_with_features(3) == pytest.approx(nl.beta_star_floor(depth=3) / math.e**0.5)
    assert MARKED.floor_with_features(500) == pytest.approx(1 / math.e, abs=1e-4)
    assert SIGNED.floor_with_features(1) == pytest.approx(0.816, abs=5e-4)
    assert nl.SignedSubmatrix(blur=0).floor_with_features(1) == pytest.approx(nl.beta_star_floor())


def test_the_degrees_cannot_see_a_signed_block(tanh):
    assert nl.beta_star(nl.Zero(), SIGNED) == pytest.approx(1)
    # σ(g) is then independent of the block, and β* is 1/E f, with the bulk's edge at θ* + E f.
    g = np.random.default_rng(0).standard_normal(400_000)
    threshold = nl.beta_star(tanh, SIGNED)
    theta = nl.bulk_edge(tanh) - 1 / threshold
    assert np.mean(1 / (theta - tanh.numpy(g)) ** 2) == pytest.approx(1, abs=0.01)


def test_an_ensemble_without_features_stands_for_its_law(tanh):
    assert nl.beta_star(tanh, nl.SparseBiasedPCA()) == nl.beta_star(tanh, "half_normal")
    assert nl.beta_star(tanh, MARKED) == nl.beta_star(tanh)


def mean_overlap(model, ensemble, beta, n, trials):
    overlaps = []
    for seed in range(trials):
        sample = ensemble.sample(n, beta, seed=seed)
        tuned = nl.deepen(model, model.depth, beta)
        pair = nl.top_eigenpair(*nl.sigma_laplacian(sample.matrix, tuned, features=sample.features))
        overlaps.append((pair.vector @ sample.signal[0]).square())
    return torch.cat(overlaps).mean().item()


@pytest.mark.parametrize(
    ("ensemble", "depth"),
    [
        (MARKED, 1),
        (SIGNED, 1),
        pytest.param(MARKED, 3, marks=pytest.mark.slow),
        pytest.param(SIGNED, 3, marks=pytest.mark.slow),
    ],
)
def test_the_simulated_transition_is_at_the_threshold(ensemble, depth):
    model = nl.deepen(known_model(ensemble), depth, 1.0)
    threshold = nl.beta_star(model, ensemble)
    assert mean_overlap(model, ensemble, 0.75 * threshold, n=2000, trials=6) < 0.1
    assert mean_overlap(model, ensemble, 1.4 * threshold, n=2000, trials=6) > 0.2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (nl.beta_star, "Name an ensemble"),
        (nl.bulk_edge, "Name an ensemble"),
        (nl.null_eigenvalue, "Name an ensemble"),
        (lambda model: nl.predict(model, 1.0), "Name an ensemble"),
        (lambda model: nl.beta_star(model, nl.PlantedSubmatrix()), "laws of the features"),
        (lambda model: nl.beta_star(model, nl.MarkedSubmatrix(5)), "draws 5"),
        (lambda model: nl.beta_star(SigmaModel([nl.Tanh()], field=TwoSteps())), "TwoSteps"),
    ],
)
def test_what_the_theory_does_not_cover_gets_no_number(ask, message):
    with pytest.raises(nl.AssumptionError, match=message):
        ask(known_model(MARKED))


def test_an_ensemble_that_is_changed_gets_a_new_threshold():
    class Shifted(nl.PlantedSubmatrix):
        by = 0.0

        def draw_features(self, rng, signal):
            features = rng.standard_normal((len(signal), MARKED.feature_count))
            features[signal != 0, :2] += self.by / 2**0.5
            return features

    ensemble = Shifted()
    assert nl.beta_star(known_model(MARKED), ensemble) > 0.753
    ensemble.by = 1.0
    expected = nl.beta_star(known_model(MARKED), MARKED)
    assert nl.beta_star(known_model(MARKED), ensemble) == pytest.approx(expected, abs=0.01)
