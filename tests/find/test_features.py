"""`find` and `detect` with a table of features."""

import json

import numpy as np
import pandas as pd
import pytest
from feature_data import known_model
from quick_cases import quick_first

import nlap_torch as nl
from nlap_torch.readers.features import read_features
from nlap_torch.readers.options import ReadOptions

ENSEMBLE = nl.MarkedSubmatrix(2, separation=2)
NAMES = ["age", "size"]


@pytest.fixture(scope="module")
def sigma():
    model = known_model(ENSEMBLE)
    model.field.names = tuple(NAMES)
    return model


def draw(n, k, seed=0):
    sample = ENSEMBLE.sample(n, k / n**0.5, seed=seed)
    return sample.matrix[0].numpy(), sample.features[0].numpy(), sample.signal[0].numpy() != 0


@pytest.mark.slow
def test_a_block_that_the_matrix_alone_hides_is_found(sigma):
    with_features = []
    without = []
    for seed in range(10):
        matrix, features, inside = draw(400, 12, seed)
        found = nl.find(matrix, 12, sigma=sigma, features=features, simulations=0)
        with_features.append(inside[found.vertices].mean())
        without.append(inside[nl.find(matrix, 12, simulations=0).vertices].mean())
    assert np.mean(with_features) > 0.7
    assert np.mean(without) < 0.4


@pytest.mark.parametrize("k", [16, None])
def test_a_strong_block_is_found_whatever_the_features_say(k, sigma):
    matrix, features, inside = draw(100, 16)
    matrix[np.ix_(inside, inside)] += 0.2
    found = nl.find(matrix, k, sigma=sigma, features=features[::-1].copy(), simulations=0)
    assert sorted(found.vertices) == np.flatnonzero(inside).tolist()


def test_a_mapping_of_rows_goes_by_its_names(sigma):
    matrix, features, _ = draw(60, 8)
    names = sigma.field.names
    rows = {
        place: dict(zip(names[::-1], row[::-1], strict=True)) for place, row in enumerate(features)
    }
    found = [
        nl.find(matrix, 8, sigma=sigma, features=one, simulations=0) for one in (features, rows)
    ]
    np.testing.assert_array_equal(found[0].scores, found[1].scores)


@pytest.mark.parametrize(
    "text",
    ["age,id,size\n3,b,4\n1,a,2", ",id,age,size\n0,b,3,4\n1,a,1,2", "size,age,id\n4,3,b\n2,1,a"],
)
def test_the_labels_may_stand_in_any_column(text, tmp_path):
    (tmp_path / "rows.csv").write_text(text)
    read = read_features(
        tmp_path / "rows.csv", np.array(["a", "b"]), ["age", "size"], ReadOptions()
    )
    assert read.values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [(",id,age\n0,1,5\n1,0,6", "two of its columns"), ("age,id\n5,x\n6,y", "none of its columns")],
)
def test_labels_that_are_in_doubt_are_refused(text, message, tmp_path):
    (tmp_path / "rows.csv").write_text(text)
    with pytest.raises(nl.NlapError, match=message):
        read_features(tmp_path / "rows.csv", np.arange(2), ["age"], ReadOptions())


@pytest.mark.slow
def test_the_null_keeps_the_features(sigma):
    """Features that look like a block's, in a matrix that has none, raise no alarm."""
    p_values = []
    for seed in range(30):
        _, features, _ = draw(40, 8, seed)
        matrix, _, _ = draw(40, 0, seed + 100)
        detection = nl.detect(matrix, sigma=sigma, features=features, simulations=9, seed=seed)
        p_values.append(detection.p_value)
    assert np.mean(p_values) == pytest.approx(0.55, abs=0.16)


def test_two_modes_and_several_blocks(sigma):
    sample = nl.Bicluster(shift=3).sample((30, 20), 3.5)
    inside = sample.signal[0].numpy() != 0
    features = np.random.default_rng(0).normal(size=(50, 2)) + inside[:, None]
    found = nl.find(
        sample.matrix[0], (6, 5), sigma=sigma, features=features, blocks=2, simulations=0
    )
    assert sorted(found.blocks[0].rows) == np.flatnonzero(inside).tolist()
    assert len(found.blocks) == 2


@pytest.fixture
def files(sigma, nlap):
    matrix, features, _ = draw(30, 6)
    labels = [f"v{index}" for index in range(30)]
    pd.DataFrame(matrix, labels, labels).to_csv("matrix.csv")
    nl.save_sigma(sigma, "sigma.json")
    expected = nl.find(matrix, 6, sigma=sigma, features=features, simulations=0)
    return pd.DataFrame(features, labels, NAMES), expected


FIND = ("find", "matrix.csv", "-k", "6", "--sigma", "sigma.json", "--simulations", "0")


@pytest.mark.parametrize(
    "write",
    quick_first(
        [
            lambda table: table.to_csv("table.csv"),
            lambda table: table.iloc[::-1, ::-1].assign(note="text").to_csv("table.csv", sep="\t"),
            lambda table: table.to_csv("table.csv", sep=";", decimal=",", index_label="gene"),
            lambda table: table.to_csv("table.csv", header=False),
            lambda table: table.to_csv("table.csv", index=False),
            lambda table: table.to_csv("table.csv", index_label=False),
        ]
    ),
    ids=["plain", "reordered", "European", "no header", "no labels", "as R writes"],
)
def test_a_table_is_matched_by_its_labels_and_names(write, files, nlap):
    table, expected = files
    write(table)
    outcome = nlap(*FIND, "--features", "table.csv", "--json")
    assert json.loads(outcome.out)["vertices"] == [f"v{index}" for index in expected.vertices]


def test_a_frame_and_a_mapping_are_matched_too(files):
    table, expected = files
    shuffled = table.sample(frac=1, random_state=0)
    for given in (
        shuffled,
        shuffled.reset_index(),
        dict(zip(table.index, table.to_numpy(), strict=True)),
    ):
        found = nl.find("matrix.csv", 6, sigma="sigma.json", features=given, simulations=0)
        np.testing.assert_allclose(found.scores, expected.scores, atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop("v7"), "no row for the vertex 'v7'"),
        (lambda table: pd.concat([table, table[3:4]]), "'v3' has two rows"),
        (lambda table: table.rename(columns={"size": "height"}), "column 'size' is missing"),
        (lambda table: table.assign(age=["old", *table.age[1:]]), "'age' of 'v0' is 'old'"),
        (lambda table: table.assign(age=[*table.age[1:], np.nan]), "'age' of 'v29' is ''"),
    ],
)
def test_a_bad_table_is_refused(spoil, message, files, refused):
    spoil(files[0]).to_csv("table.csv")
    assert message in refused(*FIND, "--features", "table.csv")


def test_features_and_sigma_go_together(files, refused):
    files[0].to_csv("table.csv")
    assert "needs each vertex's features: age, size" in refused(*FIND)
    assert "uses no features" in refused("find", "matrix.csv", "--features", "table.csv")
