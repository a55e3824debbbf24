"""A table of counts. Its rows and its columns each have a level, which is no block."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import binom

from nlap_torch.find.blocks import Direction, Members, pairs
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.preparation.tables import PreparedTable, prepare_counts, score_counts
from nlap_torch.find.problems.scored_table import ScoredTableProblem
from nlap_torch.find.request import Request
from nlap_torch.find.search.candidates import Candidate, ending_in
from nlap_torch.find.search.refinement import truncated_power
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import table_weights
from nlap_torch.readers.network import Network

ASSUMPTION = "counts drawn one by one, given the levels of their rows and columns"
# A block is not taken for the echo of one with over so many times its cells.
_MOST_LARGER = 3
# The level of the sign test that the scores are lopsided.
_LOPSIDED_BELOW = 0.005
_DOUBT = "there are more low counts than the fitted law has, which λ₁ would take for a block"


@dataclass(frozen=True, kw_only=True, eq=False)
class DenseCountsProblem(ScoredTableProblem):
    """Its counts become normal scores, and are then searched as any table's values are."""

    noun = "counts that are mostly not zero"

    @classmethod
    def prepare_cells(cls, network: Network, request: Request) -> PreparedTable:
        return prepare_counts(network.dense(), request.rng())

    @property
    def assumption(self) -> str:
        return ASSUMPTION

    def _doubt_of_shuffles(self) -> str | None:
        """Zeros in excess are a long lower tail, which leaves most scores above their mean."""
        scores = self.weights.entries()
        above = int(np.count_nonzero(scores > scores.mean()))
        if binom.sf(above - 1, len(scores), 0.5) < _LOPSIDED_BELOW:
            return _DOUBT
        return super()._doubt_of_shuffles()

    def _scores(self, apart_from: Members | None = None) -> np.ndarray | None:
        fitted_to = np.ones(self.weights.sides, bool)
        if apart_from is not None:
            fitted_to[np.ix_(apart_from.rows, apart_from.columns)] = False
        if not np.nansum(self._values[fitted_to]):
            return None
        scores, _ = score_counts(self._values, self.request.rng(), fitted_to)
        return scores

    def _sharpened(self, best: Candidate) -> Candidate:
        best = self._cause_of(best) or best
        if self.size or not best.is_beyond_doubt:
            return best
        scores = self._scores(apart_from=self.weights.members(best.block))
        if scores is None:
            return best
        space = self.space(best.direction)
        objective = Standardised(table_weights(best.direction.signed(scores)))
        as_they_are = replace(self.size_rule(space.scorer), normaliser=Normaliser())
        block = as_they_are.from_columns(objective, best.block).block
        sharper = space.candidate(ending_in(best.stages, block))
        return sharper if sharper.is_beyond_doubt else best

    def _cause_of(self, best: Candidate) -> Candidate | None:
        """A block raises its lines' levels, and so the other rows look high in the other columns.

        If the best block is only that echo, this gives the block.
        """
        space = self.space(best.direction)
        others = np.setdiff1d(np.arange(self.weights.n), best.block)
        if best.direction is Direction.LOW or not pairs(self.weights.size_of(others)):
            return None
        block = self.size_rule(space.scorer).from_columns(space.objective, others).block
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
        counts = table_weights(self._values)
        larger_by = pairs(counts.size_of(block)) / pairs(counts.size_of(other))
        higher = counts.among(block).mean() > larger_by * counts.among(np.sort(other)).mean()
        return higher and larger_by <= _MOST_LARGER
