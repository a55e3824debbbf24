"""The results are plain data."""

import dataclasses
import pickle
from unittest import mock

import numpy as np
import pytest
from own_data import sparse_graph

import nlap_torch as nl
from nlap_torch.find.problems.base import Problem


@pytest.fixture(scope="module")
def found(planted_table):
    return nl.find(planted_table((40, 20), rows=8, columns=5, shift=3), simulations=3)


def test_the_result_types_are_public(found):
    assert isinstance(found, nl.Findings)
    assert isinstance(found.blocks[0], nl.Block)
    assert isinstance(found.detection, nl.Detection)


def test_findings_are_frozen(found):
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.rank = "density"


def test_findings_survive_pickling(found):
    copy = pickle.loads(pickle.dumps(found))
    assert copy.to_dict() == found.to_dict()
    assert copy.scores.shape == (60,)
    np.testing.assert_array_equal(copy.scores, found.scores)


@pytest.mark.parametrize("package", [b"find.problems", b"find.search"])
def test_findings_hold_nothing_of_how_they_were_made(package, found):
    assert package not in pickle.dumps(found)


def test_a_blocks_positions_index_the_labels(found):
    block = found.blocks[0]
    assert [found.labels[position] for position in block.rows] == block.vertices


def test_a_large_inputs_eigenvector_waits_until_it_is_read():
    found = nl.find(sparse_graph(20_001, degree=3, clique=12, seed=0), k=12, simulations=0)
    unsolvable = mock.patch.object(Problem, "eigenvector", side_effect=LookupError)
    with unsolvable, pytest.raises(LookupError):
        _ = found.scores
    restored = pickle.loads(pickle.dumps(found))
    assert set(np.argsort(restored.scores)[-12:]) == set(found.blocks[0].rows)
