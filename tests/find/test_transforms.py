"""The transform of a real matrix's entries."""

import json

import numpy as np
import pytest
from scipy import stats

import nlap_torch as nl


def hits(vertices, signal):
    return int((signal[0, vertices] > 0).sum())


class TestAFittedTransform:
    @pytest.fixture(
        scope="class",
        params=["student", "contaminated", stats.lognorm(0.7)],
        ids=["t", "mixed", "log"],
    )
    @classmethod
    def sample(cls, request):
        return nl.PlantedSubmatrix(request.param).sample(500, 0.6, seed=1)

    @pytest.fixture(scope="class")
    @classmethod
    def values(cls, sample):
        return 1e3 * sample.matrix[0] + 7

    @pytest.fixture(scope="class")
    @classmethod
    def found(cls, values):
        return nl.find(values, 13, simulations=0)

    def test_finds_what_weight_misses(self, sample, found):
        by_weight = nl.find(sample.matrix[0], 13, transform="none", simulations=0)
        assert hits(found.vertices, sample.signal) >= 10
        assert hits(found.vertices, sample.signal) >= hits(by_weight.vertices, sample.signal) + 5

    def test_reports_the_density_in_the_users_units(self, values, found):
        inside = values[found.vertices][:, found.vertices]
        total = (inside.sum() - inside.trace()).item()
        assert found.density == pytest.approx(total / (13 * 12), rel=1e-5)

    def test_compares_its_block_with_the_heaviest(self, found):
        assert "most likely block" in "".join(found.notes)


@pytest.mark.slow
def test_a_block_far_out_in_the_tail_is_not_transformed_away():
    matrix, signal, _ = nl.PlantedSubmatrix("student", shift=12).sample(300, 6.3)
    found = nl.find(matrix[0], 9, simulations=19)
    assert hits(found.vertices, signal) == 9
    assert found.detection.simulated_p_value == 0.05


def test_two_values_get_a_note_and_no_transform():
    matrix = nl.PlantedClique().sample(80, 1.5).matrix[0]
    found = nl.find(matrix, 13, simulations=9)
    untransformed = nl.find(matrix, 13, simulations=9, transform="none")
    assert found.vertices == untransformed.vertices
    assert found.p_value == untransformed.p_value
    assert "two values only" in "".join(found.notes)


@pytest.mark.slow
def test_a_detector_trained_on_the_users_own_matrix(nlap, refused):
    matrix, signal, _ = nl.PlantedSubmatrix("student").sample(300, 1.4)
    np.save("m.npy", 50 * matrix[0] + 3)
    small = "data.n=60 data.samples=200 trainer.max_epochs=2 transform=learned sigma=tanh"
    trained = nlap("train", "ensemble.background=m.npy", "hydra.run.dir=run", *small.split())
    assert trained.status == 0, trained.err

    size = int((signal > 0).sum())
    flags = ("-k", size, "--sigma", "run", "--bare", "--json", "--simulations", 19)
    found = json.loads(nlap("find", "m.npy", *flags).out)
    assert hits(found["vertices"], signal) >= 0.7 * size
    assert found["simulated_p_value"] == 0.05

    error = refused("find", "m.npy", "--sigma", "run", "--transform", "none")
    assert "Leave out --transform" in error
    np.save("m.npy", matrix[0] ** 3)
    assert "another Dataset or background" in refused("train", "resume=run")
