"""Blocks that are dense given the degrees, and their own p-values."""

import json
import math
from itertools import combinations, islice
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import nlap_torch as nl
from nlap_torch.inference import bounds, nulls
from nlap_torch.inference.surprise import GivenDegrees
from nlap_torch.inference.weights import Weights


def hubs(*cliques, n=600):
    graph = nx.barabasi_albert_graph(n, 6, 0)
    for clique in cliques:
        graph.add_edges_from(combinations(clique, 2))
    return graph


def test_a_clique_among_hubs():
    graph = hubs(range(300, 307))
    found = nl.find(graph, simulations=19)
    assert (sorted(found.vertices), found.p_value, found.rank) == (
        [*range(300, 307)],
        0.05,
        "surprise",
    )
    assert found.blocks[0].p_value < 1e-5
    expected = sum(graph.degree[u] * graph.degree[v] for u, v in combinations(found.vertices, 2))
    assert found.blocks[0].expected_edges == pytest.approx(expected / (2 * graph.size()))
    assert sorted(nl.find(graph, 7, rank="surprise", simulations=0).vertices) == [*range(300, 307)]
    assert len(nl.find(graph, rank="density", simulations=0).vertices) > 12
    assert nl.detect(graph, simulations=19).p_value == 0.05


def test_all_blocks_or_none(nlap):
    cliques = [*range(100, 112)], [*range(111, 120)], [*range(400, 407)]
    assert [sorted(b.vertices) for b in nl.find(hubs(*cliques), blocks="all").blocks] == [*cliques]
    nx.write_edgelist(hubs(), "g")
    status, out, _ = nlap(
        "find", "g", "--blocks", "all", "--simulations", 9, "--plot", "p.png", "--scores", "s.csv"
    )
    assert (status, "No block is significant" in out) == (0, True)
    assert (
        json.loads(nlap("find", "g", "--blocks", "all", "--simulations", 0, "--json").out)["blocks"]
        == []
    )
    assert nl.find(hubs(), simulations=0).blocks[0].p_value > 0.05


def test_weights_single_out_a_block():
    graph, rng = hubs(range(200, 205), range(300, 305)), np.random.default_rng(0)
    nx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    for clique in (range(200, 205), range(300, 305)):
        heavy = graph.copy()
        heavy.add_edges_from(combinations(clique, 2), weight=5)
        assert sorted(nl.find(heavy, weighted=True, simulations=0).vertices) == [*clique]


def test_on_even_degrees_a_faint_clique_is_still_found():
    matrix, signal, _ = nl.PlantedClique().sample(500, 0.95)
    assert (
        sorted(nl.find(matrix[0] > 0, simulations=0).vertices) == signal[0].nonzero()[:, 0].tolist()
    )


def test_the_chance_of_a_triangle_in_closed_form():
    """A large random d-regular graph has (d − 1)³/6 triangles on average."""
    graph = nx.random_regular_graph(3, 200, 1)
    triangle = next(clique for clique in nx.enumerate_all_cliques(graph) if len(clique) == 3)
    scores = GivenDegrees(Weights(nx.to_scipy_sparse_array(graph, range(200), dtype=float)))
    # The bound is that mean, over the prior's shares for knit blocks, and for three members.
    assert math.exp(-scores.surprise(np.array(triangle))) * 0.9 / 3 == pytest.approx(
        8 / 6, rel=0.02
    )


@pytest.mark.parametrize("split", [0, 5])
def test_the_shares_of_all_blocks_add_up_to_at_most_one(split):
    graph = nx.bipartite.random_graph(5, 6, 0.6, 1) if split else nx.gnp_random_graph(11, 0.5, 1)
    weights = Weights(nx.to_scipy_sparse_array(graph, range(11), dtype=float), split)
    scores, shares = GivenDegrees(weights), {False: 0.0, True: 0.0}
    for block in (np.array(b) for k in range(2, 12) for b in combinations(range(11), k)):
        size, degrees = weights.size_of(block), scores.degrees[block]
        facing = np.repeat(size[::-1], size) if split else np.full(len(block), len(block) - 1)
        cells = int(facing.sum()) // 2
        for edges in range(1, cells + 1 if min(size) > 1 else 0):
            if (degrees >= facing - (cells - edges)).all():
                shares[False] += math.exp(scores.log_prior(degrees, size, edges, False, True))
                if degrees.min() >= 2 and edges >= len(size) * max(size):
                    shares[True] += math.exp(scores.log_prior(degrees, size, edges, True, True))
    assert 0.03 < shares[False] <= 0.1
    assert 0.3 < shares[True] <= 0.9


@pytest.mark.parametrize("two_mode", [False, True])
def test_rewired_graphs_have_no_significant_block(two_mode):
    matrix, rng = (
        nx.to_scipy_sparse_array(nx.powerlaw_cluster_graph(200, 4, 0.9, 0), dtype=float),
        np.random.default_rng(0),
    )
    if two_mode:
        matrix = sparse.block_array([[None, matrix[:, :90]], [matrix[:90], None]], format="csr")
    hits = 0
    for drawn in islice(nulls.rewired(Weights(matrix, 200 * two_mode), rng), 40):
        np.testing.assert_array_equal(drawn.sum(1), matrix.sum(1))
        assert not (two_mode and drawn[:200, :200].nnz)
        hits += (
            len(
                nl.find(
                    drawn[:200, 200:] if two_mode else drawn, blocks="all", simulations=0
                ).blocks
            )
            > 0
        )
    assert hits <= 4


def test_chernoffs_bound_is_the_gaussian_one():
    values = np.random.default_rng(0).standard_normal((400, 300))
    values[:5, :4] = 1.2
    block = np.r_[0:5, 400:404]
    ways = math.log(math.comb(400, 5) * math.comb(300, 4))
    assert bounds.Shuffled(Weights(values, 400)).surprise(block, False) == pytest.approx(
        20 * 1.2**2 / 2 - ways, abs=0.3
    )


def test_messages_with_a_hidden_clique(shared):
    graph = nx.read_edgelist(shared("graphs/CollegeMsg.txt"), data=False, comments="src")
    members = np.random.default_rng(0).choice(list(graph), 30, replace=False).tolist()
    graph.add_edges_from(combinations(members, 2))
    assert nl.find(graph, 30, simulations=19).p_value == 0.05
    found = nl.find(graph)
    assert (set(found.vertices), found.p_value < 1e-100) == (set(members), True)


def test_the_summary_leads_with_the_blocks_and_the_report_keeps_labels_as_text(nlap):
    names = ["<script>alert(1)</script>", "a&b", '"q"']
    nx.to_pandas_edgelist(
        nx.relabel_nodes(hubs(range(300, 308)), dict(enumerate(names, 300)))
    ).to_csv("g.csv", index=False)
    lines = nlap("find", "g.csv", "--report", "r.html").out.splitlines()
    assert lines[2].split() == ["block", "size", "edges", "expected", "density", "expected", "p"]
    assert (lines[3].split()[:3], "found by" in "".join(lines)) == (["1", "8", "28"], False)
    assert "found by" in nlap("find", "g.csv", "-k", 8, "--stages", "--simulations", 0).out
    page = Path("r.html").read_text()
    assert ("<script" in page, "&lt;script&gt;alert(1)" in page, "data:image/png" in page) == (
        False,
        True,
        True,
    )
