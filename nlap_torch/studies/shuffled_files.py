"""A user's own file with any block shuffled away, and all that its null keeps left as it is."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from nlap_torch.find.preparation.lines import Axis
from nlap_torch.find.significance import nulls
from nlap_torch.find.weights import SparseWeights, SymmetricWeights
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read
from nlap_torch.studies.null_inputs.parts import Case

_KIND = "shuffled file"
# A graph is rewired so many times over, so that nothing is left of its blocks.
_REWIRINGS = 4


def cases_of(path: str) -> Iterator[Case]:
    """Counts give two: their rows shuffled, and which of them are not zero rewired."""
    network = read(path, ReadOptions())
    name = Path(path).name
    modes = {"two_mode": network.sides is not None}
    if network.kind in ("table", "counts"):
        ReadOptions().limit_dense(*network.shape)
        shuffled = partial(nulls.shuffled_within, Axis.ROW, network.dense())
        yield Case(_KIND, f"{name}, within rows", shuffled, modes)
    elif network.kind == "real matrix":
        weights = SymmetricWeights(network.matrix)
        yield Case(_KIND, name, lambda rng: next(nulls.shuffled_matrices(weights, rng)))
    if network.edges is not None:
        yield Case(_KIND, f"{name}, rewired", partial(_rewired, network), modes)


def _rewired(network: Network, rng: np.random.Generator) -> np.ndarray | sparse.sparray:
    """A graph with the same degrees, and no weights."""
    graph = SparseWeights(network.matrix, network.split)
    graph = graph.with_weights(np.ones_like(graph.stored))
    for _ in range(_REWIRINGS):
        rewired = next(nulls.rewired_graphs(graph, rng, network.missing))
        graph = SparseWeights(rewired, network.split)
    if network.missing is not None:
        return np.where(network.missing, np.nan, graph.to_dense())
    return graph.rectangle() if network.split else graph.matrix
