"""`nlap predict --p-values` and `--rows`."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from command_line import run_nlap, succeed
from own_data import labelled, save_stack

import nlap_torch as nl
from nlap_torch.data.sources import Split

ITEMS = labelled([14] * 200, beta=1.6)
BRIEFLY = {"trainer": {"max_epochs": 1}, "sigma": "tanh", "progress": False}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    nl.train(folder, ITEMS, **BRIEFLY)
    return folder


def predicted(*arguments):
    return pd.read_csv(io.StringIO(succeed("predict", *arguments)))


def save(name, items):
    np.save(name, [matrix for matrix, *_ in items])


def ranks(logits, nulls):
    return (1 + (nulls >= logits[:, None] - 1e-6).sum(1)) / (1 + len(nulls))


def test_the_nulls_are_the_held_out_matrices_of_label_0(run):
    save("all.npy", ITEMS)
    table = predicted(run, "all.npy", "--p-values")
    indices = nl.MatrixData(ITEMS, split=None).source.indices
    held_out = np.append(indices[Split.TEST], indices[Split.VALIDATION])
    logits = table.logit.to_numpy()
    expected = ranks(logits, logits[held_out[held_out % 2 == 0]])
    # A near tie counts as a tie, which can only raise a p-value.
    assert (table.p_value >= expected - 1e-12).all()
    assert np.isclose(table.p_value, expected).mean() > 0.95


def test_of_a_labelled_set_only_label_0_is_null(run):
    others = labelled([14] * 60, seed=1)
    save_stack("others.npz", others)
    table = predicted(run, "others.npz", "--p-values", "--null", "others.npz")
    logits = table.logit.to_numpy()
    np.testing.assert_allclose(table.p_value, ranks(logits, logits[::2]), atol=1 / 31 + 1e-9)
    assert table.p_value.min() == pytest.approx(1 / 31)


def test_too_few_nulls_and_another_size_are_said(run):
    save("few.npy", ITEMS[:10:2])
    save("large.npy", labelled([30] * 2))
    with pytest.warns(nl.NumericalWarning, match="Too few nulls: with 5"):
        predicted(run, "few.npy", "--p-values", "--null", "few.npy")
    with pytest.warns(nl.NumericalWarning, match="another size.* 30 × 30.* 14 rows"):
        predicted(run, "large.npy", "--p-values")


def test_a_model_away_from_its_run_asks_for_nulls(run, refused):
    save("new.npy", ITEMS[:2])
    nl.save_sigma(nl.load_sigma(run), "alone/sigma.json")
    assert "--null" in refused("predict", "alone/sigma.json", "new.npy", "--p-values")


@pytest.mark.parametrize(
    ("ensemble", "name", "size"),
    [
        (nl.PlantedSubmatrix(), "submatrix", 50),
        pytest.param(nl.PlantedClique(), "clique", 50, marks=pytest.mark.slow),
        pytest.param(nl.Bicluster(), "bicluster", (60, 40), marks=pytest.mark.slow),
    ],
)
def test_simulated_nulls_hold_the_rate_at_another_size(ensemble, name, size):
    nl.train("run", ensemble=name, data={"n": 16, "samples": 200}, **BRIEFLY)
    np.save("new.npy", ensemble.sample(size, [0] * 400 + [2.5] * 20, seed=5).matrix)
    p_values = predicted("run", "new.npy", "--p-values").p_value
    assert 0.04 < (p_values[:400] <= 0.1).mean() < 0.17
    assert (p_values[400:] <= 0.05).mean() > 0.9


def test_rows_are_the_squares_of_the_top_eigenvector(run):
    items = labelled([14, 12, 14], beta=2.5)
    np.savez("new.npz", *(matrix for matrix, *_ in items))
    succeed("predict", run, "new.npz", "--rows", "rows.csv")
    rows = pd.read_csv("rows.csv")
    assert list(rows) == ["name", "row", "score"]
    for (matrix, *_), (_, own) in zip(items, rows.groupby("name"), strict=True):
        entries, diagonal = nl.sigma_laplacian(torch.tensor(matrix), nl.load_sigma(run))
        vector = torch.linalg.eigh(entries + diagonal.diag())[1][:, -1]
        np.testing.assert_allclose(own.score, vector.detach() ** 2, atol=1e-6)


def test_rows_go_by_their_labels(tmp_path):
    for place in range(20):
        graph = nx.gnp_random_graph(30, 0.1, seed=place)
        graph.add_edges_from(nx.complete_graph(10 * (place % 2)).edges)
        (tmp_path / f"set/{place % 2}").mkdir(parents=True, exist_ok=True)
        named = nx.relabel_nodes(graph, lambda vertex: f"=v{vertex}")
        nx.write_graphml(named, f"set/{place % 2}/g{place}.graphml")
    nl.train("run", "set", **BRIEFLY)
    succeed("predict", "run", "set/1/g1.graphml", "--rows", "rows.csv")
    top = pd.read_csv("rows.csv").nlargest(10, "score").row
    assert set(top) == {f"'=v{vertex}" for vertex in range(10)}


def test_the_nulls_labels_are_read_as_the_runs_were():
    matrices, labels, _ = map(np.array, zip(*labelled([10] * 120), strict=True))
    diagnosis = np.where(labels, "case", "control")
    np.savez("set.npz", matrices=matrices[:60], diagnosis=diagnosis[:60], site=labels[:60])
    nl.train("run", "set.npz", data={"label_column": "diagnosis"}, **BRIEFLY)
    np.savez("mixed.npz", matrices=matrices[60:], diagnosis=diagnosis[60:], labels=1 - labels[60:])
    np.savez("pure.npz", matrices=matrices[60::2], subject=np.arange(30))
    outcomes = [
        run_nlap("predict", "run", "set.npz", "--null", name) for name in ("mixed.npz", "pure.npz")
    ]
    assert outcomes[0].out == outcomes[1].out
    assert "a signal is class case" in outcomes[0].err
    assert "30 nulls" in outcomes[1].err
