"""A user's matrix as the noise to train on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.find.preparation.tables import prepare_as_needed
from nlap_torch.find.weights import as_weights
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read

# A graph with at least this share of its pairs joined can serve as a real matrix.
_LEAST_FILLED = 0.5


def noise_entries(data: object, reading: Mapping[str, Any]) -> np.ndarray:
    """A real matrix's or a table's entries, as `find` takes them."""
    network = read(data, ReadOptions(**reading))
    if network.is_table:
        cells = prepare_as_needed(network.matrix, np.random.default_rng(0)).cells
        return cells[~np.isnan(cells)]
    weights = as_weights(network.matrix, network.split)
    if weights.pairs and weights.filled_share < _LEAST_FILLED:
        raise NlapError(f"{data} is a graph, and a background must be a real matrix or a table.")
    return weights.entries()
