"""Tables to which no offsets are fitted, since their residuals could pass the check of the fit.

Censoring hides levels, a spike spoils a single row, and standard scores have skewed residuals.
"""

import math

import numpy as np

from nlap_torch.find.preparation.lines import (
    NORMAL_MAD,
    Axis,
    agreement,
    column_quantiles,
    levels_differ,
    ranks_in_columns,
    row_means,
    some_levels_differ,
    spread_of,
)
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.preparation.piles import Censoring

# Agreement on the levels, and gaps that follow them, count from so many standard errors on.
_PLAIN_FROM = 2
# This much agreement is enough however few the lines are.
_AMPLE_AGREEMENT = 0.15
# Rounding may leave the means and the variances of standard scores so far apart.
_STANDARD_WITHIN = 0.05
# However short the lines are, a spike is so many robust standard deviations out.
_LEAST_SPIKE = 40
# A larger share of a long line is that line's own law.
_MOST_SPIKES = 0.1


def is_unfit_for_offsets(values: np.ndarray, cells: np.ndarray, centred: frozenset[Axis]) -> bool:
    """The `cells` are the `values` or their logarithms, whose `centred` lines differ in level."""
    short = Axis.shortest(values.shape)
    if _low_lines_have_more_gaps(short.as_rows(values)):
        return True
    if any(_are_standard_scores(line.crossing.as_rows(values)) for line in centred):
        return True
    piles = Censoring.of(values)
    if piles.cells.any():
        # If the short lines are alike, each long line may have any law.
        return short in centred or _differ_beside_piles(values, piles, short)
    return bool(centred) and _has_a_spike(cells, centred)


def _low_lines_have_more_gaps(rows: np.ndarray) -> bool:
    """They do if values under a limit of detection were left empty, which is a floor too."""
    missing = np.isnan(rows)
    gaps = missing.sum(1)
    if np.ptp(gaps) == 0:
        return False
    levels = row_means(ranks_in_columns(rows))
    if np.ptp(levels) == 0:
        return False
    correlation = np.corrcoef(gaps, levels)[0, 1]
    # A block has fewer gaps too, but only its own columns agree on which rows are high.
    follow = correlation < -_PLAIN_FROM / math.sqrt(len(rows))
    return bool(follow and agreement(rows, Axis.ROW) > 0)


def _differ_beside_piles(values: np.ndarray, piles: Censoring, line: Axis) -> bool:
    """Censored cells hide levels. And lines that are scaled to one sum still differ in zeros."""
    bar = min(_PLAIN_FROM / math.sqrt(len(line.as_rows(values))), _AMPLE_AGREEMENT)
    if some_levels_differ(values, line) and agreement(values, line) > bar:
        return True
    signs = np.where(np.isnan(values), np.nan, piles.signs)
    return levels_differ(Normaliser().centring(line.crossing)(signs), line)


def _are_standard_scores(rows: np.ndarray) -> bool:
    return abs(np.nanmean(rows)) < _STANDARD_WITHIN * spread_of(rows) and have_equal_moments(rows)


def have_equal_moments(rows: np.ndarray) -> bool:
    """Whether all have one mean and one variance, as standard scores and rankings have."""
    rows = (rows - np.nanmean(rows)) / spread_of(rows)
    return bool(max(np.ptp(row_means(rows)), np.ptp(row_means(rows**2))) < _STANDARD_WITHIN)


def _has_a_spike(cells: np.ndarray, centred: frozenset[Axis]) -> bool:
    """A lone cell so far out that it moves a line's offset by two standard deviations."""
    residuals = cells - column_quantiles(cells, 0.5)
    residuals -= column_quantiles(residuals.T, 0.5)[:, None]
    distances = np.abs(residuals, out=residuals)
    for line in Axis:
        columns = line.crossing.as_rows(distances)
        spreads = column_quantiles(columns, 0.5)
        columns /= np.fmax(spreads, np.nanmedian(spreads) or np.inf)
    length = min(cells.shape[line.axis] for line in centred)
    deviations = Axis.shortest(cells.shape).as_rows(distances) * NORMAL_MAD
    is_far = deviations > max(2 * length, _LEAST_SPIKE)
    is_lone = is_far & (is_far.sum(1, keepdims=True) == 1)
    return bool(is_lone[:, is_far.mean(0) <= _MOST_SPIKES].any())
