"""Real values: the fitted transform, rectangular tables, and correlations."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import nlap_torch as nl


def planted(shape, rows, columns, shift, seed=0):
    values = np.random.default_rng(seed).standard_normal(shape)
    values[np.ix_(rows, columns)] += shift
    return values


def sides(block):
    return sorted(block.row_labels), sorted(block.column_labels)


def agrees(block, rows, columns):
    pairs = zip(sides(block), (rows, columns), strict=True)
    return all(len(set(a) & set(b)) >= 0.85 * len(set(a) | set(b)) for a, b in pairs)


@pytest.mark.parametrize(
    "noise", ["student", "contaminated", stats.lognorm(0.7)], ids=["t", "mixed", "log"]
)
def test_a_fitted_transform_finds_what_weight_misses(noise):
    matrix, signal, _ = nl.PlantedSubmatrix(noise).sample(500, 0.6, seed=1)
    found = nl.find(1e3 * matrix[0] + 7, 13, simulations=0)
    plain = nl.find(matrix[0], 13, transform="none", simulations=0)
    assert (signal[0, found.vertices] > 0).sum() >= max(
        10, (signal[0, plain.vertices] > 0).sum() + 5
    )
    inside = (1e3 * matrix[0] + 7)[found.vertices][:, found.vertices]
    assert found.density == pytest.approx(
        (inside.sum() - inside.trace()).item() / (13 * 12), rel=1e-5
    )
    assert "most likely block" in "".join(found.notes)


def test_a_block_far_out_in_the_tail_is_not_transformed_away():
    matrix, signal, _ = nl.PlantedSubmatrix("student", shift=12).sample(300, 6.3)
    found = nl.find(matrix[0], 9, simulations=19)
    assert ((signal[0, found.vertices] > 0).all(), found.p_value) == (True, 0.05)


def test_two_values_get_a_note_and_no_transform():
    matrix = nl.PlantedClique().sample(80, 1.5).matrix[0]
    found, plain = (nl.find(matrix, 13, simulations=9, transform=t) for t in ("auto", "none"))
    assert (found.vertices, found.p_value) == (plain.vertices, plain.p_value)
    assert "two values only" in "".join(found.notes)


def test_the_heaviest_block_of_a_connectome(shared):
    assert (
        nl.find(shared("graphs/sample_data.npy"), 10, transform="none", simulations=0).density
        > 4.7605
    )


def test_a_detector_trained_on_the_users_own_matrix(nlap, refused):
    matrix, signal, _ = nl.PlantedSubmatrix("student").sample(300, 0.95)
    np.save("m.npy", 50 * matrix[0] + 3)
    small = "data.n=60 data.samples=200 trainer.max_epochs=2 transform=learned sigma=tanh"
    status, _, err = nlap("train", "ensemble.background=m.npy", "hydra.run.dir=run", *small.split())
    assert status == 0, err
    found = json.loads(
        nlap(
            "find", "m.npy", "-k", 16, "--sigma", "run", "--bare", "--json", "--simulations", 19
        ).out
    )
    assert ((signal[0, found["vertices"]] > 0).sum() >= 12, found["p_value"]) == (True, 0.05)
    assert "Leave out --transform" in refused(
        "find", "m.npy", "--sigma", "run", "--transform", "none"
    )
    np.save("m.npy", matrix[0] ** 3)
    assert "another Dataset or background" in refused("train", "resume=run")


@pytest.mark.parametrize("k", [(20, 10), None])
@pytest.mark.parametrize("shift", [1.7, -1.7])
def test_high_and_low_blocks(k, shift):
    found = nl.find(planted((300, 80), range(20), range(10), shift), k, simulations=19)
    (block,) = found.blocks
    assert agrees(block, range(20), range(10))
    assert (block.direction, found.shape, found.p_value) == (
        "high" if shift > 0 else "low",
        (300, 80),
        0.05,
    )
    assert (block.density, block.p_value < 1e-9) == (pytest.approx(shift, abs=0.25), True)


def test_a_block_below_the_reach_of_svd():
    found = nl.find(planted((1000, 400), range(28), range(18), 1), (28, 18), simulations=0)
    assert len(set(found.column_labels) & set(range(18))) >= 16
    assert found.stages[1]["density"] < 0.5


def test_later_blocks_may_share_rows_and_columns():
    values = planted((200, 60), range(30), range(12), 2.5)
    values[20:45, 8:20] += 2
    found = nl.find(values, blocks="all", simulations=0).blocks
    assert agrees(found[0], range(30), range(12))
    assert any(
        len({*b.row_labels} & {*range(20, 30)}) > 4 and 15 in b.column_labels for b in found[1:]
    )


def test_a_messy_table():
    rng, values = np.random.default_rng(1), planted((200, 50), range(25), range(9), 3)
    values = np.exp(
        values * rng.uniform(0.2, 0.8, (200, 1)) + rng.normal(0, 2, (200, 1)) + rng.normal(0, 1, 50)
    )
    values[rng.random(values.shape) < 0.03], values[77] = np.nan, 5
    frame = pd.DataFrame(values, columns=["a"] * 9 + ["b"] * 41)
    found = nl.find(frame, simulations=19)
    assert (found.column_labels, found.p_value) == (["a"] * 9, 0.05)
    assert len(set(found.row_labels) ^ set(range(25))) <= 4
    for phrase in (
        "missing cells",
        "1 constant row",
        "logarithms",
        "rows' offsets",
        "--normalize none",
    ):
        assert phrase in "".join(found.notes)
    assert "removed" not in "".join(nl.find(frame, normalize="none", simulations=0).notes)
    assert pickle.loads(pickle.dumps(found)).scores.shape == (250,)


def test_with_centred_columns_a_block_is_the_smaller_part_of_the_rows(shared):
    """Most of this table is at a floor, which makes nearly all rows look low in some columns."""
    table = pd.read_csv(shared("truth/golub-1999-v1_database.txt"), sep="\t", index_col=0)
    blocks = nl.find(table.to_numpy(float), blocks=5, simulations=0).blocks
    assert max(len(block.row_labels) for block in blocks) <= len(table) / 2


def test_a_constant_row(shared):
    assert sides(nl.find(shared("inputs/bicluster_zero_row.csv")).blocks[0]) == (
        [*range(12)],
        [*range(8)],
    )


@pytest.mark.parametrize("k", [(12, 9), 21, None])
def test_a_sparse_table_stays_sparse(k, monkeypatch):
    table = sparse.random_array((900, 400), density=0.01, rng=0).tolil()
    table[:12, :9] = 1
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    found = nl.find(table.tocsr(), k, simulations=4)
    assert sides(found.blocks[0]) == ([*range(12)], [*range(9)])
    assert (found.internal_edges, found.detection.null) == (108, "degree")
    assert found.density == pytest.approx(108 / 210 if k == 21 else 1)


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (lambda rng: rng.standard_normal((60, 20)), {}),
        (lambda rng: rng.standard_normal((60, 20)) + 3 * rng.standard_normal((60, 1)), {}),
        (lambda rng: np.triu(rng.standard_t(3, (50, 50)), 1), {}),
        (lambda rng: rng.exponential(size=(40, 20)), {"correlate": True}),
        (lambda rng: np.corrcoef(rng.standard_normal((20, 40))), {"samples": 40}),
    ],
    ids=["table", "row offsets", "transform", "samples", "correlations"],
)
def test_p_values_are_uniform_on_noise(draw, options):
    rng = np.random.default_rng(0)
    ranks = [
        round(4 * nl.detect(draw(rng), simulations=3, seed=i, **options).p_value)
        for i in range(100)
    ]
    assert stats.chisquare(np.bincount(ranks, minlength=5)[1:]).pvalue > 0.005


def test_correlations(nlap, refused):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((200, 40)) + 1.5 * rng.standard_normal((200, 1))
    samples[:, :6] += rng.standard_normal((200, 1))
    samples[rng.random(samples.shape) < 0.02] = np.nan
    found = nl.find(samples, correlate=True, remove_factor=True, simulations=19)
    assert (sorted(found.vertices), found.p_value, found.blocks[0].p_value < 1e-9) == (
        [*range(6)],
        0.05,
        True,
    )
    frame = pd.DataFrame(samples)
    assert nl.find(samples, 6, correlate=True, simulations=0).density == pytest.approx(
        (frame.corr().to_numpy()[:6, :6].sum() - 6) / 30
    )
    frame.corr().to_csv("r.csv")
    out = nlap("find", "r.csv", "-k", 6).out
    assert ("no valid p-value" in out, "p =" in out) == (True, False)
    for flags in (("--samples", 200), ("--null", "permutation")):
        assert "Is there any block? p =" in nlap("find", "r.csv", "--simulations", 9, *flags).out
    assert "--samples N" in refused("find", "r.csv", "--blocks", "all")


def test_the_command_on_a_table(nlap, refused):
    pd.DataFrame(planted((80, 30), range(12), range(6), 3)).add_prefix("s").to_csv("t.csv")
    flags = "--json", "--scores", "s.csv", "--plot", "p.png", "--simulations", 9
    found = json.loads(nlap("find", "t.csv", "-k", "12x6", *flags).out)
    assert (found["shape"], sorted(found["blocks"][0]["row_labels"])) == ([80, 30], [*range(12)])
    assert pd.read_csv("s.csv").query("block == 1").side.value_counts().to_dict() == {
        "row": 12,
        "column": 6,
    }
    assert Path("p.png").stat().st_size > 10_000
    assert "-k 36x18" in refused("find", "t.csv", "-k", 12)
    assert "does not fit" in refused("find", "t.csv", "-k", "12x60")
