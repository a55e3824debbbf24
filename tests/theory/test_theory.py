import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import nlap_torch as nl
from nlap_torch.theory.optimum import optimal_table
from nlap_torch.theory.roots import first_crossing

SIGNED = {-1: 0.2, 1: 0.8}
rises = st.lists(st.floats(0, 2), min_size=2, max_size=12)


def staircase(jumps, kind=nl.Table, shift=0.0):
    x, y = np.linspace(-3, 4, len(jumps)), np.cumsum(jumps) + shift
    return nl.Table(x, y) if kind is nl.Table else nl.Step(x[1:], y)


def test_reference_thresholds(shared):
    for row in json.loads(shared("reference/thresholds.json").read_text()):
        module = nl.load_sigma(row["sigma"])
        for sigma in (module, module.forward):
            found = nl.predict(sigma, [float(beta) for beta in row["at_beta"]], row["eta"])
            ours = [
                nl.beta_star(sigma, row["eta"]),
                nl.bulk_edge(sigma),
                *found.eigenvalue,
                *found.overlap_squared,
            ]
            theirs = [
                at[key]
                for key in ("top_eigenvalue", "overlap_squared")
                for at in row["at_beta"].values()
            ]
            assert ours == pytest.approx([row["beta_star"], row["bulk_edge"], *theirs], abs=1e-7)


def test_reference_learned_sigmas(shared):
    for row in json.loads(shared("reference/learned_sigmas.json").read_text()):
        sigma = nl.load_sigma(row["sigma"])
        whole, held = (
            nl.monotonize(sigma, "running_max", -12, 16, 281),
            nl.monotonize(sigma, "running_max", points=71),
        )
        assert nl.beta_star(whole) == pytest.approx(row["beta_star_running_max"], abs=1e-7)
        assert nl.beta_star(held) == pytest.approx(row["beta_star_flat_beyond_3p5"], abs=1e-7)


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


@given(rises)
def test_steps_against_exact_sums(jumps):
    sigma = staircase(jumps, nl.Step)
    edges, values = np.r_[-np.inf, sigma.knots.tolist(), np.inf], np.array(sigma.values.tolist())

    def moment(theta, shift, power):
        return np.diff(special.ndtr(edges - shift)) @ (theta - values) ** -power

    theta = optimize.brentq(
        lambda t: moment(t, 0, 2.0) - 1, values[-1] + 1e-9, values[-1] + 2, xtol=1e-14
    )
    expected = optimize.brentq(lambda b: b * moment(theta, b, 1.0) - 1, 0.1, 9)
    assert nl.beta_star(sigma) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("eta", ["delta", "half_normal", SIGNED, stats.gamma(2)])
def test_zero_gives_bbp(eta):
    beta = np.array([[0, 0.5], [1.5, 30]])
    found, above = nl.predict(nl.Zero(), beta, eta), np.maximum(beta, 1)
    assert nl.beta_star(nl.Zero(), eta) == pytest.approx(1, abs=1e-7)
    assert found.theta == pytest.approx(beta, rel=1e-7)
    assert found.eigenvalue == pytest.approx(above + 1 / above, rel=1e-7)
    assert found.overlap_squared == pytest.approx(1 - above**-2, abs=1e-7)


@given(rises, st.floats(-100, 100), st.sampled_from(["delta", "half_normal", {0.5: 0.5, 2: 0.5}]))
def test_shifts_change_nothing_and_the_floor_holds(jumps, shift, eta):
    threshold = nl.beta_star(staircase(jumps), eta)
    assert nl.beta_star(staircase(jumps, shift=shift), eta) == pytest.approx(threshold, abs=1e-8)
    assert threshold >= nl.beta_star_floor(eta)


@pytest.mark.parametrize(
    ("function", "module"),
    [
        (lambda x: 2 * math.tanh(x / 2), nl.Tanh(2, 0.5)),
        (lambda x: 2 * torch.tanh(x / 2), nl.Tanh(2, 0.5)),
        (lambda x: 4 * np.exp(x) / (1 + np.exp(x)), nl.Tanh(2, 0.5)),
        (lambda x: 1 if x > 0.3 else 0, nl.Step([0.3], [0, 1])),
        (torch.nn.Hardtanh(-1.1, 1.3), nl.ZShape(2.4, 2.4, -1.1)),
    ],
)
def test_plain_functions(function, module):
    assert nl.beta_star(function) == pytest.approx(nl.beta_star(module), abs=1e-8)


def test_every_form_of_eta(tanh):
    expected = nl.beta_star(tanh, "half_normal")
    assert nl.beta_star(tanh, stats.halfnorm(scale=3)) == pytest.approx(expected, abs=1e-7)
    assert nl.beta_star(
        tanh, stats.halfnorm.ppf((np.arange(50_000) + 0.5) / 50_000)
    ) == pytest.approx(expected, abs=1e-4)
    assert nl.beta_star(tanh, 2.5) == pytest.approx(nl.beta_star(tanh))
    assert nl.beta_star(tanh, [1, 1, 1, 1, -1]) == pytest.approx(nl.beta_star(tanh, SIGNED))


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
    with pytest.warns(nl.NumericalWarning, match="1.0000, 2.0000, 3.0000"):
        assert first_crossing(
            lambda b: (b - 1) * (b - 2) * (b - 3), np.linspace(0.1, 4.1, 50)
        ) == pytest.approx(1)


def test_floor_and_optimum():
    assert nl.beta_star_floor() == pytest.approx(math.sqrt(special.lambertw(1).real), abs=1e-12)
    assert nl.beta_star_floor("half_normal") == pytest.approx(0.660927, abs=1e-6)
    assert nl.beta_star(nl.load_sigma("optimal")) <= 0.7532
    for eta, excess in (("delta", 1e-4), ("half_normal", 1e-4), (SIGNED, 2e-3)):
        assert (
            0 < nl.beta_star(nl.Table(*optimal_table(eta)), eta) - nl.beta_star_floor(eta) < excess
        )


@pytest.mark.parametrize(
    "sigma", [nl.Tanh(1.7, 0.6), nl.ZShape(7.4, 4.4, -5.2), nl.Step([-1, 1], [0, 3, 9])]
)
def test_density_has_the_free_moments(sigma):
    x, g = np.linspace(-4, 11, 1501), stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    rho, values = nl.density(sigma, x), sigma.numpy(g)
    moments = [integrate.trapezoid(rho * (x - values.mean()) ** p, x) for p in (0, 1, 2)]
    assert moments == pytest.approx([1, 0, 1 + values.var()], rel=1e-3, abs=2e-3)
    assert x[rho > 0][-1] == pytest.approx(nl.bulk_edge(sigma), abs=0.011)


def test_density_matches_a_simulated_spectrum(tanh):
    matrix = nl.PlantedSubmatrix().sample(1000, 0).matrix[0]
    degrees = matrix.sum(-1)
    values = torch.linalg.eigvalsh(matrix + torch.diag(tanh(degrees - degrees.mean())))
    x = np.linspace(-3, 3, 500)
    cdf = integrate.cumulative_trapezoid(nl.density(tanh, x), x, initial=0)
    assert stats.kstest(values, lambda at: np.interp(at, x, cdf)).statistic < 0.012


@pytest.mark.parametrize("eta", ["delta", "half_normal", SIGNED])
def test_simulation_approaches_the_theorem(eta, tanh):
    theory, errors = nl.predict(tanh, 2.0, eta), []
    for n, trials in ((100, 200), (1600, 16)):
        matrix, signal, _ = nl.SparseBiasedPCA(eta).sample(n, 2.0, trials)
        pair = nl.top_eigenpair(matrix, tanh(matrix.sum(-1)), compress=True)
        overlap = (pair.vector * signal).sum(-1).square().mean()
        errors.append(
            max(abs(pair.value.mean() - theory.eigenvalue), abs(overlap - theory.overlap_squared))
        )
    assert errors[1] < min(0.15, errors[0] / 2)


def test_unproved_predictions(tanh):
    assert nl.null_eigenvalue(nl.Zero()) == pytest.approx(2)
    assert nl.null_eigenvalue(nl.Tanh(2, 1)) - nl.bulk_edge(nl.Tanh(2, 1)) == pytest.approx(
        0.0072, abs=1e-4
    )
    assert nl.dense_beta_star(nl.Zero()) == pytest.approx(1)
    # The heuristic treats the diagonal as independent of the noise. Made so, it must be right.
    matrix, signal, _ = nl.SparseBiasedPCA(density=1).sample(1000, 1.5, 8)
    other = nl.PlantedSubmatrix().sample(1000, 0, 8, seed=1).matrix.sum(-1)
    values = nl.top_eigenpair(
        matrix, tanh(1.5 * signal.sum(-1, keepdim=True) * signal + other)
    ).value
    assert values.mean() == pytest.approx(nl.dense_eigenvalue(tanh, 1.5), abs=0.05)
