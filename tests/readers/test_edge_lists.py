"""The rows of an edge list, by the fast reader and the careful one, and the notes on them."""

from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick_cases import quick_first

UNTIDY = "from,to,weight\na,b,2\nb,a,1\na,b,1\nc,c,1\nb,c,0\nc,d,1\nA,d,1\n"

# A file of half a megabyte goes to the fast reader.
LONG_COMMENT = "# " + "-" * 2**19 + "\n"


def lists_of_pairs(largest, **sizes):
    vertex = st.integers(0, largest)
    return st.lists(st.tuples(vertex, vertex), **sizes)


@pytest.mark.parametrize("comment", quick_first([LONG_COMMENT, ""]), ids=["fast", "careful"])
@given(
    pairs=lists_of_pairs(30, min_size=8, max_size=60),
    delimiter=st.sampled_from(" ,\t"),
    spacing=st.sampled_from([1, 3, 99, -9]),
)
def test_each_reader_agrees_with_networkx(comment, pairs, delimiter, spacing, load):
    pairs = [(u * spacing, v * spacing) for u, v in pairs]
    graph = nx.Graph(pairs)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    rows = "".join(f"{u}{delimiter}{v}\n" for u, v in pairs)
    with mock.patch("pandas.read_csv", wraps=pd.read_csv) as fast_reader:
        network = load(comment + rows, header="no", format="edgelist")
    assert fast_reader.called == bool(comment)
    assert list(network.labels) == sorted(graph)
    np.testing.assert_array_equal(network.matrix.toarray(), nx.to_numpy_array(graph, sorted(graph)))


def test_numbered_edges_may_end_with_a_delimiter(load):
    assert load("1,2,\n2,3,\n3,4,\n4,5,\n").edges == 4


@pytest.mark.parametrize(
    "phrase",
    [
        "1 loop removed",
        "1 duplicate merged",
        "direction dropped",
        "weights ignored",
        "weight 0",
        "look alike",
    ],
)
def test_notes_say_what_was_done(phrase, load):
    assert phrase in "; ".join(load(UNTIDY).notes)
