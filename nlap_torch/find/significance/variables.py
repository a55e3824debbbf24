"""The null laws of correlations: the variables are independent of each other."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from nlap_torch.find.significance.surprise import NullLaw, Terms, uniform_price
from nlap_torch.find.weights import Weights

# A block's evidence is averaged over these correlations among its members.
_CORRELATIONS = np.array([0.003, 0.006, 0.012, 0.025, 0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.85])
# Cumulants are tabulated at these tilts, which are closest together where most are asked for.
_TILTS = np.sinh(np.linspace(-7, 7, 141)) / 20


class GaussianVariables(NullLaw):
    """For a matrix of correlations whose samples are not at hand.

    The sum of k standardised variables has variance 1 + (k − 1)·r̄, with a tail below that of χ².
    """

    def __init__(self, correlations: Weights, samples: int) -> None:
        self.correlations = correlations
        self.degrees_of_freedom = samples - 1

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        excess_variance = max(2 * self.correlations.total(block) / len(block), 0)
        evidence = self.degrees_of_freedom / 2 * (excess_variance - math.log1p(excess_variance))
        return Terms(evidence, uniform_price(self.correlations.sides, (len(block),), size_chosen))


class _Variable(NamedTuple):
    """The `values` at variance 1 in the samples that are `known`, and their log E exp(tilt·x)."""

    known: np.ndarray
    values: np.ndarray
    cumulants: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray) -> "_Variable":
        known = ~np.isnan(scores)
        values = scores[known] / scores[known].std()
        distinct, counts = np.unique(values, return_counts=True)
        cumulants = logsumexp(np.outer(_TILTS, distinct), axis=1, b=counts / len(values))
        return cls(known, values, cumulants)

    def log_ratios(self, tilts: np.ndarray) -> np.ndarray:
        """For each row of `tilts`, which has one for each known sample.

        Cumulants are convex, so to join them by straight lines errs on the safe side.
        """
        tilts = tilts.clip(_TILTS[0], _TILTS[-1])
        return tilts @ self.values - np.interp(tilts, _TILTS, self.cumulants).sum(1)


class OwnLaws(NullLaw):
    """Each variable is drawn from its own values, however many of them are tied or rare.

    A block's members are taken in turn. Each is tilted towards the sum of those before it, by as
    much as Gaussian variables with one correlation would be. Under the null each likelihood ratio
    has mean 1 whatever came before, and so has their product.

    Args:
        scores: Of shape (samples, variables), centred, with NaN where a cell is missing.
    """

    def __init__(self, scores: np.ndarray) -> None:
        self.scores = scores
        self._variables: dict[int, _Variable] = {}

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        sample_count, variable_count = self.scores.shape
        earlier_sum = np.zeros(sample_count)
        log_ratios = np.zeros(len(_CORRELATIONS))
        for earlier, member in enumerate(np.sort(block).tolist()):
            variable = self._variable(member)
            if earlier:
                slopes = _CORRELATIONS / (1 + (earlier - 1) * _CORRELATIONS)
                guide = earlier_sum[variable.known]
                log_ratios += variable.log_ratios(np.outer(slopes, guide - guide.mean()))
            earlier_sum[variable.known] += variable.values
        evidence = logsumexp(log_ratios) - math.log(len(log_ratios))
        return Terms(evidence, uniform_price((variable_count,), (len(block),), size_chosen))

    def _variable(self, column: int) -> _Variable:
        if column not in self._variables:
            self._variables[column] = _Variable.of(self.scores[:, column])
        return self._variables[column]
