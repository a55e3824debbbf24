"""Real matrices whose vertices differ in level or in spread."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.find.preparation.vertices import vertices_differ
from nlap_torch.find.significance.nulls import matrices_with_levels
from nlap_torch.find.weights import SymmetricWeights

N = 80
BLOCK = list(range(14))


def symmetric(values):
    upper = np.triu(values, 1)
    return upper + upper.T


def levels(spread, rng):
    of_vertex = rng.normal(0, spread, N)
    return np.add.outer(of_vertex, of_vertex)


def noise(rng):
    return rng.standard_normal((N, N))


def planted(seed, shift=2.5):
    rng = np.random.default_rng(seed)
    values = levels(2, rng) + noise(rng)
    values[np.ix_(BLOCK, BLOCK)] += shift
    return symmetric(values)


NULLS = {
    "levels": lambda rng: levels(0.7, rng) + noise(rng),
    "spreads": lambda rng: np.exp(levels(0.6, rng)) * noise(rng),
    "counts": lambda rng: rng.poisson(30 * np.exp(levels(0.7, rng))).astype(float),
    "a few hubs": lambda rng: 3 * np.add.outer(*[1.0 * (np.arange(N) < 6)] * 2) + noise(rng),
    "a few light ones": lambda rng: noise(rng) - 3 * np.add.outer(*[1.0 * (np.arange(N) < 6)] * 2),
    "long tail": lambda rng: levels(0.6, rng) + rng.lognormal(0, 1.5, (N, N)),
    "zero rows": lambda rng: (3 + noise(rng)) * np.outer(*[np.arange(N) < 60] * 2),
}


@pytest.mark.parametrize("k", quick_first([None, 25]))
@pytest.mark.parametrize("name", quick_first(NULLS))
def test_heavy_vertices_are_no_block(name, k):
    matrix = symmetric(NULLS[name](np.random.default_rng(0)))
    found = nl.find(matrix, k, simulations=19)
    assert found.blocks[0].p_value > 0.05
    assert found.p_value > 0.05

    as_alike = nl.find(matrix, k, normalize="none", simulations=19)
    assert as_alike.p_value <= 0.05
    assert not any("no effect" in note for note in as_alike.notes)


@pytest.mark.parametrize(
    ("sign", "direction"), quick_first([(1, "high"), (-1, "low"), (-1, "both")])
)
def test_a_block_comes_before_the_heavy_vertices(sign, direction):
    (block,) = nl.find(sign * planted(1), blocks="all", direction=direction, simulations=0).blocks
    assert sorted(block.vertices) == BLOCK
    assert block.p_value < 1e-20


@pytest.mark.slow
def test_a_very_strong_block_leaves_no_echo():
    assert len(nl.find(planted(2, shift=30), blocks="all", simulations=0).blocks) == 1
    first, second = nl.find(planted(2, shift=30), 14, blocks=2, simulations=0).blocks
    assert sorted(first.vertices) == BLOCK
    assert second.p_value > 0.05


def test_the_rank_chooses_between_the_heaviest_block_and_the_most_surprising():
    matrix = planted(3)
    heaviest = nl.find(matrix, 14, transform="none", simulations=19)
    surprising = nl.find(matrix, 14, rank="surprise", simulations=0)
    assert sorted(surprising.vertices) == BLOCK
    assert heaviest.density > surprising.density
    assert heaviest.p_value <= 0.05
    assert any("--rank surprise" in note for note in heaviest.notes)
    assert nl.detect(matrix, simulations=19).p_value == 0.05


def test_the_heaviest_block_is_expected_to_be_heavy():
    rng = np.random.default_rng(4)
    means = levels(2, rng)
    (block,) = nl.find(symmetric(means + noise(rng)), 10, simulations=0).blocks
    truth = symmetric(means)[np.ix_(block.vertices, block.vertices)].sum() / (10 * 9)
    assert block.expected_density == pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize("k", [None, 14])
def test_constant_rows_are_left_out_and_labels_stay(k):
    matrix = np.pad(planted(5, shift=12), (6, 0))
    found = nl.find(matrix, k, prior=None if k is None else np.ones(N + 6), simulations=0)
    assert sorted(found.vertices) == [vertex + 6 for vertex in BLOCK]
    assert "6 constant rows left out" in found.notes
    assert found.scores.shape == (N + 6,)


@pytest.mark.parametrize(("size", "normalize"), [(20, "auto"), (40, "auto"), (60, "none")])
def test_a_block_on_a_plain_background_is_found(size, normalize):
    matrix = np.full((N, N), -1.0)
    matrix[:size, :size] = 2
    (block,) = nl.find(matrix, size, normalize=normalize, simulations=0).blocks
    assert sorted(block.vertices) == list(range(size))
    assert block.p_value < 1e-10


def test_a_block_alone_seldom_makes_the_vertices_differ():
    rng = np.random.default_rng(6)
    differing = 0
    for size in rng.integers(2, N // 2, 100):
        values = noise(rng)
        values[:size, :size] += rng.uniform(-5, 5)
        differing += vertices_differ(symmetric(values))
    assert differing <= 8


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(-100, 100), st.floats(-1e3, 1e3))
def test_units_and_offset_do_not_matter(exponent, offset):
    found = nl.find(10**exponent * (planted(7) + offset), simulations=0)
    assert sorted(found.vertices) == BLOCK


def test_most_of_the_vertices_are_still_the_heaviest_block():
    matrix = np.full((N, N), -1.0)
    matrix[:60, :60] = 2
    assert sorted(nl.find(matrix, 60, simulations=0).vertices) == list(range(60))


@pytest.mark.slow
def test_slight_levels_do_not_make_the_eigenvalue_stand_out():
    rng = np.random.default_rng(8)
    matrices = [symmetric(levels(0.1, rng) + noise(rng)) for _ in range(20)]

    def alarms(**keywords):
        return sum(nl.detect(each, simulations=19, **keywords).p_value <= 0.05 for each in matrices)

    assert alarms() <= 3
    assert alarms(normalize="none") >= 7


def test_draws_keep_the_levels_of_gaussian_entries():
    rng = np.random.default_rng(9)
    matrix = symmetric(levels(0.2, rng) + noise(rng))
    drawn = next(matrices_with_levels(SymmetricWeights(matrix), rng))
    assert np.array_equal(drawn, drawn.T)
    assert np.isin(drawn, matrix).all()
    assert np.corrcoef(drawn.sum(1), matrix.sum(1))[0, 1] > 0.99
    assert np.corrcoef(drawn.ravel(), matrix.ravel())[0, 1] < 0.2


def communities(sizes, values):
    for start, end in pairwise(np.cumsum([0, *sizes])):
        values[start:end, start:end] += 3
    return symmetric(values)


@pytest.mark.parametrize("sizes", [(32, 24), (36, 22, 12), (20, 20, 20, 20)], ids=str)
def test_blocks_that_cover_most_vertices_are_no_levels(sizes):
    matrix = communities(sizes, noise(np.random.default_rng(10)))
    assert not vertices_differ(matrix)


def test_the_background_beside_a_large_block_is_not_reported_in_its_place():
    rng = np.random.default_rng(11)
    matrix = communities([46], levels(1, rng) + noise(rng))
    (block,) = nl.find(matrix, blocks="all", simulations=0).blocks
    assert len(set(block.vertices) ^ set(range(46))) <= 2


def test_a_plain_background_is_not_left_out():
    matrix = np.full((N, N), -1.0)
    matrix[:30, :30] = 2
    assert "left out" not in " ".join(nl.find(matrix, simulations=0).notes)
    matrix[30:54, 30:54] = 2
    assert "left out" not in " ".join(nl.find(matrix, simulations=0).notes)


def test_constant_rows_take_no_part_where_the_others_are_alike():
    matrix = symmetric(3 + noise(np.random.default_rng(12)))
    (padded,) = nl.find(np.pad(matrix, (0, 20)), 10, simulations=0).blocks
    (plain,) = nl.find(matrix, 10, simulations=0).blocks
    assert set(padded.vertices) == set(plain.vertices)
    assert padded.expected_density == pytest.approx(plain.expected_density)
    with pytest.raises(nl.NlapError, match="without the constant rows"):
        nl.find(np.pad(matrix, (0, 20)), 90)
