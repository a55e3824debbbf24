"""How the level is shared out among a graph's blocks, which gives each its price.

Any shares are valid that depend on the degrees alone and add up to 1 at most. These favour what is
worth finding: complete blocks, and members of low degree.
"""

import math
from typing import NamedTuple

import numpy as np

from nlap_torch.find.blocks import Size, pairs
from nlap_torch.find.significance.surprise import log_choose, size_price
from nlap_torch.find.weights import SparseWeights

# A block is a 2-core if each member has two edges within it.
TWO_CORE = 2
# The share for the blocks whose worst connected member has 0, 1, and 2 or more edges within.
_SHARE_BY_CORE = (0.01, 0.09, 0.9)
_LOG_2 = math.log(2)


class _Side(NamedTuple):
    """One side's degrees in rising order, and the sum of 1/degree from each of them on."""

    degrees: np.ndarray
    inverse_tails: np.ndarray

    @classmethod
    def of(cls, degrees: np.ndarray) -> "_Side":
        degrees = np.sort(degrees)
        inverses = 1 / degrees.clip(1)
        return cls(degrees, inverses[::-1].cumsum()[::-1])


class Shares:
    """The share of each set of members with each number of edges among them."""

    def __init__(self, graph: SparseWeights) -> None:
        self._sides = [_Side.of(side) for side in np.split(graph.degrees, graph.sides[:-1])]

    def log_share(
        self, degrees: np.ndarray, size: Size, edges: int, *, core: int, size_chosen: bool
    ) -> float:
        """`core` is the least number of edges that a member has within the block, up to 2."""
        log_share = math.log(_SHARE_BY_CORE[core])
        log_share += _log_share_of_edge_count(size, edges, core)
        if size_chosen:
            log_share += _log_share_of_size(size, core)
        return log_share + self._log_share_of_members(degrees, size, edges, core)

    def _log_share_of_members(
        self, degrees: np.ndarray, size: Size, edges: int, core: int
    ) -> float:
        """A vertex can be in a block only if it has the edges for it. Half is spread evenly over
        those that have, and half in inverse proportion to their degrees.
        """
        absent_edges = pairs(size) - edges
        # The number of members that a member on each side can be joined to.
        partners = size[::-1] if len(size) == 2 else (size[0] - 1,)
        evenly = 0.0
        inversely = -np.log(degrees.clip(1)).sum()
        for side, k, most_edges in zip(self._sides, size, partners, strict=True):
            least_degree = max(most_edges - absent_edges, core)
            first_eligible = int(side.degrees.searchsorted(least_degree))
            evenly -= log_choose(len(side.degrees) - first_eligible, k)
            if k:
                inversely -= k * math.log(side.inverse_tails[first_eligible]) - math.lgamma(k + 1)
        return np.logaddexp(evenly, inversely) - _LOG_2


def _log_share_of_edge_count(size: Size, edges: int, core: int) -> float:
    """Half is for complete blocks, and the rest is spread over the other counts that can be."""
    fewest_edges = len(size) * max(size) if core == TWO_CORE else 0
    other_counts = pairs(size) - fewest_edges
    if not other_counts:
        return 0.0
    if edges == pairs(size):
        return -_LOG_2
    return -math.log(2 * other_counts)


def _log_share_of_size(size: Size, core: int) -> float:
    if core == TWO_CORE and len(size) == 1:  # No pair is a 2-core, so the others have its half.
        return _LOG_2 - size_price(size)
    return -size_price(size)
