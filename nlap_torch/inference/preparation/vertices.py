"""A real matrix whose vertices differ in level or in spread, as countries do in trade."""

from typing import NamedTuple

import numpy as np

from nlap_torch.inference.preparation.levels import Levels, needs_logarithms
from nlap_torch.inference.preparation.lines import (
    Line,
    some_levels_differ,
    thinned,
    varying_lines,
)
from nlap_torch.inference.preparation.normalise import BOTH_CENTRED
from nlap_torch.inference.preparation.tables import needs_ranks, prepare_ranks, prepare_values
from nlap_torch.inference.preparation.transforms import clipping

# A smaller matrix has too few entries in a row to tell a vertex's level from a block.
_FEWEST_VERTICES = 12
# To bound the time, a median is that of about so many entries.
_ENTRIES_FOR_MEDIAN = 100_000


class EvenedMatrix(NamedTuple):
    """A matrix's `scores`, which are alike if there is no block, and its `levels` as given."""

    scores: np.ndarray
    levels: Levels


def vertices_differ(matrix: np.ndarray) -> bool:
    """Whether their entries differ more than shuffled entries would, apart from any block."""
    if len(matrix) < _FEWEST_VERTICES:
        return False
    if len(varying_vertices(matrix)) < len(matrix):
        return True
    cells = _as_table(matrix)
    if _levels_differ_in_both_halves(cells):
        return True
    cells -= _median(cells)
    return _levels_differ_in_both_halves(np.abs(cells, out=cells))


def levels_may_differ(matrix: np.ndarray) -> bool:
    """A keener test of the levels alone, which a strong block passes too."""
    return len(matrix) >= _FEWEST_VERTICES and some_levels_differ(_as_table(matrix), Line.ROW)


def _levels_differ_in_both_halves(cells: np.ndarray) -> bool:
    """Towards the lower half of the vertices, and towards the upper. A block is in only one."""
    middle = _median(cells)
    heights = np.count_nonzero(cells > middle, 1) - np.count_nonzero(cells < middle, 1)
    halves = np.array_split(np.argsort(heights), 2)
    return all(some_levels_differ(cells[:, half], Line.ROW) for half in halves)


def _median(cells: np.ndarray) -> float:
    return float(np.nanmedian(thinned(cells, max(_ENTRIES_FOR_MEDIAN // len(cells), 1))))


def varying_vertices(matrix: np.ndarray) -> np.ndarray:
    """All but those whose entries are all equal, unless those are a block's plain background."""
    varying = varying_lines(_as_table(matrix)).rows
    if len(varying) == len(matrix):
        return varying
    among_them = _as_table(matrix[np.ix_(varying, varying)])
    are_a_block = 2 * len(varying) <= len(matrix) or np.nanmin(among_them) == np.nanmax(among_them)
    return np.arange(len(matrix)) if are_a_block else varying


def evened(matrix: np.ndarray, rng: np.random.Generator) -> EvenedMatrix:
    """It is prepared as a table would be, and made symmetric again."""
    cells = _as_table(matrix)
    if needs_ranks(cells):
        table = prepare_ranks(cells, rng)
    else:
        table = prepare_values(cells, rng, normalise=True)
    scores = np.zeros(matrix.shape)
    # Centring spreads an outlier over its row and column, so they are centred again without it.
    clipped = clipping(table.cells[~np.isnan(table.cells)]).for_ranking
    scores[np.ix_(*table.kept)] = clipped(table.cells)
    return EvenedMatrix(centred(scores), Levels.of(cells, BOTH_CENTRED, needs_logarithms(cells)))


def centred(matrix: np.ndarray) -> np.ndarray:
    """Symmetric, with a diagonal of zeros, and with mean 0 in every row."""
    cells = np.nan_to_num(BOTH_CENTRED(_as_table(matrix)))
    return (cells + cells.T) / 2


def _as_table(matrix: np.ndarray) -> np.ndarray:
    """A copy in which the diagonal is missing."""
    cells = matrix.astype(float)
    np.fill_diagonal(cells, np.nan)
    return cells
