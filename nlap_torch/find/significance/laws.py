"""The null laws of real values that are all alike, or nearly so."""

from collections.abc import Sequence

import numpy as np

from nlap_torch.find.preparation.lines import spread_of
from nlap_torch.find.significance.surprise import NullLaw, Terms, uniform_price
from nlap_torch.find.weights import Weights

# Chernoff's bound holds at every tilt, and the best of these is taken.
_TILTS = np.geomspace(1e-3, 30, 80)
# The entries are summed up in a histogram of so many bins.
_BINS = 4000


class ShuffledEntries(NullLaw):
    """The entries are exchangeable. Chernoff's bound holds for draws without replacement too."""

    def __init__(self, weights: Weights) -> None:
        entries = weights.entries()
        self.weights = weights
        self.mean = entries.mean()
        self.spread = spread_of(entries)
        self.cumulants = _cumulants((entries - self.mean) / self.spread)

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        size = self.weights.size_of(block)
        inside = self.weights.among(np.sort(block)).entries()
        excess = (inside - self.mean).sum(dtype=float) / self.spread
        evidence = max((_TILTS * excess - len(inside) * self.cumulants).max(), 0)
        return Terms(evidence, uniform_price(self.weights.sides, size, size_chosen))


def _cumulants(values: np.ndarray) -> np.ndarray:
    """An upper bound on log E[exp(tilt·value)], at each of the tilts."""
    edges, width = np.linspace(values.min(), values.max() + 1e-9, _BINS + 1, retstep=True)
    position = (values - edges[0]) / width
    bins = position.astype(np.intp).clip(max=_BINS - 1)
    # Each value is spread to its bin's two ends, keeping the mean, which only raises the bound.
    at_upper_end = np.bincount(bins, position - bins, _BINS)
    at_lower_end = np.bincount(bins, minlength=_BINS) - at_upper_end
    counts = np.append(at_lower_end, 0) + np.append(0, at_upper_end)
    masses = counts.clip(0) / len(values)
    exponents = np.outer(_TILTS, edges)
    largest = exponents[:, -1]
    return largest + np.log(np.exp(exponents - largest[:, None]) @ masses)


class WithSlightLevels(NullLaw):
    """A table's law, less what levels could explain that were too slight to be removed.

    They add to the variance of a block's sum as far as it runs along their lines.

    Args:
        law: The law without them.
        weights: The table.
        spreads: Those of the rows' and of the columns' sums, as multiples of what chance gives.
    """

    def __init__(self, law: NullLaw, weights: Weights, spreads: Sequence[float]) -> None:
        self.law = law
        self.weights = weights
        self.excess_variances = np.square(spreads) - 1

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        evidence, price = self.law.terms(block, size_chosen)
        shares_of_lines = np.divide(self.weights.size_of(block), self.weights.sides)[::-1]
        return Terms(evidence / (1 + self.excess_variances @ shares_of_lines), price)
