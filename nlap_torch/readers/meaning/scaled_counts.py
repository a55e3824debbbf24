"""Recognise counts that were scaled by row or by column, as counts per million are.

A count of 1 is common in every line. Once scaled, it is another value in each.
"""

import numpy as np
from scipy import sparse

NOTE_ON_SCALED_COUNTS = (
    "these look like scaled counts, whose scaling alone can make a block with a tiny p. "
    "Give the raw counts for a p-value to rely on"
)
# So many lines are looked at, and so many cells of each.
_MOST_LINES = 40
_MOST_CELLS = 20_000
_FEWEST_LINES = 6
# A line's least value stands for a count of 1 if it is there so many times.
_FEWEST_TIES = 3


def look_like_scaled_counts(values: np.ndarray | sparse.csr_array) -> bool:
    return _lines_are_scaled(values) or _lines_are_scaled(values.T)


def _lines_are_scaled(values: np.ndarray | sparse.sparray) -> bool:
    """Whether most rows repeat their least value above the floor, and have one of their own."""
    step = max(values.shape[0] // _MOST_LINES, 1)
    sample = values[::step, :_MOST_CELLS]
    rows = sample if isinstance(sample, np.ndarray) else sample.toarray()
    floor = np.fmin.reduce(rows, axis=None)
    above = np.where(rows > floor, rows, np.inf)
    least = above.min(axis=1)
    ties = (rows == least[:, None]).sum(axis=1)
    is_of_one = (ties >= _FEWEST_TIES) & (rows == floor).any(axis=1)
    return len(np.unique(least[is_of_one])) >= max(_FEWEST_LINES, len(rows) / 2)
