"""How unlikely a block is, allowing for every other block that a search could have chosen.

Each `surprise` is a log-likelihood ratio or a Chernoff exponent, less the logarithm of the number
of blocks of that size, less a price for the size. Under the null, the chance that any block at all
has a surprise above s is at most exp(−s).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln

from nlap_torch.inference.weights import Size, Weights, pairs

_TILTS = np.geomspace(1e-3, 30, 80)
_BINS = 4000


def log_choose(n: Any, k: Any) -> Any:
    """log C(n, k)."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def price(sides: Size, size: Sequence[Any], chosen: bool = True) -> Any:
    """The logarithm of the number of blocks, and if the size was `chosen`, of 1/its share of 1."""
    ways = sum(log_choose(n, k) for n, k in zip(sides, size, strict=True))
    return ways + chosen * size_price(size)


def size_price(size: Sequence[Any]) -> Any:
    """Minus the logarithm of a size's share of 1."""
    return sum(np.log(np.maximum(k * (k - 1), 2)) for k in size)


def p_value(surprise: float) -> float:
    """The bound, which never underflows to zero."""
    return max(math.exp(-max(surprise, 0)), 1e-300)


class Shuffled:
    """For entries that are exchangeable. Chernoff's bound holds for draws without replacement
    too.
    """

    def __init__(self, goal: Weights) -> None:
        self.goal, entries = goal, goal.entries()
        self.mean, self.spread = entries.mean(), entries.std() or 1.0
        standard = (entries - self.mean) / self.spread
        edges, width = np.linspace(standard.min(), standard.max() + 1e-9, _BINS + 1, retstep=True)
        position = (standard - edges[0]) / width
        cells = position.astype(np.intp).clip(max=_BINS - 1)
        # Each value is spread to its bin's two ends, keeping the mean, which only raises the bound.
        counts, upper = (np.bincount(cells, share, _BINS) for share in (None, position - cells))
        masses = (np.append(counts - upper, 0) + np.append(0, upper)).clip(0) / len(entries)
        exponents = np.outer(_TILTS, edges)
        self.cumulants = exponents[:, -1] + np.log(np.exp(exponents - exponents[:, -1:]) @ masses)

    def surprise(self, block: np.ndarray, chosen: bool) -> float:
        size = self.goal.size_of(block)
        level = (self.goal.total(block) / pairs(size) - self.mean) / self.spread
        rate = max((_TILTS * level - self.cumulants).max(), 0)
        return float(pairs(size) * rate - price(self.goal.sides, size, chosen))


class Correlated:
    """For the correlations of independent Gaussian variables.

    The sum of k standardised variables has variance 1 + (k − 1)·r̄, with a tail below that of χ².
    """

    def __init__(self, correlations: Weights, samples: int) -> None:
        self.correlations, self.freedom = correlations, samples - 1

    def surprise(self, block: np.ndarray, chosen: bool) -> float:
        excess = max(2 * self.correlations.total(block) / len(block), 0)
        rate = self.freedom / 2 * (excess - math.log1p(excess))
        return float(rate - price(self.correlations.sides, (len(block),), chosen))
