"""The quantities that several studies measure."""

import numpy as np
import pytest
import torch

from nlap_torch.studies.measures import share_found, standard_error


def test_the_share_found_counts_the_block_among_as_many_top_scores():
    scores = torch.tensor([4.0, 1.0, 3.0, 2.0])
    signal = torch.tensor([1.0, 0.0, 0.0, 1.0])
    assert share_found(scores, signal) == 0.5


def test_nothing_is_found_where_there_is_no_block():
    assert share_found(torch.arange(4.0), torch.zeros(4)) == 0


def test_the_standard_error_is_over_the_last_axis():
    trials = np.array([[0.0, 2.0], [1.0, 1.0], [0.0, 4.0]])
    assert standard_error(trials) == pytest.approx([1, 0, 2])
