"""One small weighted graph, saved or held in every way, must always read the same."""

import gzip
import io
import sys

import networkx as nx
import numpy as np
import pytest
import torch
from quick_cases import quick_first
from scipy import sparse
from six_people import CSV, FILES, FRAME, GRAPH, MATRIX, TABLE

import nlap_torch as nl
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read

OBJECTS = {
    "graph": GRAPH,
    "directed multigraph": nx.MultiDiGraph(GRAPH),
    "frame of a matrix": FRAME,
    "frame of edges": TABLE,
    "array": MATRIX,
    "nested lists": MATRIX.tolist(),
    "tensor with a gradient": torch.tensor(MATRIX, requires_grad=True),
    "sparse tensor": torch.tensor(MATRIX).to_sparse(),
    "sparse matrix": sparse.csr_matrix(MATRIX),
}
CUTS_PER_FILE = 25


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", FILES)
def test_every_file_reads_the_same(name, weighted, load):
    network = load(FILES[name].content, weighted=weighted)
    assert network.labels.tolist() == FILES[name].labels
    np.testing.assert_array_equal(network.matrix.toarray(), MATRIX if weighted else MATRIX > 0)


@pytest.mark.parametrize("name", OBJECTS)
def test_every_object_reads_the_same(name):
    network = read(OBJECTS[name], ReadOptions(weighted=True))
    np.testing.assert_array_equal(network.matrix.toarray(), MATRIX)


def test_standard_input_is_unpacked_and_read(monkeypatch):
    packed = io.BytesIO(gzip.compress(CSV.encode()))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(packed))
    assert read("-", ReadOptions()).edges == 6


@pytest.mark.parametrize("name", quick_first(FILES, quick=9))
def test_a_truncated_file_gives_a_network_or_one_line(name, load):
    content = FILES[name].content
    step = max(1, len(content) // CUTS_PER_FILE)
    messages = []
    for end in range(1, len(content), step):
        try:
            network = load(content[:end])
        except nl.NlapError as error:
            messages.append(str(error))
            continue
        if not network.sides:
            assert abs(network.matrix - network.matrix.T).sum() == 0
    assert [message for message in messages if "\n" in message] == []
