"""A new kind of input is one class, and the rest of `find` serves it as it is."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import nlap_torch as nl
from nlap_torch.find import api
from nlap_torch.find.problems.base import Problem
from nlap_torch.find.significance.laws import ShuffledEntries
from nlap_torch.find.significance.nulls import Null, shuffled_matrices
from nlap_torch.find.weights import SymmetricWeights

GROUPS = [list(range(12)), list(range(30, 39))]


class DistanceProblem(Problem):
    """Distances between points. A block is a tight group."""

    assumption = "the distances in random order"
    has_directions = False

    @classmethod
    def prepare(cls, network, request):
        closeness = SymmetricWeights(-network.matrix)
        return cls(request=request, network=network, weights=closeness, notes=["read as distances"])

    def null_law(self, summed):
        return ShuffledEntries(summed)

    def nulls(self):
        return [Null("permutation", partial(shuffled_matrices, self.weights), self.weights.pairs)]


@pytest.fixture(autouse=True)
def every_input_is_distances(monkeypatch):
    monkeypatch.setattr(api, "kinds_of", lambda network, options: [DistanceProblem])


@pytest.fixture(scope="module")
def distances():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((60, 200))
    for group in GROUPS:
        points[group] = rng.standard_normal(200) + 0.3 * points[group]
    return squareform(pdist(points))


def test_its_blocks_are_found_one_after_the_other(distances):
    found = nl.find(distances, blocks=2, simulations=0)
    assert [sorted(block.vertices) for block in found.blocks] == GROUPS


def test_its_blocks_are_judged_by_its_own_law(distances):
    found = nl.find(distances, 12, simulations=0)
    assert found.assumption == "the distances in random order"
    assert found.blocks[0].p_value < 1e-9


def test_its_blocks_are_reported_in_the_users_units(distances):
    found = nl.find(distances, 12, simulations=0)
    assert found.density == pytest.approx(squareform(distances[:12, :12]).mean())
    assert "read as distances" in found.notes


def test_it_is_tested_against_its_own_null(distances):
    detection = nl.detect(distances, simulations=19)
    assert detection.null == "permutation"
    assert detection.p_value == 0.05
