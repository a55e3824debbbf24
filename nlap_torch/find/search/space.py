"""All that the search for a heavy block knows of a problem."""

from dataclasses import dataclass

import numpy as np

from nlap_torch.find.blocks import Direction
from nlap_torch.find.search.candidates import BEYOND_DOUBT, Candidate, Stage
from nlap_torch.find.search.sizing import SizeRule
from nlap_torch.find.search.starts import Starts
from nlap_torch.find.significance.surprise import Scorer
from nlap_torch.find.standardise import Standardised


@dataclass(frozen=True, kw_only=True)
class SearchSpace:
    """A problem in one direction. Signs and transforms are applied, so that the block is high.

    Attributes:
        direction: What such a block is in the input.
        starts: Ranks the vertices.
        objective: The entries that a block sums.
        scorer: Gives a block its surprise.
        size_rule: Chooses a block's size.
        tabu_candidates: How many vertices a tabu search may consider.
        stops_when_sure: Whether a block that is beyond doubt ends the search for a heavier one.
    """

    direction: Direction
    starts: Starts
    objective: Standardised
    scorer: Scorer
    size_rule: SizeRule
    tabu_candidates: int
    stops_when_sure: bool

    def candidate(self, stages: list[Stage]) -> Candidate:
        """The block of the last stage, with its surprise."""
        return Candidate(stages, self.direction, self.scorer(stages[-1].block))

    def is_good_enough(self, block: np.ndarray) -> bool:
        return self.stops_when_sure and (self.scorer(block) or 0) > BEYOND_DOUBT
