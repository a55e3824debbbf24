"""Inputs that could be read in more than one way: the right one is taken, or the user is asked."""

import json
import re
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from writers import as_bytes, random_graph, saved, spaced, tarred, zipped

import nlap_torch as nl
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read

# Messages among 18 people, one a minute, as (sender, receiver, seconds since 1970).
START = 1_400_000_000
LOG = [(i % 7, (3 * i + 1) % 11 + 7 * (i % 2), START + 60 * i) for i in range(60)]


class TestWeights:
    TWO_MEASURES = "from,to,a,b,time\nx,y,2,5,3\ny,z,1,6,4\n"

    @pytest.mark.parametrize("header", ["", "a b when\n", "src dst sent\n"])
    def test_times_are_never_weights(self, header, load):
        network = load(spaced(LOG, header), weighted=True)
        assert network.matrix.max() <= 3
        assert "no weights are given, so repeats are counted" in network.notes

    def test_a_column_that_may_be_times_is_asked_about(self, load):
        since_start = [(sender, receiver, time - START) for sender, receiver, time in LOG]
        with pytest.raises(nl.NlapError, match="--weight none"):
            load(spaced(since_start), weighted=True)

    def test_two_measures_are_asked_about(self, load):
        with pytest.raises(nl.NlapError, match="any of a, b"):
            load(self.TWO_MEASURES, weighted=True)

    def test_the_user_can_name_the_weight(self, load):
        assert load(self.TWO_MEASURES, weight="b").matrix.sum() == 2 * (5 + 6)

    def test_a_known_name_settles_it(self, load):
        network = load(self.TWO_MEASURES.replace(",b,", ",combined_score,"), weighted=True)
        assert network.matrix.sum() == 2 * (5 + 6)
        assert "weights from the column 'combined_score'" in network.notes

    def test_a_complete_graph_keeps_its_weights_unless_told_not_to(self, load):
        content = spaced((u, v, 1 + u * v) for u, v in nx.complete_graph(12).edges)
        assert load(content).kind == "weighted graph"
        assert load(content, unweighted=True).kind == "graph"


class TestModes:
    # 30 users and 60 items, each numbered from 1.
    PAIRS = np.unique(np.random.default_rng(0).integers(1, (31, 61), (700, 2)), axis=0)

    def test_columns_that_are_numbered_apart_are_two_modes(self, load):
        network = load(spaced(self.PAIRS))
        assert network.shape == (30, 60)
        assert network.edges == len(self.PAIRS)

    def test_naming_the_columns_keeps_two_modes(self, load):
        assert load(spaced(self.PAIRS), columns="1,2").sides

    def test_a_header_can_name_two_modes(self, load):
        assert load(spaced(self.PAIRS[:9], "userId movieId\n"), columns="1,2").sides

    def test_columns_with_no_name_in_common_are_two_modes(self, load):
        content = spaced((f"u{user}", item + 100) for user, item in self.PAIRS)
        assert load(content, header="no", columns="1,2").sides

    def test_the_user_can_ask_for_one_mode(self, load):
        assert load(spaced(self.PAIRS), two_mode=False).n == 60

    def test_without_loops_it_is_one_mode_with_a_note(self, load):
        users, items = self.PAIRS.T
        network = load(spaced(self.PAIRS[users != items]))
        assert network.sides is None
        assert "--two-mode" in "".join(network.notes)

    def test_an_ordinary_graph_gets_no_such_note(self, load):
        pairs = np.random.default_rng(0).integers(60, size=(700, 2))
        assert "mode" not in "".join(load(spaced(pairs)).notes)

    def test_networkx_can_mark_two_modes(self):
        assert read(nx.davis_southern_women_graph(), ReadOptions()).shape == (18, 14)


class TestRowLabels:
    IDS = np.arange(100, 163, 7)
    GENES = pd.MultiIndex.from_arrays([[f"g{i}" for i in IDS], ["some text"] * 9])

    @pytest.fixture
    def frame(self):
        """A table with a repeated column name and a missing cell."""
        values = np.random.default_rng(0).normal(size=(9, 5)).round(3)
        values[2, 3] = np.nan
        return pd.DataFrame(values, columns=list("aabcd"))

    @pytest.mark.parametrize(
        ("index", "first_label"),
        [(pd.Index(IDS), "100"), (pd.Index(IDS, name="gene"), "100"), (GENES, "g100")],
        ids=["numbers", "named numbers", "names and descriptions"],
    )
    def test_labels_are_not_values(self, index, first_label, frame, load):
        network = load(frame.set_axis(index).to_csv())
        row_labels, column_labels = network.sides
        np.testing.assert_array_equal(network.matrix, frame)
        assert str(row_labels[0]) == first_label
        assert column_labels.tolist() == list("aabcd")

    def test_values_are_not_labels(self, frame, load):
        assert load(frame.to_csv(index=False)).shape == (9, 5)


class Ambiguous(NamedTuple):
    """A file, the hints that its refusal must give, and how many vertices each then reads."""

    content: str | bytes
    vertices_by_hint: dict[str, int]


STACK = np.stack([nx.to_numpy_array(random_graph(seed)) for seed in range(3)])
INTERACTIONS = [
    (f"p{i % 9}", "binds", f"p{(i * i + 1) % 10 + 1}", f"2020-01-{i % 28 + 1:02}")
    for i in range(30)
]
AMBIGUOUS_TEXT = {
    "kinds between the ends": Ambiguous(spaced(INTERACTIONS), {"--columns 1,3": 9}),
    "four columns": Ambiguous(
        spaced((u, v, u + v, u * v) for u, v, _ in LOG),
        {"--columns 1,2": 18, "--format matrix": 64},
    ),
}
AMBIGUOUS = AMBIGUOUS_TEXT | {
    "stack": Ambiguous(saved(np.save, STACK), {"--select 0": 12, "--select mean": 12}),
    "stack by MATLAB's order": Ambiguous(
        saved(np.savez, a=STACK.T),
        {"--select 0": 12, "--select mean": 12},
    ),
    "array of pairs": Ambiguous(
        saved(np.save, np.array(LOG)[:, :2]),
        {"--format edgelist": 18, "--format matrix": 62},
    ),
    "asymmetric": Ambiguous(
        saved(np.save, np.arange(25.0).reshape(5, 5)),
        {"--symmetrize": 5, "--two-mode": 10},
    ),
}
# A flag, with the next word unless that only goes on with the sentence.
HINT = re.compile(r"--[a-z-]+(?: (?!to |if )[\w,:]*\w)?")


class TestHints:
    @pytest.mark.parametrize("name", AMBIGUOUS)
    def test_every_hint_can_be_followed(self, name, nlap, refused):
        content, vertices_by_hint = AMBIGUOUS[name]
        Path("f").write_bytes(as_bytes(content))
        hints = HINT.findall(refused("read", "f").splitlines()[0])
        assert set(vertices_by_hint) <= set(hints)
        for hint in hints:
            outcome = nlap("read", "f", "--json", *hint.split())
            assert outcome.status == 0, outcome.err
            if hint in vertices_by_hint:
                assert json.loads(outcome.out)["n"] == vertices_by_hint[hint]

    @pytest.mark.parametrize("name", AMBIGUOUS_TEXT)
    def test_text_is_shown_with_its_columns_numbered(self, name, refused):
        Path("f").write_text(AMBIGUOUS_TEXT[name].content)
        assert "column  2:" in refused("read", "f")

    def test_a_column_beyond_a_short_row_is_refused(self, load):
        with pytest.raises(nl.NlapError, match=r"line|columns"):
            load("v\na b 2\nv,c 1\na c\nb c\nc d\nd e 1\nd f 1\nf g 1\n", columns="1,3")


class TestSelectingInAnArchive:
    @pytest.fixture(params=[zipped, tarred])
    def archive(self, request):
        members = {"a.npy.x": saved(np.save, STACK), "b.txt": b"1 2\n2 3\n3 4\n"}
        return saved(request.param, members)

    def test_a_file_is_selected(self, archive, load):
        assert load(archive, select="b.txt").n == 4

    def test_a_matrix_within_a_file_is_selected(self, archive, load):
        assert load(archive, select="a.npy.x:1").n == 12

    def test_a_hint_repeats_what_is_selected_already(self, archive, load):
        with pytest.raises(nl.NlapError, match=r"--select a\.npy\.x:mean"):
            load(archive, select="a.npy.x")


def rows_of(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("seed", range(4))
def test_edges_with_further_columns_are_asked_about(seed, load):
    rng = np.random.default_rng(seed)
    users, items = np.divmod(rng.choice(200 * 50, 400, replace=False), 50)
    attributes = [rng.integers(1, 6, 400), rng.choice([-1, 1], 400), rng.random(400).round(3)]
    content = rows_of(users + 100, items, *attributes, *[["None"] * 400] * seed)
    with pytest.raises(nl.NlapError, match="--columns 1,2"):
        load(content)
    assert load(content, columns="1,2").rectangle.shape == (len(set(users)), len(set(items)))
    assert load(content, format="matrix").matrix.shape[0] == 400


@pytest.mark.parametrize("mean", [0.3, 3, 30, 3000])
def test_a_narrow_table_of_counts_is_not_asked_about(mean, load):
    counts = np.random.default_rng(0).poisson(mean, (300, 6))
    assert load(rows_of(*counts.T)).rectangle.sum() == counts.sum()


@pytest.mark.parametrize(
    "name",
    [
        "Member {}".format,
        "Ann{} Smith".format,
        lambda i: f"Ann{i} Lee{i}",
        lambda i: f"Ann{i % 6} Lee{i // 6}",
        lambda i: f"v{i}" + f" w{i}" * (i % 2),
    ],
)
def test_an_adjacency_list_needs_quotes_around_spaces(name, load):
    graph = nx.relabel_nodes(nx.karate_club_graph(), name)
    with pytest.raises(nl.NlapError, match="double quotes"):
        load("\n".join(nx.generate_adjlist(graph)), format="adjlist")
    quoted = nx.relabel_nodes(graph, '"{}"'.format)
    assert load("\n".join(nx.generate_adjlist(quoted)), format="adjlist").matrix.sum() == 2 * 78


@pytest.mark.parametrize(
    "graph",
    [
        nx.caveman_graph(6, 3),
        nx.caveman_graph(5, 4),
        *(nx.gnm_random_graph(30, 60, s) for s in range(9)),
    ],
)
def test_an_adjacency_list_may_leave_out_its_empty_lines(graph, load):
    lines = [line for line in nx.generate_adjlist(graph) if " " in line]
    assert load("\n".join(lines), format="adjlist").matrix.sum() == 2 * len(graph.edges)


LEVELS = {"site": [1, 2, 3], "dose": [0.5, 1.5], "day": [10, 20], "side": ["left", "right"]}


@pytest.mark.parametrize("names", list(permutations(LEVELS, 3))[::2], ids="-".join)
@pytest.mark.parametrize(("index_name", "title"), [(None, ""), ("gene", ""), (None, "Counts\n\n")])
def test_the_levels_of_a_multiindex_are_a_header(names, index_name, title, load):
    columns = pd.MultiIndex.from_product([LEVELS[name] for name in names], names=names)
    index = pd.Index([f"g{row}" for row in range(40)], name=index_name)
    counts = np.random.default_rng(0).poisson(9, (40, len(columns)))
    for line_end in ("\n", ",\n"):
        content = title + pd.DataFrame(counts, index, columns).to_csv().replace("\n", line_end)
        np.testing.assert_array_equal(load(content).matrix, counts)


def test_an_adjacency_list_may_repeat_a_neighbour(load):
    assert load("a x y x\nb y z y\nc z x z\nd x z\n", format="adjlist").edges == 8


def test_rows_of_ratings_that_start_with_a_gap_are_no_levels(load):
    rows = [",1,1,1,2,2,2", ",1,2,3,1,2,3", *["2,3,1,2,2,1,3", "1,1,3,2,3,1,2"] * 10]
    assert load("\n".join(rows), format="matrix").shape == (22, 7)


def test_levels_need_no_names(load):
    columns = pd.MultiIndex.from_product([["control", "drug"], [1, 7], [1, 2, 3]])
    counts = np.random.default_rng(0).poisson(9, (40, 12))
    table = pd.DataFrame(counts, [f"g{row}" for row in range(40)], columns)
    np.testing.assert_array_equal(load(table.to_csv()).matrix, counts)
    some = [7, 0, 1, 2, 5, 6, 8, 11]
    np.testing.assert_array_equal(load(table.iloc[:, some].to_csv()).matrix, counts[:, some])


def test_edges_with_a_rating_a_length_and_a_flag_get_a_question(load):
    rng = np.random.default_rng(0)
    users, items = np.divmod(rng.choice(80 * 60, 400, replace=False), 60)
    further = rng.integers((1, 20, 0), (6, 900, 2), (400, 3))
    with pytest.raises(nl.NlapError, match="--columns"):
        load(rows_of(users, items + 100, *further.T))


def test_a_first_row_of_small_counts_is_no_level(load):
    counts = np.random.default_rng(0).poisson(1, (40, 4))
    counts[0] = [0, 1, 0, 1]
    table = pd.DataFrame(counts, [f"g{row}" for row in range(40)], ["a", "a", "b", "b"])
    assert load(table.to_csv(index_label="gene"), format="matrix").matrix.shape == (40, 4)
