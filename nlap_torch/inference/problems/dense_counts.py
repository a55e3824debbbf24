"""A table of counts. Its rows and its columns each have a level, which is no block."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nlap_torch.inference.blocks import Direction, Members, pairs
from nlap_torch.inference.preparation.normalise import Normaliser
from nlap_torch.inference.preparation.tables import PreparedTable, prepare_counts, score_counts
from nlap_torch.inference.problems.table import TableProblem
from nlap_torch.inference.request import Request
from nlap_torch.inference.search.candidates import Candidate, Context, ending_in
from nlap_torch.inference.search.refinement import truncated_power
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.weights import table_weights
from nlap_torch.readers.network import Network

ASSUMPTION = "counts drawn one by one, given the levels of their rows and columns"
# A block is not taken for the echo of one with over so many times its cells.
_MOST_LARGER = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class DenseCountsProblem(TableProblem):
    """Its counts become normal scores, and are then searched as any table's values are."""

    noun = "counts that are mostly not zero"

    @classmethod
    def prepare_cells(cls, network: Network, request: Request) -> PreparedTable:
        return prepare_counts(network.dense(), request.rng())

    @property
    def assumption(self) -> str:
        return ASSUMPTION

    @cached_property
    def _counts(self) -> np.ndarray:
        """Of the lines that are searched, with NaN in any earlier blocks too."""
        assert self.kept is not None
        kept = Members(self.kept, self.network.split)
        counts = self.network.dense()[np.ix_(kept.rows, kept.columns)]
        return np.where(np.isnan(self.weights.cells), np.nan, counts)

    def without(self, block: np.ndarray) -> Self | None:
        """The law is fitted again, since the block has raised the levels of its lines."""
        masked = super().without(block)
        if masked is None or not np.nansum(masked._counts):
            return None
        scores, _ = score_counts(masked._counts, self.request.rng())
        return replace(masked, weights=table_weights(self.normaliser(scores)))

    def best_block(self, context: Context) -> Candidate:
        best = super().best_block(context)
        if self.request.steers_the_eigenvector or best.merit <= 0:
            return best
        return self._sharpened(self._cause_of(best) or best)

    def _sharpened(self, best: Candidate) -> Candidate:
        """Its members are chosen again under a law that is fitted without it.

        A strong block bends the first fit, so that rows which say little seem to belong to it.
        """
        if self.size or not best.is_beyond_doubt:
            return best
        members = self.weights.members(best.block)
        outside = np.ones(self.weights.sides, bool)
        outside[np.ix_(members.rows, members.columns)] = False
        if not np.nansum(self._counts[outside]):
            return best
        scores, _ = score_counts(self._counts, self.request.rng(), fitted_to=outside)
        space = self.space(best.direction)
        objective = Standardised(table_weights(best.direction.signed(scores)))
        as_they_are = replace(self.size_rule(space.scorer), normaliser=Normaliser())
        sharper = space.candidate(
            ending_in(best.stages, as_they_are.from_columns(objective, best.block))
        )
        return sharper if sharper.is_beyond_doubt else best

    def _cause_of(self, best: Candidate) -> Candidate | None:
        """A block raises its lines' levels, and so the other rows look high in the other columns.

        If the best block is only that echo, this gives the block.
        """
        space = self.space(best.direction)
        others = np.setdiff1d(np.arange(self.weights.n), best.block)
        if best.direction is Direction.LOW or not pairs(self.weights.size_of(others)):
            return None
        block = self.size_rule(space.scorer).from_columns(space.objective, others)
        if self.size:
            block = truncated_power(space.objective, block, self.size)
        if np.isin(block, best.block).any() or not self._is_plainer(block, best.block):
            return None
        cause = space.candidate(ending_in(best.stages, block))
        remainder = self.without(block) if cause.merit > 0 else None
        if remainder is None or (remainder.space(best.direction).scorer(best.block) or 0) > 0:
            return None
        return cause

    def _is_plainer(self, block: np.ndarray, other: np.ndarray) -> bool:
        """Of two blocks that explain each other, that with fewer cells and larger counts is."""
        counts = table_weights(self._counts)
        larger_by = pairs(counts.size_of(block)) / pairs(counts.size_of(other))
        higher = counts.among(block).mean() > larger_by * counts.among(np.sort(other)).mean()
        return higher and larger_by <= _MOST_LARGER
