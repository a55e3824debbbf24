"""How steeply each row follows the columns' levels. If levels add, every row does so alike."""

import math

import numpy as np

from nlap_torch.find.preparation.lines import most_differ, row_means, spread_of

# As for levels, a block on up to a third of the rows can spread their scores about so far.
_BAR = 2.0
# They differ too if most rows have this correlation with the levels, and this score.
_STRONG_CORRELATION = 0.3
_STRONG_SCORE = 4.0
# The two halves of the columns agree on the slopes from so many standard errors on.
_AGREEING_FROM = 3.0
# So many steps of power iteration lead from the levels to a pattern that has this cosine with them.
_POWER_STEPS = 2
_LEAST_COSINE = 0.85


class Slopes:
    """The regressions of rows on their columns' levels.

    Attributes:
        values: Each row's slope, in an arbitrary unit.
    """

    def __init__(self, rows: np.ndarray, levels: np.ndarray) -> None:
        self._rows = rows / spread_of(np.nan_to_num(rows))
        self._rows -= row_means(self._rows)[:, None]
        self._levels = _unit(levels - levels.mean())
        known = np.nan_to_num(self._rows)
        self.values = known @ self._levels
        freedoms = (~np.isnan(rows)).sum(1) - 1
        spreads = np.sqrt(np.square(known).sum(1) / freedoms.clip(1))
        self._scores = self.values / np.where(spreads > 0, spreads, 1)  # Standard normal by chance.

    @property
    def differ(self) -> bool:
        """Whether most lie further apart than chance explains, or than a block does."""
        strong = max(_STRONG_SCORE, _STRONG_CORRELATION * math.sqrt(len(self._levels)))
        most_are_strong = np.median(np.abs(self._scores)) > strong
        return bool(most_are_strong or most_differ(self._scores, _BAR)) and self._halves_agree()

    def _halves_agree(self) -> bool:
        """A block makes levels too, and slopes on them, but only in one half of the columns."""
        halves = np.array_split(np.argsort(self._levels), 2)
        lower, upper = (Slopes(self._rows[:, half], self._levels[half])._scores for half in halves)
        deviation = max(np.linalg.norm(lower), np.linalg.norm(upper))
        return bool(lower @ upper > _AGREEING_FROM * deviation)

    @property
    def are_due_to_levels(self) -> bool:
        """A large block gives its rows slopes too, but what those rows share is its own pattern."""
        rows = np.nan_to_num(self._rows)
        pattern = self._levels
        for _ in range(_POWER_STEPS):
            pattern = _unit(rows @ pattern @ rows)
        return bool(pattern @ self._levels > _LEAST_COSINE)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)
