"""A table whose lines differ in a way that no offsets and scales remove, as scaled counts do."""

from dataclasses import dataclass

import numpy as np

from nlap_torch.inference.blocks import Members
from nlap_torch.inference.preparation.lines import Line
from nlap_torch.inference.preparation.ranking import scores_in_strata
from nlap_torch.inference.preparation.tables import PreparedTable, prepare_ranks
from nlap_torch.inference.problems.scored_table import ScoredTableProblem
from nlap_torch.inference.request import Request
from nlap_torch.inference.search.candidates import Candidate, Context
from nlap_torch.readers.network import Network

_DOUBT = "lines of like level still differ a little, which λ₁ would take for a block"


@dataclass(frozen=True, kw_only=True, eq=False)
class RankedTableProblem(ScoredTableProblem):
    """Each of its values is ranked among those of like lines."""

    @classmethod
    def prepare_cells(cls, network: Network, request: Request) -> PreparedTable:
        return prepare_ranks(network.matrix, request.rng())

    @property
    def assumption(self) -> str:
        short = Line.shortest(self.weights.sides)
        return f"each {short.crossing.noun} in random order among {short.noun}s of like level"

    def _doubt_of_shuffles(self) -> str | None:
        return _DOUBT

    def best_block(self, context: Context) -> Candidate:
        """Sharpening can grow a block's echo, in the other rows, to more than half of them."""
        best = super().best_block(context)
        if self.request.steers_the_eigenvector:
            return best
        turned = self._by_fewer_rows(best)
        return best if turned is best else self._sharpened(turned)

    def _scores(self, apart_from: Members | None = None) -> np.ndarray | None:
        return scores_in_strata(self._values, self.request.rng(), apart_from)
