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


def unequal_slopes(rows: np.ndarray, levels: np.ndarray) -> np.ndarray | None:
    """Each row's slope, in any unit. None unless they differ beyond chance, and beyond a block."""
    rows = rows / spread_of(np.nan_to_num(rows))
    rows -= row_means(rows)[:, None]
    levels = _unit(levels - levels.mean())
    scores = _scores(rows, levels)
    strong = max(_STRONG_SCORE, _STRONG_CORRELATION * math.sqrt(len(levels)))
    differ = np.median(np.abs(scores)) > strong or most_differ(scores, _BAR)
    if differ and _halves_agree(rows, levels) and _are_due_to_levels(np.nan_to_num(rows), levels):
        return np.nan_to_num(rows) @ levels
    return None


def _scores(rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The slopes in standard errors, which are standard normal by chance."""
    known = np.nan_to_num(rows - row_means(rows)[:, None])
    freedoms = (~np.isnan(rows)).sum(1) - 1
    spreads = np.sqrt(np.square(known).sum(1) / freedoms.clip(1))
    return known @ _unit(levels - levels.mean()) / np.where(spreads > 0, spreads, 1)


def _halves_agree(rows: np.ndarray, levels: np.ndarray) -> bool:
    """A block makes levels too, and slopes on them, but only in one half of the columns."""
    halves = np.array_split(np.argsort(levels), 2)
    lower, upper = (_scores(rows[:, half], levels[half]) for half in halves)
    deviation = max(np.linalg.norm(lower), np.linalg.norm(upper))
    return bool(lower @ upper > _AGREEING_FROM * deviation)


def _are_due_to_levels(rows: np.ndarray, levels: np.ndarray) -> bool:
    """A large block gives its rows slopes too, but what those rows share is its own pattern."""
    pattern = levels
    for _ in range(_POWER_STEPS):
        pattern = _unit(rows @ pattern @ rows)
    return bool(pattern @ levels > _LEAST_COSINE)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)
