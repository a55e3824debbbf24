"""The rows of an edge list, by the fast reader and the careful one, and the notes on them."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlap_torch.readers.tables import edge_rows

UNTIDY = "from,to,weight\na,b,2\nb,a,1\na,b,1\nc,c,1\nb,c,0\nc,d,1\nA,d,1\n"


def lists_of_pairs(largest, **sizes):
    vertex = st.integers(0, largest)
    return st.lists(st.tuples(vertex, vertex), **sizes)


@pytest.mark.parametrize("fast_from_bytes", [0, 10**9], ids=["fast", "careful"])
@given(pairs=lists_of_pairs(30, min_size=8, max_size=60), delimiter=st.sampled_from(" ,\t"))
def test_each_reader_agrees_with_networkx(fast_from_bytes, pairs, delimiter, load):
    graph = nx.Graph(pairs)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(edge_rows, "_FAST_FROM_BYTES", fast_from_bytes)
        network = load("".join(f"{u}{delimiter}{v}\n" for u, v in pairs), header="no")
    np.testing.assert_array_equal(network.matrix.toarray(), nx.to_numpy_array(graph, sorted(graph)))


@given(pairs=lists_of_pairs(5, min_size=1), spacing=st.integers(-9, 99))
def test_numbered_vertices_are_ranked(pairs, spacing):
    ids = np.array(pairs) * spacing
    expected_labels, expected_positions = np.unique(ids, return_inverse=True)
    positions, labels = edge_rows._rank(ids)
    np.testing.assert_array_equal(labels, expected_labels)
    np.testing.assert_array_equal(positions, expected_positions)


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
