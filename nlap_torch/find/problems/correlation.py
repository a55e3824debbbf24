"""The correlations of some variables, given as a matrix or computed from their samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.find.preparation.correlations import (
    are_a_series,
    are_mostly_tied,
    loadings,
    normal_scores,
    pearson,
    rank_correlations,
    variables_of,
    without_factor,
)
from nlap_torch.find.preparation.lines import Axis
from nlap_torch.find.problems.base import Expected, Problem
from nlap_torch.find.request import Request, SearchOptions
from nlap_torch.find.search.candidates import Context
from nlap_torch.find.search.strategies import ByWeight
from nlap_torch.find.significance.nulls import Null, shuffled_matrices, shuffled_within
from nlap_torch.find.significance.surprise import NullLaw
from nlap_torch.find.significance.variables import GaussianVariables, OwnLaws
from nlap_torch.find.weights import SymmetricWeights, Weights
from nlap_torch.readers.network import Network

# A matrix that was rounded on its way to a file may exceed 1 by this much.
_ROUNDING = 1e-6
# A simulated variable is never the common factor alone, so that something is left without it.
_LEAST_OWN_VARIANCE = 1e-6
# To correlate so many samples counts for as much as the rest of a simulation.
_SAMPLES_PER_COST = 200
_NEEDS_SAMPLES = (
    "this is a correlation matrix, whose entries are not exchangeable, so no valid p-value can be "
    "given without its number of samples. Pass --samples N"
)
_IS_A_SERIES = (
    "each sample is much like the one before, as prices are, so they are not independent and no "
    "valid p-value can be given. Correlate their changes"
)
_FACTOR_OF_TIES = (
    "a common factor cannot be taken out of variables that mostly have one value, so no valid "
    "p-value can be given. Leave out --remove-factor, or those variables"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class CorrelationProblem(Problem):
    """Its blocks are judged against independent variables, which takes the number of samples.

    Attributes:
        correlations: The matrix that is searched, before any factor was removed.
        samples: The number of samples behind it, if that is known.
        scores: Those samples as normal scores, if they were given.
    """

    correlations: np.ndarray
    samples: int | None
    scores: np.ndarray | None = None

    noun = "correlations"
    can_remove_factor = True

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        if request.values.correlate:
            problem = cls._from_samples(network, request)
        else:
            problem = cls._from_matrix(network, request)
        return problem._without_factor() if request.values.remove_factor else problem

    @classmethod
    def _from_samples(cls, table: Network, request: Request) -> Self:
        """Correlations of ranks are searched, and those of the values themselves are reported."""
        variables = variables_of(table)
        sample_count, variable_count = variables.samples.shape
        scores = normal_scores(variables.samples)
        of_ranks = rank_correlations(scores)
        note = (
            f"correlations of {variable_count:,} variables in {sample_count:,} samples, "
            "searched by rank"
        )
        return cls(
            request=request,
            network=_correlation_network(pearson(variables.samples), variables.labels),
            weights=SymmetricWeights(of_ranks),
            notes=[*variables.notes, note],
            correlations=of_ranks,
            samples=sample_count,
            scores=scores,
            obstacle=_obstacle(variables.samples, request),
        )

    @classmethod
    def _from_matrix(cls, network: Network, request: Request) -> Self:
        if request.values.samples:
            network = _taken_as_correlations(network)
        return cls(
            request=request,
            network=network,
            weights=SymmetricWeights(network.matrix),
            correlations=network.matrix,
            samples=request.values.samples,
            obstacle=None if request.values.samples else _NEEDS_SAMPLES,
        )

    def _without_factor(self) -> Self:
        note = "the first principal component is removed, and densities are of what is left"
        return replace(
            self,
            network=replace(self.network, matrix=without_factor(self.network.matrix)),
            weights=SymmetricWeights(without_factor(self.correlations)),
            notes=[*self.notes, note],
        )

    # The null

    def null_law(self, summed: Weights) -> NullLaw | None:
        if self.obstacle or not self.samples:
            return None
        if self.request.values.remove_factor:  # That uses up a degree of freedom.
            return GaussianVariables(summed, self.samples - 1)
        if self.scores is None:
            return GaussianVariables(summed, self.samples)
        return OwnLaws(self.scores)

    @property
    def assumption(self) -> str:
        if self.scores is None:
            return "independent samples of independent Gaussian variables"
        return "independent samples of independent variables"

    def nulls(self) -> list[Null]:
        samples = self.samples or 0
        cost = self.weights.pairs * (1 + samples / _SAMPLES_PER_COST)
        return [
            Null("independent", partial(self._independent, samples), cost),
            Null("permutation", partial(shuffled_matrices, self.weights), cost),
        ]

    def _independent(self, samples: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Correlations of the scores with each variable shuffled, or else of Gaussian variables.

        If a factor was removed, they share one as the data does, which is then removed too.
        """
        has_factor = self.request.values.remove_factor
        variables = len(self.correlations)
        common = self._factor_loadings() if has_factor else np.zeros(variables)
        own = np.sqrt((1 - common**2).clip(_LEAST_OWN_VARIANCE))
        while True:
            if self.scores is None:
                noise = rng.standard_normal((samples, variables)) / samples**0.5
            else:
                noise = shuffled_within(Axis.COLUMN, self.scores, rng)
            factor = rng.standard_normal(samples) / samples**0.5
            drawn = rank_correlations(noise * own + np.outer(factor, common))
            yield without_factor(drawn) if has_factor else drawn

    def _factor_loadings(self) -> np.ndarray:
        """Less than the first principal component's, since that takes up some noise too."""
        component = loadings(self.correlations)
        eigenvalue = component @ component
        shrinkage = max(eigenvalue - 1, 0) / max(eigenvalue - eigenvalue / len(component), 1e-12)
        return component * np.sqrt(shrinkage)

    def expected(self, block: np.ndarray) -> Expected:
        return Expected(0.0)

    # The search

    def search(self, options: SearchOptions, context: Context) -> ByWeight:
        """With an obstacle there is no law at all, to tell the search where to stop."""
        if options.count is None and self.obstacle:
            raise NlapError(f"--blocks all needs p-values, but {self.obstacle}.")
        return super().search(options, context)


def _obstacle(samples: np.ndarray, request: Request) -> str | None:
    if are_a_series(samples):
        return _IS_A_SERIES
    if request.values.remove_factor and are_mostly_tied(samples):
        return _FACTOR_OF_TIES
    return None


def _taken_as_correlations(network: Network) -> Network:
    if network.sides or abs(network.matrix).max() > 1 + _ROUNDING:
        raise NlapError(
            "--samples is for a correlation matrix. For the samples, use --correlate. "
            "Divide covariances by their two standard deviations first."
        )
    matrix = network.matrix if network.edges is None else network.matrix.toarray().astype(float)
    return _correlation_network(matrix, network.labels)


def _correlation_network(matrix: np.ndarray, labels: np.ndarray) -> Network:
    return Network(matrix, labels, "real matrix", correlation=True)
