"""Distances and inner products, whose entries depend on each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first
from scipy.spatial.distance import pdist, squareform

import nlap_torch as nl
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read


def distances(dimensions, metric="euclidean"):
    return squareform(pdist(np.random.default_rng(0).random((80, dimensions)), metric))


@pytest.mark.parametrize(
    "keywords", quick_first([{}, {"k": 8}, {"transform": "none"}, {"direction": "both"}])
)
def test_scattered_points_get_no_p_value(keywords):
    found = nl.find(distances(2), blocks=2, **keywords)
    assert [block.p_value for block in found.blocks] == [None, None]
    assert found.p_value is None
    assert any("no valid p-value" in note for note in found.notes)


def test_the_test_alone_says_why():
    detection = nl.detect(distances(2), simulations=19)
    assert detection.p_value is None
    assert "distances depend on each other" in detection.note


def test_all_blocks_can_still_be_asked_for():
    rng = np.random.default_rng(1)
    points = rng.random((80, 3))
    points[:10] = points[0] + 0.01 * points[:10]
    found = nl.find(squareform(pdist(points)), blocks="all")
    assert sorted(found.vertices) == list(range(10))
    assert {block.p_value for block in found.blocks} == {None}
    assert any("chance or not" in note for note in found.notes)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
@pytest.mark.parametrize("dimensions", [5, 20, 60])
def test_distances_in_many_dimensions_are_recognised(dimensions, metric):
    found = nl.find(distances(dimensions, metric).round(3), k=5)
    assert found.blocks[0].direction == "low"
    assert found.p_value is None


@given(st.integers(0, 10**6), st.integers(8, 80), st.floats(1, 100))
def test_noise_in_a_narrow_range_is_no_distances(seed, n, offset):
    noise = offset + np.random.default_rng(seed).random(n * (n - 1) // 2)
    assert not read(squareform(noise), ReadOptions()).distances


@pytest.mark.parametrize("samples", [20, 500])
def test_covariances_get_no_p_value(samples):
    rng = np.random.default_rng(2)
    values = rng.standard_normal((samples, 60)) * rng.lognormal(0, 0.5, 60)
    found = nl.find(np.cov(values.T).round(4))
    assert found.blocks[0].p_value is None
    assert "--correlate" in found.detection.note


@pytest.mark.parametrize("diagonal", [np.abs, lambda entries: 100])
def test_a_positive_diagonal_alone_takes_no_p_value_away(diagonal):
    matrix = squareform(np.random.default_rng(3).standard_normal(60 * 59 // 2))
    matrix[:10, :10] += 3
    np.fill_diagonal(matrix, diagonal(matrix[-1]))
    assert nl.find(matrix, simulations=0).blocks[0].p_value < 1e-20


def test_correlations_in_percent_get_no_p_value():
    percent = 100 * np.corrcoef(np.random.default_rng(4).standard_normal((100, 12)))
    assert nl.find(percent.round()).p_value is None


def test_a_block_of_co_occurrences_is_found_though_their_totals_are_on_the_diagonal():
    rng = np.random.default_rng(5)
    baskets = rng.random((3000, 60)) < rng.uniform(0.03, 0.3, 60)
    baskets[:200, :8] = True
    found = nl.find(baskets.T.astype(float) @ baskets)
    assert len(set(found.vertices) ^ set(range(8))) <= 2
    assert found.p_value is None


@pytest.mark.parametrize("flags", [[], ["--blocks", "all"], ["--simulations", "0"]], ids=str)
def test_the_summary_gives_the_reason_once_and_no_verdict(flags, nlap, tmp_path):
    np.save(tmp_path / "own.npy", np.cov(np.random.default_rng(6).standard_normal((20, 200))))
    printed = nlap("find", str(tmp_path / "own.npy"), *flags).out
    assert printed.count("no valid p-value") == 1
    assert "significant" not in printed


@pytest.mark.slow
def test_distances_may_have_an_infinite_diagonal():
    masked = distances(2)
    np.fill_diagonal(masked, np.inf)
    (block,) = nl.find(masked).blocks
    assert block.p_value is None
    assert block.vertices == nl.find(distances(2)).blocks[0].vertices
