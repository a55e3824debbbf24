"""β* against reference values and exact sums, for every form of σ and of η, and its floor."""

import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import nlap_torch as nl
from nlap_torch.theory.optimum import optimal_table
from nlap_torch.theory.roots import first_crossing
from nlap_torch.theory.tuning import tune

SIGNED = {-1: 0.2, 1: 0.8}
RISES = st.lists(st.floats(0, 2), min_size=2, max_size=12)
POSITIVE_LAWS = st.sampled_from(["delta", "half_normal", {0.5: 0.5, 2: 0.5}])


def rising_table(rises, constant=0.0):
    return nl.Table(np.linspace(-3, 4, len(rises)), np.cumsum(rises) + constant)


@pytest.mark.parametrize(
    ("family", "tuned_for", "used_on", "printed"),
    [
        ("zshape", "delta", "delta", 0.765),
        ("tanh", "delta", "delta", 0.755),
        ("tanh", "delta", "half_normal", 0.673),
        ("tanh", "half_normal", "delta", 0.767),
        ("tanh", "half_normal", "half_normal", 0.662),
    ],
)
def test_the_thresholds_that_the_paper_prints(family, tuned_for, used_on, printed):
    parameters, _ = tune(family, eta=tuned_for, restarts=1)
    sigma = {"zshape": nl.ZShape, "tanh": nl.Tanh}[family](**parameters)
    assert round(nl.beta_star(sigma, used_on), 3) == printed


@pytest.mark.parametrize("as_plain_function", [False, True])
def test_reference_thresholds(as_plain_function, shared):
    for row in json.loads(shared("reference/thresholds.json").read_text()):
        module = nl.load_sigma(row["sigma"])
        sigma = module.forward if as_plain_function else module
        assert nl.beta_star(sigma, row["eta"]) == pytest.approx(row["beta_star"], abs=1e-7)
        assert nl.bulk_edge(sigma) == pytest.approx(row["bulk_edge"], abs=1e-7)

        betas = [float(beta) for beta in row["at_beta"]]
        eigenvalues = [at["top_eigenvalue"] for at in row["at_beta"].values()]
        overlaps = [at["overlap_squared"] for at in row["at_beta"].values()]
        prediction = nl.predict(sigma, betas, row["eta"])
        assert prediction.eigenvalue == pytest.approx(eigenvalues, abs=1e-7)
        assert prediction.overlap_squared == pytest.approx(overlaps, abs=1e-7)


def test_reference_learned_sigmas(shared):
    for row in json.loads(shared("reference/learned_sigmas.json").read_text()):
        sigma = nl.load_sigma(row["sigma"])
        wide = nl.monotonize(sigma, "running_max", -12, 16, 281)
        narrow = nl.monotonize(sigma, "running_max", points=71)
        assert nl.beta_star(wide) == pytest.approx(row["beta_star_running_max"], abs=1e-7)
        assert nl.beta_star(narrow) == pytest.approx(row["beta_star_flat_beyond_3p5"], abs=1e-7)


@pytest.mark.parametrize(
    ("a", "b", "eta", "expected"),
    [
        (3, 0.3, "delta", 1.5125214576),
        (2.175060529219728, 0.5747520265790247, "half_normal", 0.6616580861),
    ],
    ids=["theta at sup", "theta 1e-7 above sup"],
)
def test_delicate_thresholds(a, b, eta, expected):
    assert nl.beta_star(nl.Tanh(a, b), eta) == pytest.approx(expected, abs=1e-8)


@given(RISES)
def test_steps_against_exact_sums(rises):
    sigma = nl.Step(np.linspace(-3, 4, len(rises))[1:], np.cumsum(rises))
    edges = np.array([-np.inf, *sigma.knots.tolist(), np.inf])
    values = np.array(sigma.values.tolist())

    def moment(theta, shift, power):
        """E[1/(θ − σ(shift + g))^power]."""
        probabilities = np.diff(special.ndtr(edges - shift))
        return probabilities @ (theta - values) ** -power

    def edge_equation(theta):
        return moment(theta, shift=0, power=2) - 1

    sup = values[-1]
    theta_star = optimize.brentq(edge_equation, sup + 1e-9, sup + 2, xtol=1e-14)

    def threshold_equation(beta):
        return beta * moment(theta_star, shift=beta, power=1) - 1

    expected = optimize.brentq(threshold_equation, 0.1, 9)
    assert nl.beta_star(sigma) == pytest.approx(expected, abs=1e-8)


@given(RISES, st.floats(-100, 100), POSITIVE_LAWS)
def test_adding_a_constant_to_sigma_changes_nothing(rises, constant, eta):
    expected = nl.beta_star(rising_table(rises), eta)
    assert nl.beta_star(rising_table(rises, constant), eta) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("function", "module"),
    [
        (lambda x: 2 * math.tanh(x / 2), nl.Tanh(2, 0.5)),
        (lambda x: 2 * torch.tanh(x / 2), nl.Tanh(2, 0.5)),
        (lambda x: 4 * np.exp(x) / (1 + np.exp(x)), nl.Tanh(2, 0.5)),
        (lambda x: 1 if x > 0.3 else 0, nl.Step([0.3], [0, 1])),
        (torch.nn.Hardtanh(-1.1, 1.3), nl.ZShape(2.4, 2.4, -1.1)),
    ],
    ids=["floats", "tensors", "overflowing", "jump", "kinks"],
)
def test_a_plain_function_gives_what_its_family_does(function, module):
    assert nl.beta_star(function) == pytest.approx(nl.beta_star(module), abs=1e-8)


@pytest.mark.parametrize(
    ("eta", "same_law", "tolerance"),
    [
        (stats.halfnorm(scale=3), "half_normal", 1e-7),
        (stats.halfnorm.ppf((np.arange(50_000) + 0.5) / 50_000), "half_normal", 1e-4),
        (2.5, "delta", 1e-7),
        ([1, 1, 1, 1, -1], SIGNED, 1e-7),
    ],
    ids=["scipy", "large sample", "number", "small sample"],
)
def test_every_form_of_eta(eta, same_law, tolerance, tanh):
    assert nl.beta_star(tanh, eta) == pytest.approx(nl.beta_star(tanh, same_law), abs=tolerance)


@pytest.mark.parametrize(
    ("sigma", "eta", "message"),
    [
        (np.sin, "delta", "not monotone"),
        (nl.Tanh(-1, 1), "delta", "not monotone"),
        (nl.Table([0, 1, 2], [0, 2, 1]), "delta", "not monotone"),
        (lambda x: x, "delta", "not bounded"),
        (np.arcsinh, "delta", "not bounded"),
        (lambda x: -math.exp(-x), "delta", "not bounded"),
        (np.tanh, [-1, 1], "positive mean"),
        (np.tanh, stats.norm(), "positive mean"),
        (np.tanh, stats.pareto(2.5), "third moment"),
    ],
)
def test_failed_assumptions_are_named(sigma, eta, message):
    with pytest.raises(nl.AssumptionError, match=message):
        nl.beta_star(sigma, eta)


def test_several_crossings_are_reported():
    def cubic(beta):
        return (beta - 1) * (beta - 2) * (beta - 3)

    with pytest.warns(nl.NumericalWarning, match="1.0000, 2.0000, 3.0000"):
        first = first_crossing(cubic, np.linspace(0.1, 4.1, 50))
    assert first == pytest.approx(1)


def test_the_floor_has_its_known_values():
    assert nl.beta_star_floor() == pytest.approx(math.sqrt(special.lambertw(1).real), abs=1e-12)
    assert nl.beta_star_floor("half_normal") == pytest.approx(0.660927, abs=1e-6)


@given(RISES, POSITIVE_LAWS)
def test_no_sigma_goes_below_the_floor(rises, eta):
    assert nl.beta_star(rising_table(rises), eta) >= nl.beta_star_floor(eta)


@pytest.mark.parametrize(
    ("eta", "excess"), [("delta", 1e-4), ("half_normal", 1e-4), (SIGNED, 2e-3)]
)
def test_the_optimal_table_is_just_above_the_floor(eta, excess):
    floor = nl.beta_star_floor(eta)
    assert floor < nl.beta_star(nl.Table(*optimal_table(eta)), eta) < floor + excess


def test_the_built_in_optimum_is_just_above_the_floor():
    assert nl.beta_star(nl.load_sigma("optimal")) <= 0.7532
