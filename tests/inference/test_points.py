"""Distances and inner products, whose entries depend on each other."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import nlap_torch as nl


def distances(dimensions, metric="euclidean"):
    return squareform(pdist(np.random.default_rng(0).random((80, dimensions)), metric))


@pytest.mark.parametrize("keywords", [{}, {"k": 8}, {"transform": "none"}, {"direction": "both"}])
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
    assert set(range(10)) in [set(block.vertices) for block in found.blocks]
    assert {block.p_value for block in found.blocks} == {None}
    assert any("chance or not" in note for note in found.notes)
