"""Rectangular matrices: the predictions against the square case, closed forms and simulation."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nlap_torch as nl

ROW_SHIFTS = np.array([0.3, 0.7531, 2])


@given(m=st.integers(1, 40), n=st.integers(1, 40), seed=st.integers(0, 99))
def test_with_no_sigma_the_eigenvalue_is_the_top_singular_value(m, n, seed):
    matrix = nl.Bicluster().sample((m, n), 0, 2, seed=seed, dtype=torch.float64).matrix
    operator, _ = nl.sigma_laplacian(matrix, nl.Zero(), two_mode=True)
    expected = torch.linalg.svdvals(matrix)[:, 0]
    for solver in ("lanczos", "compiled"):
        torch.testing.assert_close(nl.top_eigenpair(operator, solver=solver).value, expected)


def test_the_curve_passes_through_the_square_threshold(tanh, tanh_after_likelihood):
    for sigma in (tanh, nl.deepen(tanh, 3, 1.0), tanh_after_likelihood("student", n=900)):
        threshold = nl.beta_star(sigma)
        assert nl.threshold_curve(sigma, threshold) == pytest.approx(threshold)


def test_a_square_shape_has_the_square_edge(tanh):
    assert nl.bulk_edge(tanh, (7, 7)) == pytest.approx(nl.bulk_edge(tanh))


def test_the_curve_of_plain_svd_is_a_hyperbola():
    assert nl.threshold_curve(nl.Zero(), ROW_SHIFTS) == pytest.approx(1 / ROW_SHIFTS)


def test_the_floor_in_closed_form():
    a = ROW_SHIFTS
    b = nl.threshold_curve("floor", a)
    assert a * b * np.exp((a**2 + b**2) / 2) == pytest.approx(1)


def test_the_papers_sigma_is_above_the_floor(tanh):
    assert (nl.threshold_curve(tanh, ROW_SHIFTS) > nl.threshold_curve("floor", ROW_SHIFTS)).all()


def test_message_passing_has_its_known_square_threshold():
    threshold = 1 / math.sqrt(math.e)
    assert nl.threshold_curve("amp", threshold) == pytest.approx(threshold, abs=1e-3)


@pytest.mark.parametrize("shape", [(2400, 600), (500, 2000)])
def test_the_edge_and_the_outlier_match_simulation(shape, tanh):
    trials = 6
    betas = [0] * trials + [0.6] * trials + [1.2] * trials
    matrix, signal, _ = nl.Bicluster().sample(shape, betas)
    pair = nl.top_eigenpair(*nl.sigma_laplacian(matrix, tanh))

    past_the_edge = pair.value.view(3, trials).mean(1) - nl.bulk_edge(tanh, shape)
    with_no_block, below_threshold, above_threshold = past_the_edge
    assert abs(with_no_block) < 0.05
    assert abs(below_threshold) < 0.05
    assert above_threshold > 0.15

    strong = slice(-trials, None)
    deep = nl.top_eigenpair(*nl.sigma_laplacian(matrix[strong], nl.deepen(tanh, 5, 1.2)))
    overlap = (pair.vector[strong] * signal[strong]).sum(-1).mean()
    overlap_with_layers = (deep.vector * signal[strong]).sum(-1).mean()
    assert overlap > 0.5
    assert overlap_with_layers > overlap
