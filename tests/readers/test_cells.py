"""What is a label and what is a number, in a table of text."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("007,7\n7,8\n8,007\n", ["007", "7", "8"]),
        ("#a,#b\n#b,#c\n#c,#a\n", ["#a", "#b", "#c"]),
        ("node1 node2\nnode2 node3\nnode3 node1\n", ["node1", "node2", "node3"]),
        ("NA,null\nnull,x\nx,NA\n", ["NA", "null", "x"]),
        ('source,target\n"Li, Bo",x\n', ["Li, Bo", "x"]),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n", [1, 2, 3]),
        ("% bip unweighted\n1 1\n1 2\n2 2\n", ["left 1", "left 2", "right 1", "right 2"]),
    ],
)
def test_labels_are_kept_apart(content, labels, load):
    network = load(content)
    assert network.labels.tolist() == labels
    degrees = network.matrix.sum(axis=1)
    assert degrees.min() > 0


@given(
    n=st.integers(4, 9),
    seed=st.integers(0, 99),
    diagonal=st.sampled_from(["1", "", "NA", "１．０"]),
    style=st.sampled_from(["%.4f", "%.3e"]),
)
def test_a_symmetric_matrix_is_not_its_own_labels(n, seed, diagonal, style, load):
    samples = np.random.default_rng(seed).normal(size=(n, 9))
    correlations = np.corrcoef(samples).round(3)
    cells = np.char.mod(style, correlations).astype(object)
    np.fill_diagonal(cells, diagonal)
    text = io.StringIO()
    np.savetxt(text, cells, fmt="%s", delimiter=",")
    np.testing.assert_allclose(load(text.getvalue()).matrix, correlations - np.eye(n))


@pytest.mark.parametrize(
    ("large", "small"), [("1,653.75", "0.5"), ("1.653,75", "0,5"), ("1\u00a0653,75", "0,5")]
)
def test_thousands_marks_are_read(large, small, load):
    network = load(f"from;to;weight\na;b;{large}\nb;c;{small}\n", weighted=True)
    assert network.matrix.sum() == 2 * 1654.25
