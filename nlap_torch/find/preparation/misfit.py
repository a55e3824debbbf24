"""Whether a table's rows and columns differ in a way that no offsets and scales can remove."""

import math

import numpy as np
from scipy.stats import rankdata

from nlap_torch.find.preparation.levels import logarithms, needs_logarithms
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
from nlap_torch.find.preparation.slopes import Slopes

# An interaction is plain from so many standard errors on.
_PLAIN_FROM = 3
# Beside a floor, lines are taken to differ if their agreement is so many standard errors above 0.
_AGREEING_FROM = 2
# This much agreement is enough however few the lines are.
_AMPLE_AGREEMENT = 0.15
# Gaps follow the levels from so many standard errors on.
_GAPS_FOLLOW_FROM = 2
# Rounding may leave the means and the variances of standardised lines so far apart.
_STANDARD_WITHIN = 0.05
# However short the lines are, a spike is so many robust standard deviations out.
_LEAST_SPIKE = 40
# A larger share of a long line is that line's own law.
_MOST_SPIKES = 0.1


def is_beyond_offsets(values: np.ndarray) -> bool:
    """Whether the lines differ, and there is a floor, a ceiling, a bend or a wild cell.

    A floor shows as a pile of tied cells, or as gaps in the low lines.
    """
    short = Axis.shortest(values.shape)
    if _low_lines_have_more_gaps(short.as_rows(values)):
        return True
    cells = logarithms(values) if needs_logarithms(values) else values
    normaliser = Normaliser().extended_for(cells)
    # Once each row is divided by its own spread, the columns' levels weigh more in quiet rows.
    if any(_are_standardised(line.crossing.as_rows(values)) for line in normaliser.centred):
        return True
    piles = Censoring.of(values)
    if piles.cells.any():
        # If the short lines are alike, each long line may have any law.
        return short in normaliser.centred or _differ_beside_piles(values, piles, short)
    if not normaliser.centred:
        return False
    return _offsets_fail(cells, normaliser) or _has_a_spike(cells, normaliser)


def levels_may_act_unequally(values: np.ndarray, cells: np.ndarray, normaliser: Normaliser) -> bool:
    """The first sign of that in the `cells` that have been made from some `values`."""
    for line in normaliser.centred:
        levels = rankdata(row_means(line.as_rows(values)))
        if Slopes(line.crossing.as_rows(cells), levels).may_differ:
            return True
    return _levels_interact(values, cells, normaliser)


def _are_standardised(rows: np.ndarray) -> bool:
    if np.nanmax(np.abs(rows)) > math.sqrt(rows.shape[1]):  # No standard score is so large.
        return False
    variances = row_means(rows**2)
    are_centred = np.abs(row_means(rows)).max() < _STANDARD_WITHIN
    return bool(are_centred and np.ptp(variances) < _STANDARD_WITHIN * variances.mean())


def _offsets_fail(cells: np.ndarray, normaliser: Normaliser) -> bool:
    """Whether what they leave still depends on the levels."""
    residuals, scales = normaliser.with_scales(cells)
    fitted = cells - residuals * scales
    for line in normaliser.centred:
        levels = rankdata(row_means(line.as_rows(fitted)))
        if Slopes(line.crossing.as_rows(residuals), levels).differ:
            return True
    return _levels_interact(cells, residuals, normaliser)


def _has_a_spike(cells: np.ndarray, normaliser: Normaliser) -> bool:
    """A lone cell so far out that it moves a line's offset by two standard deviations."""
    residuals = cells - column_quantiles(cells, 0.5)
    residuals -= column_quantiles(residuals.T, 0.5)[:, None]
    distances = np.abs(residuals, out=residuals)
    for line in Axis:
        columns = line.crossing.as_rows(distances)
        spreads = column_quantiles(columns, 0.5)
        columns /= np.fmax(spreads, np.nanmedian(spreads) or np.inf)
    length = min(cells.shape[line.axis] for line in normaliser.centred)
    deviations = Axis.shortest(cells.shape).as_rows(distances) * NORMAL_MAD
    is_far = deviations > max(2 * length, _LEAST_SPIKE)
    is_lone = is_far & (is_far.sum(1, keepdims=True) == 1)
    return bool(is_lone[:, is_far.mean(0) <= _MOST_SPIKES].any())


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
    follow = correlation < -_GAPS_FOLLOW_FROM / math.sqrt(len(rows))
    return bool(follow and agreement(rows, Axis.ROW) > 0)


def _differ_beside_piles(values: np.ndarray, piles: Censoring, line: Axis) -> bool:
    """Censored cells hide levels. And lines that are scaled to one sum still differ in zeros."""
    bar = min(_AGREEING_FROM / math.sqrt(len(line.as_rows(values))), _AMPLE_AGREEMENT)
    if some_levels_differ(values, line) and agreement(values, line) > bar:
        return True
    signs = np.where(np.isnan(values), np.nan, piles.signs)
    return levels_differ(Normaliser().centring(line.crossing)(signs), line)


def _levels_interact(values: np.ndarray, residuals: np.ndarray, normaliser: Normaliser) -> bool:
    """Tukey's test for non-additivity, by ranks, in both the lower and the upper half of the rows.

    A block raises its rows and its columns, and so could pass the test in one half.
    """
    if normaliser.centred != set(Axis):
        return False
    values, residuals = map(Axis.shortest(values.shape).as_rows, (values, residuals))
    residuals = residuals / spread_of(residuals)
    halves = np.array_split(np.argsort(row_means(values)), 2)
    column_ranks = rankdata(row_means(values.T))
    return all(abs(_interaction(residuals[half], column_ranks)) > _PLAIN_FROM for half in halves)


def _interaction(residuals: np.ndarray, column_ranks: np.ndarray) -> float:
    """Standard normal if the levels add. The rows come in order of level."""
    row_ranks = np.arange(len(residuals))
    pattern = np.outer(row_ranks - row_ranks.mean(), column_ranks - column_ranks.mean())
    products = pattern * Normaliser().centring(Axis.COLUMN)(residuals)
    return float(np.nansum(products) / (np.sqrt(np.nansum(products**2)) or 1))
