"""A table that is searched by its cells' normal scores, under a law that is fitted to them."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nlap_torch.find.blocks import Members
from nlap_torch.find.preparation.lines import Kept
from nlap_torch.find.problems.table import TableProblem
from nlap_torch.find.search.candidates import Candidate, Context
from nlap_torch.find.weights import table_weights


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoredTableProblem(TableProblem):
    """A block bends that law, so the cells are scored again once it has been found."""

    @cached_property
    def _values(self) -> np.ndarray:
        """As given, but with NaN in any earlier blocks too."""
        assert self.kept is not None
        kept = Members(self.kept, self.network.split)
        given = Kept(kept.rows, kept.columns).of(self.network.dense())
        return np.where(np.isnan(self.weights.cells), np.nan, given)

    @abstractmethod
    def _scores(self, apart_from: Members | None = None) -> np.ndarray | None:
        """Those of `_values`, or None if there are too few to fit the law to.

        The law can be fitted `apart_from` a block, whose cells are still scored.
        """

    def without(self, block: np.ndarray) -> Self | None:
        masked = super().without(block)
        scores = None if masked is None else masked._scores()
        if scores is None:
            return None
        return replace(self, weights=table_weights(self.normaliser(scores)))

    def best_block(self, context: Context) -> Candidate:
        best = super().best_block(context)
        if self.request.steers_the_eigenvector or best.merit <= 0:
            return best
        return self._sharpened(best)

    @abstractmethod
    def _sharpened(self, best: Candidate) -> Candidate:
        """Its members are chosen again under a law that is fitted without it.

        A strong block bends the first fit. That hides some of its lines, or lets in others.
        """
