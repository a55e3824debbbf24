"""A table of counts that are mostly zero."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from nlap_torch.find.blocks import fits, pairs
from nlap_torch.find.gaps import Gaps
from nlap_torch.find.preparation.lines import Kept
from nlap_torch.find.problems.base import Expected, first_that_fits
from nlap_torch.find.problems.dense_counts import ASSUMPTION, DenseCountsProblem
from nlap_torch.find.problems.graph import GraphProblem
from nlap_torch.find.problems.ranked_table import RankedTableProblem
from nlap_torch.find.request import SearchOptions
from nlap_torch.find.search.candidates import Candidate, Context
from nlap_torch.find.search.strategies import BySurpriseInTurn, ByWeight
from nlap_torch.find.significance.levels import GivenLevels
from nlap_torch.find.significance.nulls import Null
from nlap_torch.find.weights import SparseWeights
from nlap_torch.readers.network import Network, Sides

# A table with up to so many cells, without its empty lines, gets a second opinion.
_MOST_CELLS_WRITTEN_OUT = 1_000_000
# That is charged for, as if it had a tenth of the level.
_PRICE_OF_SECOND_OPINION = math.log(10)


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
    lines_have_levels = True

    @cached_property
    def _law(self) -> GivenLevels:
        return GivenLevels(self.given, self._gaps)

    @property
    def assumption(self) -> str:
        return ASSUMPTION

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

    def search(self, options: SearchOptions, context: Context) -> ByWeight:
        if options.rank == "surprise":
            return BySurpriseInTurn(self, context, self._law, self._second_opinion)
        return super().search(options, context)

    def _second_opinion(self, earlier: list[np.ndarray], context: Context) -> Candidate | None:
        """The best block of a small table, once that is written out without the `earlier` ones.

        A block can be much of its lines there. A law that does not see the zeros then takes it for
        their levels.
        """
        in_use = np.flatnonzero(self.given.degrees)
        shape = self.given.size_of(in_use)
        is_for_a_graph = not self.weights.split or self.request.steers_the_eigenvector
        if is_for_a_graph or pairs(shape) > _MOST_CELLS_WRITTEN_OUT:
            return None
        lines = self.given.members(in_use)
        gaps = reduce(Gaps.with_block, map(self.given.members, earlier), self._gaps)
        cells = self.given.among(in_use).to_dense()
        cells = np.where(gaps.among(lines.rows, lines.columns), np.nan, cells)
        if not fits(self.size or (2, 2), tuple(map(len, Kept.where(cells > 0)))):
            return None
        table = Network(cells, in_use, "counts", sides=Sides(lines.rows, lines.columns))
        values = replace(self.request.values, direction="high")
        request = replace(self.request, values=values)
        problem = first_that_fits([DenseCountsProblem, RankedTableProblem], table, request)
        best = problem.as_reported(problem.best_block(context)).renumbered(in_use)
        return replace(best, surprise=best.merit - _PRICE_OF_SECOND_OPINION)

    def expected(self, block: np.ndarray) -> Expected:
        density = self._law.expected_total(block) / self._pairs_in(block)
        return Expected(density, self._law.expected_edges(block))
