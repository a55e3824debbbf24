"""A table of counts. Its rows and its columns each have a level, which is no block."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlap_torch.inference.preparation.tables import PreparedTable, prepare_counts
from nlap_torch.inference.problems.base import Expected
from nlap_torch.inference.problems.graph import GraphProblem
from nlap_torch.inference.problems.table import TableProblem
from nlap_torch.inference.request import Request, SearchOptions
from nlap_torch.inference.search.candidates import Context
from nlap_torch.inference.search.strategies import BySurpriseInTurn, ByWeight
from nlap_torch.inference.significance.levels import GivenLevels
from nlap_torch.inference.significance.nulls import Null
from nlap_torch.inference.weights import SparseWeights

_ASSUMPTION = "counts drawn one by one, given the levels of their rows and columns"


@dataclass(frozen=True, kw_only=True, eq=False)
class DenseCountsProblem(TableProblem):
    """Its counts become normal scores, and are then searched as any table's values are."""

    noun = "counts that are mostly not zero"

    @classmethod
    def prepare_cells(cls, values: np.ndarray, request: Request) -> PreparedTable:
        return prepare_counts(values, request.rng())

    @property
    def assumption(self) -> str:
        return _ASSUMPTION


@dataclass(frozen=True, kw_only=True, eq=False)
class RawSparseCountsProblem(GraphProblem):
    """Under --normalize none, counts that are mostly zero are the weights of a graph."""

    noun = "counts that are mostly zero"
    can_normalise = True


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseCountsProblem(GraphProblem):
    """Counts that are mostly zero, searched as a graph under a law of their own."""

    noun = RawSparseCountsProblem.noun
    # Each block leaves its rows and columns behind.
    most_blocks = 100

    @cached_property
    def _law(self) -> GivenLevels:
        return GivenLevels(self.given, self._gaps)

    @property
    def assumption(self) -> str:
        return _ASSUMPTION

    @cached_property
    def _scores(self) -> SparseWeights:
        return self._law.normal_scores(self.request.rng())

    def nulls(self) -> list[Null]:
        """A graph's nulls know no levels, so they test only which counts are not zero."""
        of_counts = Null(
            "counts",
            draws=lambda rng: self._law.flipped(self._scores, rng),
            cost=self._sparse_cost,
            observed=lambda: self._as_counted(self._scores),
        )
        edges = self.given.with_weights(np.ones(self.given.stored.size, np.float32))
        of_edges = [
            replace(null, observed=lambda: self._as_counted(edges)) for null in self.nulls_of(edges)
        ]
        return [of_counts, *of_edges]

    def _as_counted(self, graph: SparseWeights) -> SparseWeights:
        """With one mode, if k counts both together."""
        return SparseWeights(graph.matrix, self.weights.split)

    def default_null(self) -> str:
        return "counts"

    @property
    def default_rank(self) -> str:
        """Even with a size, since the heaviest block is just the lines of the highest levels."""
        return "density" if self.request.steers_the_eigenvector else "surprise"

    def search(self, options: SearchOptions, context: Context) -> ByWeight:
        if options.rank == "surprise":
            return BySurpriseInTurn(self, context, self._law)
        return super().search(options, context)

    def expected(self, block: np.ndarray) -> Expected:
        density = self._law.expected_total(block) / self._pairs_in(block)
        return Expected(density, self._law.expected_edges(block))
