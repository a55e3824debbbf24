import csv
import json
from itertools import combinations, islice

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import nlap_torch as nl
from nlap_torch.inference import nulls, refine
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.weights import Weights


def planted(n, p, *cliques, seed=0):
    graph = nx.fast_gnp_random_graph(n, p, seed)
    for clique in cliques:
        graph.add_edges_from(combinations(clique, 2))
    return graph


@pytest.mark.parametrize(
    ("name", "n", "edges", "k", "best"),
    [
        *((f"celegansneural.{kind}", 297, 2148, 15, 81) for kind in ("gml", "mtx", "net", "adj")),
        ("celegans.gexf", 306, 2148, 15, 81),
        ("polblogs.gml", 1490, 16715, 30, 411),
        ("football.gml", 115, 613, 15, 58),
        ("jazz.net", 198, 2742, 30, 435),
        ("out.arenas-jazz", 198, 2742, 30, 435),
        ("CA-GrQc.txt", 5242, 14484, 60, 1156),
        ("CA-HepTh.txt", 9877, 25973, 10, 45),
        ("email-Eu-core.txt", 1005, 16064, 30, 408),
        ("socfb-Caltech36.mtx", 769, 16656, 30, 404),
        ("ca-netscience.mtx", 379, 914, 15, 59),
        ("got-edges.csv", 107, 352, 7, 21),
        ("got-network.graphml", 107, 352, 7, 21),
        ("C125.9.clq", 125, 6963, 34, 561),
        ("DSJC500_5.clq", 500, 62624, 13, 78),
        ("brock200_2.clq", 200, 9876, 12, 65),
    ],
)
def test_public_graphs(name, n, edges, k, best, shared):
    found = nl.find(shared(f"graphs/{name}"), k, simulations=0)
    assert (found.n, found.edges, len(set(found.vertices))) == (n, edges, k)
    assert found.internal_edges >= best


def test_public_matrices(shared, refused):
    assert nl.find(shared("graphs/ftse_correlation_matrix.csv"), 5, simulations=0).n == 90
    assert "CIJctx (52 × 52). Pick one matrix with --select" in refused(
        "find", shared("graphs/cat.mat")
    )
    assert nl.find(shared("graphs/cat.mat"), 5, select="CIJall", simulations=0).n == 95
    assert "118 rows and 108 columns" in refused(
        "find", shared("graphs/13_AdjacencyUndirectedUnweighted.csv")
    )


def test_the_papers_example(shared):
    path = shared("graphs/celegansneural.mtx")
    assert [
        nl.find(path, 15, sigma=s, bare=True, simulations=0).internal_edges
        for s in ("zero", "paper_tanh")
    ] == [69, 77]


@given(st.integers(0, 999), st.integers(2, 6), st.booleans())
def test_small_inputs_against_brute_force(seed, k, real):
    values = np.random.default_rng(seed).normal(size=(11, 11))
    values = values + values.T if real else np.triu(values > 0.8, 1) | np.triu(values > 0.8, 1).T
    np.fill_diagonal(values, 0)
    best = max(values[np.ix_(block, block)].sum() for block in combinations(range(11), k))
    found = nl.find(values, k, simulations=0)
    assert values[np.ix_(found.vertices, found.vertices)].sum() == pytest.approx(best)
    assert found.density == pytest.approx(best / (k * (k - 1)))


@pytest.mark.parametrize("seed", range(3))
def test_a_clique_below_the_reach_of_pca(seed):
    matrix, signal, _ = nl.PlantedClique().sample(1000, 0.83, seed=seed)
    found = nl.find(matrix[0] > 0, 26, simulations=0)
    assert sorted(found.vertices) == signal[0].nonzero()[:, 0].tolist()
    assert found.stages[1]["name"] == "pca"
    assert found.stages[1]["density"] < 0.9


@pytest.mark.parametrize("p", [0.02, 0.4])
def test_size_is_chosen_and_blocks_are_disjoint(p):
    found = nl.find(planted(300, p, range(30), range(100, 122)), blocks=2, simulations=0)
    assert [sorted(block.vertices) for block in found.blocks] == [
        list(range(30)),
        list(range(100, 122)),
    ]


def test_a_large_sparse_graph_is_never_dense(monkeypatch):
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    rng, block = np.random.default_rng(0), range(500, 515)
    ends = np.r_[rng.integers(60_000, size=(200_000, 2)), list(combinations(block, 2))]
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), (60_000, 60_000))
    assert sorted(nl.find(graph, 15, simulations=0).vertices) == list(block)


@pytest.mark.parametrize("p", [0.05, 0.5])
def test_scores_are_the_eigenvector_however_vertices_are_labelled(p, tanh):
    a = nx.to_numpy_array(planted(120, p, range(9)))
    density, order = a.sum() / (120 * 119), np.random.default_rng(0).permutation(120)
    y = torch.tensor((a - density * (1 - np.eye(120))) / np.sqrt(120 * density * (1 - density)))
    exact = torch.linalg.eigh(y + torch.diag(tanh(y.sum(1))))[1][:, -1].numpy()
    scores = nl.find(a, 9, bare=True, simulations=0).scores
    np.testing.assert_allclose(scores, exact * np.sign(exact @ scores), atol=1e-7)
    np.testing.assert_allclose(
        nl.find(a[order][:, order], 9, bare=True, simulations=0).scores, scores[order], atol=1e-7
    )


def test_units_offsets_diagonals_and_outliers_do_not_matter():
    matrix, signal, _ = nl.PlantedSubmatrix().sample(150, 3.3, dtype=torch.float64)
    y = matrix[0].numpy()
    base = nl.find(y, 40, simulations=19)
    assert sorted(base.vertices) == signal[0].nonzero()[:, 0].tolist()
    for other in (1e-150 * y, 1e6 * y + 1e9, y + 50 * np.eye(150)):
        found = nl.find(other, 40, simulations=19)
        np.testing.assert_allclose(found.scores, base.scores, atol=1e-7)
        assert (found.vertices, found.p_value) == (base.vertices, base.p_value)
    y[0, 1] = y[1, 0] = 1e6
    assert set(nl.find(y, 40, simulations=0).vertices) == set(base.vertices)


def test_weights_count_only_when_asked():
    graph = planted(60, 0.05, range(6))
    graph.add_edges_from(nx.cycle_graph(range(20, 26)).edges, weight=50)
    assert sorted(nl.find(graph, 6, simulations=0).vertices) == list(range(6))
    assert sorted(nl.find(graph, 6, simulations=9, weighted=True).vertices) == list(range(20, 26))


def test_peeling_always_removes_a_least_degree():
    matrix = nx.to_scipy_sparse_array(planted(70, 0.1), dtype=float)
    for form in (matrix, matrix.toarray()):
        order = np.argsort(refine.peeling_scores(form))
        for time in range(70):
            degrees = matrix[order[time:]][:, order[time:]].sum(1)
            assert degrees[0] == degrees.min()


@pytest.mark.parametrize(
    ("null", "depth"), [("erdos_renyi", 1), ("degree", 1), ("permutation", 1), ("permutation", 3)]
)
def test_p_values_are_uniform_under_the_null(null, depth, tanh):
    sigma = nl.deepen(tanh, depth, 1.0)
    rng, weights, values = np.random.default_rng(0), np.linspace(0.3, 0.95, 24), []
    for seed in range(150):
        draws = rng.random((24, 24))
        # Given its degrees, a graph with logistic edge odds aᵢ·aⱼ is uniform.
        chance = (
            np.outer(weights, weights) / (1 + np.outer(weights, weights))
            if null == "degree"
            else 0.15
        )
        upper = np.triu(draws**2 if null == "permutation" else draws < chance, 1).astype(float)
        values.append(
            nl.detect(upper + upper.T, sigma=sigma, null=null, simulations=4, seed=seed).p_value
        )
    assert (
        stats.chisquare(
            np.bincount(np.rint(5 * np.array(values)).astype(int), minlength=6)[1:]
        ).pvalue
        > 0.005
    )


def test_the_default_null_follows_the_degrees():
    assert nl.detect(nx.barabasi_albert_graph(200, 3, 0), simulations=0).null == "degree"
    assert nl.detect(planted(200, 0.3), simulations=0).null == "erdos_renyi"
    assert nl.detect(planted(200, 0.03, range(12)), simulations=19).p_value == 0.05


def test_null_graphs_keep_what_they_should():
    matrix, rng = (
        nx.to_scipy_sparse_array(nx.barabasi_albert_graph(80, 3, 0), dtype=float),
        np.random.default_rng(0),
    )
    for drawn in islice(nulls.rewired(Weights(matrix), rng), 3):
        np.testing.assert_array_equal(drawn.sum(1), matrix.sum(1))
        assert drawn.multiply(matrix).sum() < 0.4 * matrix.sum()
    for dense in (False, True):
        drawn = sparse.csr_array(next(nulls.shuffled(Weights(matrix), dense, rng)))
        assert (drawn.nnz, drawn.diagonal().any(), (drawn != drawn.T).nnz) == (matrix.nnz, False, 0)
        assert Standardised(Weights(drawn)).spread == pytest.approx(
            Standardised(Weights(matrix)).spread
        )


def test_command_and_its_files(nlap, tmp_path):
    names = ["=1+1", "$\\oops{$", "<b>", "@x", "\x1b[31m"]
    graph = nx.relabel_nodes(planted(40, 0.1, range(5)), dict(enumerate(names)))
    nx.to_pandas_edgelist(graph).to_csv("a=b.csv", index=False)
    status, out, _ = nlap(
        "find", "a=b.csv", "-k", 5, "--json", "--scores", "s.csv", "--plot", "p.png"
    )
    result = json.loads(out)
    assert (status, result["internal_edges"], result["edges"]) == (0, 10, graph.size())
    assert set(result["vertices"]) == set(names)
    assert {"n", "density", "p_value", "stages"} <= set(result)
    with open("s.csv", newline="") as file:
        inside = {row["vertex"] for row in csv.DictReader(file) if row["block"] == "1"}
    assert inside == {"'=1+1", "$\\oops{$", "<b>", "'@x", "\x1b[31m"}
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    text = nlap("find", "a=b.csv", "--simulations", 0).out
    assert "=1+1" in text
    assert "\x1b" not in text


def test_a_prior_file_chooses_between_equal_blocks(nlap, refused, tmp_path):
    nx.write_edgelist(planted(200, 0.3, range(16), range(100, 116)), "g", data=False)
    for block in (range(16), range(100, 116)):
        (tmp_path / "prior").write_text("vertex,weight\n" + "".join(f"{v},1\n" for v in block))
        out = nlap(
            "find", "g", "-k", 16, "--bare", "--prior", "prior", "--json", "--simulations", 0
        ).out
        assert sorted(json.loads(out)["vertices"]) == list(block)
    (tmp_path / "prior").write_text("nobody,1\n")
    assert "not a vertex" in refused("find", "g", "--prior", "prior")


@pytest.mark.parametrize(
    ("matrix", "flags", "message"),
    [
        (np.zeros((4, 4)), (), "no edges"),
        (np.ones((4, 4)), (), "Every pair"),
        (np.full((4, 4), np.nan), (), "NaN"),
        (np.ones((4, 3)), (), "Every pair"),
        (np.eye(4)[::-1], ("-k", 5), "more than the 4"),
        (np.eye(4)[::-1], ("-k", 0), "2 or more"),
        (np.eye(4)[::-1], ("--sigma", "tan"), "paper_tanh"),
        (np.eye(4)[::-1], ("--scores", "m.npy"), "another name"),
        (np.eye(4)[::-1], ("--nonsense",), "--help"),
    ],
)
def test_refusals(matrix, flags, message, refused):
    np.save("m.npy", matrix)
    assert message in refused("find", "m.npy", *flags)


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(3),
        nx.star_graph(20),
        nx.cycle_graph(300),
        nx.path_graph(500),
        nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(4)),
    ],
    ids=str,
)
def test_degenerate_graphs(graph):
    assert nl.find(graph, 2, simulations=3).internal_edges == 1
    assert nl.find(graph, len(graph), simulations=0).internal_edges == graph.size()
    assert nl.find(graph, simulations=0, blocks=2).internal_edges >= 1
