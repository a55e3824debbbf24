"""When the entries of a matrix, square or not, are the edges of a graph."""

import numpy as np

WEIGHED_BY_ENTRIES = "the entries"
NOTE_ON_SIGNS = "some entries are negative, so the values are used as weights"
# If fewer than this share of the entries are not zero, a zero is read as "no edge".
MOSTLY_ZERO_BELOW = 0.5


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
