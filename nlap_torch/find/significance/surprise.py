"""How unlikely a block is, allowing for every other block that a search could have chosen.

    surprise = evidence − price

The evidence is a log-likelihood ratio or a Chernoff exponent, under a null law. The price is minus
the logarithm of the block's share of the level, and the shares of all blocks add up to 1 at most.
So under the null, the chance that any block at all has a surprise above s is at most exp(−s).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nlap_torch.find.blocks import Count, Size

# A p-value stops here, short of where a float underflows to zero.
_LEAST_P_VALUE = 1e-300
# No value of a sum of coin tosses has a chance above this over its standard deviation.
MOST_MASS = 0.4688


class Terms(NamedTuple):
    """The two parts of a block's surprise."""

    evidence: float
    price: float


class NullLaw(ABC):
    """What an input with no block is taken to be like."""

    @abstractmethod
    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        """The block's evidence against this law, and its price."""

    def surprise(self, block: np.ndarray, size_chosen: bool = True) -> float:
        """Of a block whose size was either chosen from the data or given beforehand."""
        evidence, price = self.terms(block, size_chosen)
        return float(evidence - price)


class EitherBound(NullLaw):
    """Two bounds that hold under one null. Each gets half of the level."""

    def __init__(self, first: NullLaw, second: NullLaw) -> None:
        self.bounds = (first, second)

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        terms = [bound.terms(block, size_chosen) for bound in self.bounds]
        evidence, price = max(terms, key=lambda each: each.evidence - each.price)
        return Terms(evidence, price + math.log(2))


@dataclass(frozen=True, eq=False)
class Scorer:
    """Gives the surprise of the blocks that one search meets.

    Attributes:
        law: The null law, or None where there is no valid one.
        vertices: For each vertex of the search, its number under the law.
        size_chosen: Whether the search chooses the size too.
        directions: 2 if low blocks are sought as well as high ones, and else 1.
    """

    law: NullLaw | None
    vertices: np.ndarray
    size_chosen: bool
    directions: int

    def __call__(self, block: np.ndarray) -> float | None:
        if self.law is None:
            return None
        surprise = self.law.surprise(self.vertices[block], self.size_chosen)
        # Looking both ways doubles the blocks that could have been chosen.
        return surprise - math.log(self.directions)


def p_value(surprise: float) -> float:
    """The bound exp(−surprise), which is never above 1 and never 0."""
    return max(math.exp(-max(surprise, 0)), _LEAST_P_VALUE)


def uniform_price(sides: Size, size: Size, size_chosen: bool) -> float:
    """The price when all blocks of one size have the same share."""
    price = log_block_count(sides, size)
    return price + size_price(size) if size_chosen else price


def size_price(size: Size) -> float:
    """Minus the logarithm of a size's share. Over k ≥ 2, the shares 1/k(k − 1) add up to 1."""
    return sum(math.log(max(k * (k - 1), 2)) for k in size)


def log_block_count(sides: Size, size: Sequence[Count]) -> Count:
    """The logarithm of the number of blocks of this size."""
    count = log_choose(sides[0], size[0])
    if len(sides) == 2:
        count = count + log_choose(sides[1], size[1])
    return count


def log_choose(n: float | np.ndarray, k: Count) -> Count:
    """log C(n, k)."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
