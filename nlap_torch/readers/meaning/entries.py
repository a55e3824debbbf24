"""When the entries of a matrix, square or not, are the edges of a graph, or are counts."""

import numpy as np

WEIGHED_BY_ENTRIES = "the entries"
NOTE_ON_SIGNS = "some entries are negative, so the values are used as weights"
# If fewer than this share of the entries are not zero, a zero is read as "no edge".
MOSTLY_ZERO_BELOW = 0.5
# Larger whole numbers are times, sums of money or the like.
_LARGEST_COUNT = 2**31
# The share of the entries that makes a pile.
_PILED_UP_FROM = 0.05


def look_like_a_graph(values: np.ndarray, possible: int) -> bool:
    """Whether none is negative, and either most are zero or there is one value besides zero.

    Args:
        values: Finite entries, in any shape.
        possible: How many of them could be edges.
    """
    if values.min() < 0:
        return False
    nonzero = np.count_nonzero(values)
    if nonzero < MOSTLY_ZERO_BELOW * possible:
        return True
    return bool(np.count_nonzero(values == values.max()) == nonzero)


def are_counts(values: np.ndarray) -> bool:
    """Whether these finite entries are whole numbers from 0 up, and say more than 0 and 1 do."""
    if not len(values) or values.min() < 0 or values.max() > _LARGEST_COUNT:
        return False
    has_two_values = ((values > 0) & (values < values.max())).any()
    return bool(has_two_values and (values == np.rint(values)).all())


def pile_up_at_an_end(values: np.ndarray) -> bool:
    """Whether many are at their highest, or at a lowest that is not zero.

    Grades do that, and so do measurements that were cut off at a floor. Counts do not.
    """
    ends = [end for end in (values.min(), values.max()) if end]
    return any((values == end).mean() >= _PILED_UP_FROM for end in ends)
