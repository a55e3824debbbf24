"""A table whose lines differ in a way that no offsets and scales remove, as scaled counts do."""

from dataclasses import dataclass

import numpy as np

from nlap_torch.find.blocks import Members, pairs
from nlap_torch.find.preparation.lines import Axis
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.preparation.ranking import scores_in_strata
from nlap_torch.find.preparation.tables import PreparedTable, prepare_ranks
from nlap_torch.find.problems.scored_table import ScoredTableProblem
from nlap_torch.find.problems.table import FEW_COLUMNS
from nlap_torch.find.request import Request
from nlap_torch.find.search.candidates import Candidate, ending_in
from nlap_torch.find.search.corners import Corner
from nlap_torch.readers.network import Network

# A block is chosen again, at most so many times, until it keeps this share of its cells.
_MOST_CHOICES = 2
_SETTLED_FROM = 0.9
_DOUBT = "lines of like level still differ a little, which λ₁ would take for a block"


@dataclass(frozen=True, kw_only=True, eq=False)
class RankedTableProblem(ScoredTableProblem):
    """Each of its values is ranked among those of like lines."""

    noun = "a table that is ranked"

    @classmethod
    def prepare_cells(cls, network: Network, request: Request) -> PreparedTable:
        return prepare_ranks(network.matrix, request.rng())

    @property
    def assumption(self) -> str:
        short = self._stratified
        return f"each {short.crossing.noun} in random order among {short.noun}s of like level"

    def _doubt_of_shuffles(self) -> str | None:
        return _DOUBT

    def _sharpened(self, best: Candidate) -> Candidate:
        """A strong block moves its rows into strata of their own, where their ranks hide it.

        The search then finds a part of it, or a part of another of its corners. So the corner that
        was planted is placed first, and the table is ranked again apart from that corner.
        """
        if not best.is_beyond_doubt:
            return best
        found = Corner.of(best.block, best.direction, self.weights.sides)
        whole, scores = self._chosen_apart_from(self._planted_corner(found))
        sought = [corner for corner in whole.all_four() if corner.direction in self.transforms]
        corner = sought[0]
        if self.size:
            cells = self.normaliser(scores)
            weights = dict(start.resized(cells, self.size) for start in [found, *sought])
            corner = max(weights, key=weights.__getitem__)
        stages = ending_in(best.stages, corner.members.vertices)
        sharper = self.space(corner.direction).candidate(stages)
        return self._by_fewer_cells(sharper) if sharper.is_beyond_doubt else best

    def _planted_corner(self, found: Corner) -> Corner:
        """The one of its four corners whose values were moved.

        A few columns are taken as they are found. Of many, or else the others, it has those that
        show the block more plainly when they have no say in the strata. It has the fewer rows.
        """
        stratified = self._stratified
        if found.marks[stratified.crossing].mean() < FEW_COLUMNS:
            return found
        evidence = {}
        for start in (found, found.turned(stratified.crossing)):
            scores = self._scores(apart_from=start.with_lines(stratified, True).members)
            corner, score = start.climbed(self.normaliser(scores), self.normaliser)
            evidence[corner] = score
        planted = max(evidence, key=evidence.__getitem__)
        if planted.marks[stratified].mean() > 0.5:
            planted = planted.turned(stratified)

        # A row of the block that is not set apart would hide others.
        found_rows = found.marks[stratified]
        is_same_side = found_rows[planted.marks[stratified]].mean() > 0.5
        return planted.with_lines(stratified, found_rows) if is_same_side else planted

    def _chosen_apart_from(self, corner: Corner) -> tuple[Corner, np.ndarray]:
        """The block by scores that are fitted apart from this one, and those scores.

        Rows that are wrongly set apart tend to stay, so a choice that sheds many is made again.
        """
        for _ in range(_MOST_CHOICES):
            set_apart = corner.members
            scores = self._scores(apart_from=set_apart)
            corner, _ = corner.climbed(scores, Normaliser())
            if pairs(corner.members.size) >= _SETTLED_FROM * pairs(set_apart.size):
                break
        return corner, scores

    @property
    def _stratified(self) -> Axis:
        """The rows of a tall table. In a wide one, rows and columns change places."""
        return Axis.shortest(self.weights.sides)

    def _scores(self, apart_from: Members | None = None) -> np.ndarray:
        return scores_in_strata(self._values, self.request.rng(), apart_from)
