"""A real matrix whose vertices differ in level or in spread, as countries do in trade."""

from typing import NamedTuple

import numpy as np
from scipy.stats import pearsonr

from nlap_torch.find.preparation.levels import Levels, needs_logarithms
from nlap_torch.find.preparation.lines import (
    Axis,
    coarse_ranks,
    some_levels_differ,
    thinned,
    varying_lines,
)
from nlap_torch.find.preparation.normalise import BOTH_CENTRED
from nlap_torch.find.preparation.tables import prepare_as_needed
from nlap_torch.find.preparation.transforms import clipping
from nlap_torch.find.weights import SymmetricWeights

# A smaller matrix has too few entries in a row to tell a vertex's level from a block.
_FEWEST_VERTICES = 12
# This share of the vertices are the lightest, and as many the heaviest.
_EXTREME_SHARE = 0.25
# This share are at the far end from those. A block may cover all the others.
_FAR_END_SHARE = 0.35
# The levels of the tests that must both find levels, and of those of which one is enough.
_BOTH_BELOW = 0.01
_EITHER_BELOW = 0.002
# The level of the test for the first sign of levels.
_FIRST_SIGN_BELOW = 0.05
# The constant rows' value is a background if the other rows have it in this share of their entries.
_BACKGROUND_FROM = 0.25
# To bound the time, a median is that of about so many entries.
_ENTRIES_FOR_MEDIAN = 100_000


class EvenedMatrix(NamedTuple):
    """A matrix's `scores`, which are alike if there is no block, and its `levels` as given."""

    scores: np.ndarray
    levels: Levels


def vertices_differ(matrix: np.ndarray) -> bool:
    """Whether some are heavier or more spread towards all others, as no blocks would make them.

    A block on over 65% of them passes for levels, and so do a few in a hundred smaller ones.
    """
    if len(matrix) < _FEWEST_VERTICES:
        return False
    cells = _as_table(matrix)
    if _have_levels(cells):
        return True
    cells -= _median(cells)
    return _have_levels(np.abs(cells, out=cells))


def levels_may_differ(matrix: np.ndarray) -> bool:
    """A keener test of the levels alone, which a strong block passes too."""
    if len(matrix) < _FEWEST_VERTICES:
        return False
    return some_levels_differ(_as_table(matrix), Axis.ROW, _FIRST_SIGN_BELOW)


def _have_levels(cells: np.ndarray) -> bool:
    """A heavy vertex is heavy towards the lightest vertices too, and a block's member is not.

    A low block is told in the same way, by the heaviest vertices.
    """
    ranks = coarse_ranks(cells, known=~np.isnan(cells))
    mean_rank = ranks.sum() / (ranks.size - len(ranks))
    np.fill_diagonal(ranks, round(mean_rank))
    lightest_first = np.argsort(ranks.sum(1), kind="stable")
    extreme = round(_EXTREME_SHARE * len(cells))
    far_end = round(_FAR_END_SHARE * len(cells))
    of_all = []
    of_far_end = []
    for order in (lightest_first, lightest_first[::-1]):
        of_all.append(_chance_of_agreement(ranks, order[:extreme]))
        of_far_end.append(_chance_of_agreement(ranks[order[-far_end:]], order[:extreme]))
    # A few hubs show in only one of the two, but at its far end, which no block reaches.
    return max(of_all) < _BOTH_BELOW or min(of_far_end) < _EITHER_BELOW


def _chance_of_agreement(rows: np.ndarray, extreme: np.ndarray) -> float:
    """That the rows' sums towards these vertices would rise so with those towards the others."""
    towards_extreme = rows[:, extreme].sum(1)
    towards_others = rows.sum(1) - towards_extreme
    if np.ptp(towards_extreme) == 0 or np.ptp(towards_others) == 0:
        return 1.0
    return float(pearsonr(towards_extreme, towards_others, alternative="greater").pvalue)


def _median(cells: np.ndarray) -> float:
    return float(np.nanmedian(thinned(cells, max(_ENTRIES_FOR_MEDIAN // len(cells), 1))))


def varying_vertices(matrix: np.ndarray) -> np.ndarray:
    """All but those whose entries are all equal, unless they are a plain background."""
    everything = np.arange(len(matrix))
    cells = _as_table(matrix)
    varying = varying_lines(cells).rows
    if len(varying) == len(matrix) or len(varying) < max(len(matrix) / 2, _FEWEST_VERTICES):
        return everything
    among_them = SymmetricWeights(matrix[np.ix_(varying, varying)]).entries()
    constant = np.nanmax(np.delete(cells, varying, axis=0))
    is_background = np.ptp(among_them) == 0 or np.mean(among_them == constant) > _BACKGROUND_FROM
    return everything if is_background else varying


def even_out(matrix: np.ndarray, rng: np.random.Generator) -> EvenedMatrix:
    """It is prepared as a table would be, and made symmetric again."""
    cells = _as_table(matrix)
    table = prepare_as_needed(cells, rng)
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
