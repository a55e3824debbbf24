"""Quick estimates of the surprise, for searches that compare thousands of blocks at once.

They only steer a search. The p-value of the block that it ends on comes from a `NullLaw`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import rel_entr

from nlap_torch.find.blocks import Size, pairs
from nlap_torch.find.significance.surprise import log_block_count, log_choose

# From blocks' means, and the background's mean and spread, to the log-likelihood ratio a cell.
CellEvidence = Callable[[np.ndarray, float, float], np.ndarray]

# The sum over a whole centred row has no variance. This keeps its score finite.
_LEAST_VARIANCE = 0.5
# Any choice costs log 2 or more, so a price below this is 0 but for rounding.
_NO_PRICE = 0.1


def gaussian_evidence(block_means: np.ndarray, mean: float, spread: float) -> np.ndarray:
    """For real entries."""
    return ((block_means - mean) / spread) ** 2 / 2


def bernoulli_evidence(block_means: np.ndarray, mean: float, spread: float) -> np.ndarray:
    """For entries of 0 and 1, whose spread follows from their mean."""
    return rel_entr(block_means, mean) + rel_entr(1 - block_means, 1 - mean)


@dataclass(frozen=True)
class MeanShift:
    """Scores a block as one that has a mean of its own, among cells that are all alike."""

    cell_evidence: CellEvidence

    def __call__(
        self,
        totals: np.ndarray,
        sizes: Sequence[np.ndarray],
        *,
        sides: Size,
        mean: float,
        spread: float,
    ) -> np.ndarray:
        """For blocks with these `totals`, and with an array of `sizes` for each side."""
        cells = pairs(sizes)
        block_means = np.maximum(totals / cells, mean)
        evidence = cells * self.cell_evidence(block_means, mean, spread)
        return _surprise_or_nearest_miss(evidence, log_block_count(sides, sizes))


@dataclass(frozen=True)
class TableSide:
    """The rows or the columns of a table whose entries have mean 0 and variance 1.

    Attributes:
        length: How many there are.
        sums_to_zero: Whether centring has made the sum over all of them zero. A sum over some of
            them then has less than their number for its variance.
    """

    length: int
    sums_to_zero: bool

    def variance(self, counts: np.ndarray) -> np.ndarray:
        """Of the sum over so many."""
        if self.sums_to_zero:
            return counts * (1 - counts / self.length)
        return counts


def table_surprise(
    totals: np.ndarray, given_counts: np.ndarray, given: TableSide, free: TableSide
) -> np.ndarray:
    """Scores blocks of a table by total²/(2·variance), less the price.

    Args:
        totals: Of shape (sets, free.length). Entry (i, j) is the total of a block with
            `given_counts[i]` members on the given side, and j + 1 on the free one.
        given_counts: Of shape (sets, 1).
        given: The side on which the members are fixed.
        free: The side on which they are to be chosen.
    """
    free_counts = np.arange(1, free.length + 1, dtype=np.float32)
    variance = given.variance(given_counts) * free.variance(free_counts)
    evidence = totals.clip(0) ** 2 / (2 * variance.clip(_LEAST_VARIANCE))
    prices = _prices(free.length) + _prices(given.length)[given_counts.astype(int) - 1]
    return _surprise_or_nearest_miss(evidence, prices)


@lru_cache(maxsize=2)
def _prices(n: int) -> np.ndarray:
    """log C(n, k) for k from 1 to n."""
    return log_choose(n, np.arange(1.0, n + 1)).astype(np.float32)


def _surprise_or_nearest_miss(evidence: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Where nothing beats chance, the smallest block would win by costing least. So a block that
    falls short is scored by the share of its price that it lacks.

    The whole input has no price, and is no block.
    """
    surprise = evidence - prices
    shortfall = np.where(prices > _NO_PRICE, surprise / (prices + 1), -1)
    return np.where((surprise > 0) & (prices > _NO_PRICE), surprise, shortfall)
