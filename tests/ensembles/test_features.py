"""The laws of the features that ship."""

import copy
import math

import pytest
import torch

import nlap_torch as nl


def test_a_sample_is_still_three_things_and_the_same_matrices():
    sample = nl.MarkedSubmatrix(3).sample(16, [0, 1])
    matrix, _, _ = sample
    plain = nl.PlantedSubmatrix().sample(16, [0, 1])
    assert torch.equal(matrix, plain.matrix)
    assert plain.features is None
    for again in (copy.deepcopy(sample), sample._replace(beta=None)):
        assert torch.equal(again.features, sample.features)


def test_marked_features_are_shifted_on_the_block_alone():
    sample = nl.MarkedSubmatrix(3, separation=2).sample(100, 3.0, batch=200)
    inside = sample.signal != 0
    assert sample.features[inside].mean(0).tolist() == pytest.approx([2**0.5, 2**0.5, 0], abs=0.05)
    assert sample.features[~inside].mean(0).tolist() == pytest.approx([0, 0, 0], abs=0.05)


def test_signed_features_have_one_law_and_give_the_sign():
    sample = nl.SignedSubmatrix(3, blur=0.5).sample(100, 3.0, batch=200)
    inside = sample.signal != 0
    features = sample.features[inside]
    assert features.mean(0).tolist() == pytest.approx([0, 0, 0], abs=0.05)
    torch.testing.assert_close(features.T.cov(), torch.eye(3), atol=0.06, rtol=0)
    agree = (features[:, :2].sum(1).sign() == sample.signal[inside].sign()).float().mean()
    assert agree.item() == pytest.approx(1 - math.atan(0.5) / math.pi, abs=0.015)


def test_features_of_the_wrong_shape_are_refused():
    class Flat(nl.PlantedSubmatrix):
        def draw_features(self, rng, signal):
            return signal

    with pytest.raises(nl.NlapError, match=r"shape \(9, d\)"):
        Flat().sample(9, 1)
