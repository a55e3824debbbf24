"""`nlap find`, from its flags to what it prints and writes."""

import csv
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

ODD_NAMES = ["=1+1", "$\\oops{$", "<b>", "@x", "\x1b[31m"]


@pytest.fixture
def odd_graph(random_graph, tmp_path):
    """Written to a=b.csv. Its clique has labels that other programs would act on."""
    graph = nx.relabel_nodes(random_graph(40, 0.1, range(5)), dict(enumerate(ODD_NAMES)))
    nx.to_pandas_edgelist(graph).to_csv(tmp_path / "a=b.csv", index=False)
    return graph


def test_json_gives_the_block(odd_graph, nlap):
    outcome = nlap("find", "a=b.csv", "-k", 5, "--json")
    assert outcome.status == 0
    result = json.loads(outcome.out)
    assert result["internal_edges"] == 10
    assert result["edges"] == odd_graph.size()
    assert set(result["vertices"]) == set(ODD_NAMES)
    assert {"n", "density", "p_value", "stages"} <= set(result)


def test_scores_keep_labels_from_being_formulas(odd_graph, nlap):
    command = "find a=b.csv -k 5 --scores s.csv --simulations 0"
    nlap(*command.split())
    with open("s.csv", newline="") as file:
        inside = {row["vertex"] for row in csv.DictReader(file) if row["block"] == "1"}
    assert inside == {"'=1+1", "$\\oops{$", "<b>", "'@x", "\x1b[31m"}


def test_any_labels_can_be_plotted(odd_graph, nlap):
    command = "find a=b.csv -k 5 --plot p.png --simulations 9"
    assert nlap(*command.split()).status == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_prints_no_control_characters(odd_graph, nlap):
    text = nlap("find", "a=b.csv", "--simulations", 0).out
    assert "=1+1" in text
    assert "\x1b" not in text


@pytest.fixture
def marked_up_graph(graph_with_hubs, tmp_path):
    """Written to g.csv. Its clique of eight has labels that are HTML."""
    names = {300: "<script>alert(1)</script>", 301: "a&b", 302: '"q"'}
    graph = nx.relabel_nodes(graph_with_hubs(range(300, 308)), names)
    nx.to_pandas_edgelist(graph).to_csv(tmp_path / "g.csv", index=False)


def test_the_summary_leads_with_the_blocks(marked_up_graph, nlap):
    text = nlap("find", "g.csv").out
    header, first_block = text.splitlines()[2:4]
    assert header.split() == ["block", "size", "edges", "expected", "density", "expected", "p"]
    assert first_block.split()[:3] == ["1", "8", "28"]
    assert "found by" not in text


def test_stages_are_shown_on_request(marked_up_graph, nlap):
    command = "find g.csv -k 8 --stages --simulations 0"
    assert "found by" in nlap(*command.split()).out


def test_the_report_keeps_labels_as_text(marked_up_graph, nlap):
    nlap("find", "g.csv", "--report", "r.html")
    page = Path("r.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "data:image/png" in page


def test_no_significant_block_is_an_answer(graph_with_hubs, nlap):
    nx.write_edgelist(graph_with_hubs(), "g")
    command = "find g --blocks all --simulations 9 --plot p.png --scores s.csv"
    outcome = nlap(*command.split())
    assert outcome.status == 0
    assert "No block is significant" in outcome.out
    command = "find g --blocks all --simulations 0 --json"
    as_json = nlap(*command.split()).out
    assert json.loads(as_json)["blocks"] == []


@pytest.mark.parametrize("favoured", [range(16), range(100, 116)])
def test_a_prior_file_chooses_between_equal_blocks(favoured, random_graph, nlap):
    nx.write_edgelist(random_graph(200, 0.3, range(16), range(100, 116)), "g", data=False)
    Path("prior").write_text("vertex,weight\n" + "".join(f"{vertex},1\n" for vertex in favoured))
    flags = ("-k", 16, "--bare", "--prior", "prior", "--json", "--simulations", 0)
    assert sorted(json.loads(nlap("find", "g", *flags).out)["vertices"]) == list(favoured)


def test_a_prior_on_an_unknown_vertex_is_refused(random_graph, refused):
    nx.write_edgelist(random_graph(20, 0.3), "g", data=False)
    Path("prior").write_text("nobody,1\n")
    assert "not a vertex" in refused("find", "g", "--prior", "prior")


@pytest.fixture
def table_file(planted_table, tmp_path):
    values = planted_table((80, 30), rows=12, columns=6, shift=3)
    path = tmp_path / "t.csv"
    pd.DataFrame(values).add_prefix("s").to_csv(path)
    return path


@pytest.mark.slow
def test_a_tables_block_is_in_every_output(table_file, nlap):
    flags = ("--json", "--scores", "s.csv", "--plot", "p.png", "--simulations", 9)
    found = json.loads(nlap("find", table_file, "-k", "12x6", *flags).out)
    assert found["shape"] == [80, 30]
    assert sorted(found["blocks"][0]["row_labels"]) == list(range(12))
    members = pd.read_csv("s.csv").query("block == 1")
    assert members.side.value_counts().to_dict() == {"row": 12, "column": 6}
    assert Path("p.png").stat().st_size > 10_000


@pytest.mark.parametrize(("k", "message"), [(12, "-k 36x18"), ("12x60", "does not fit")])
def test_a_size_that_does_not_suit_a_table_is_refused(k, message, table_file, refused):
    assert message in refused("find", table_file, "-k", k)


TWO_EDGES = np.eye(4)[::-1]


@pytest.mark.parametrize(
    ("matrix", "flags", "message"),
    [
        (np.zeros((4, 4)), (), "no edges"),
        (np.ones((4, 4)), (), "Every pair"),
        (np.full((4, 4), np.nan), (), "NaN"),
        (np.ones((4, 3)), (), "Every pair"),
        (TWO_EDGES, ("-k", 5), "more than the 4"),
        (TWO_EDGES, ("-k", 0), "2 or more"),
        (TWO_EDGES, ("--sigma", "tan"), "paper_tanh"),
        (TWO_EDGES, ("--scores", "m.npy"), "another name"),
        (TWO_EDGES, ("--nonsense",), "--help"),
    ],
)
def test_refusals(matrix, flags, message, refused):
    np.save("m.npy", matrix)
    assert message in refused("find", "m.npy", *flags)
