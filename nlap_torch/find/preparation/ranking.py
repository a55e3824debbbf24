"""Normal scores of a table's cells, each ranked in its column among the rows of its stratum.

In a wide table, rows and columns change places.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from nlap_torch.find.blocks import Members
from nlap_torch.find.preparation.levels import logarithms
from nlap_torch.find.preparation.lines import (
    Axis,
    column_quantiles,
    ranks_in_columns,
    row_means,
    spread_of,
    spreads_differ,
)
from nlap_torch.find.preparation.normalise import BOTH_CENTRED
from nlap_torch.find.preparation.piles import Censoring
from nlap_torch.find.preparation.slopes import unequal_slopes
from nlap_torch.find.preparation.strata import Ordinary, strata_of

# The mean square of slopes that are chance is 1. From this on, they are removed.
_TRENDS_MATTER_FROM = 1.5
# A cell is an outlier beyond so many standard deviations. Its score rises by as many more, at most.
_OUTLIER_FROM = 4.0
# This share of a normal law is within one standard deviation of its middle.
_WITHIN_ONE_DEVIATION = 0.6827
# However many cells are tied, a column is taken to have this share of the table's spread.
_LEAST_RELATIVE_SPREAD = 0.1


class _Trend(NamedTuple):
    """Each column's regression on a `covariate` of the rows, which has mean 0 and length 1.

    The `slopes` are standard normal if the scores do not depend on it.
    """

    covariate: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, along: np.ndarray) -> "_Trend":
        centred = along - along.mean()
        covariate = centred / (np.linalg.norm(centred) or 1)
        return cls(covariate, covariate @ np.nan_to_num(scores - row_means(scores)[:, None]))

    @property
    def fitted(self) -> np.ndarray:
        return np.outer(self.covariate, self.slopes)


def scores_in_strata(
    values: np.ndarray, rng: np.random.Generator, apart_from: Members | None = None
) -> np.ndarray:
    """About standard normal if there is no block, and NaN where a value is missing.

    Args:
        values: The table as it was given.
        rng: Breaks the ties.
        apart_from: A block. Its columns then have no say in which rows are alike, and its rows are
            ranked among the others without moving their ranks.
    """
    ordinary = Ordinary.outside(apart_from, values.shape)
    if Axis.shortest(values.shape) is Axis.ROW:
        return _scores_of_tall(values, ordinary, rng)
    return _scores_of_tall(values.T, ordinary.transposed, rng).T


def scores_within_lines(values: np.ndarray, line: Axis, rng: np.random.Generator) -> np.ndarray:
    """The same with one stratum, for a table in which only this kind of line differs."""
    columns = line.crossing.as_rows(values)
    unpiled = np.where(Censoring.of(columns).cells, np.nan, columns)
    scores = _normal_scores(columns, np.ones(len(columns), bool), rng)
    return line.crossing.as_rows(scores + _excesses(_in_deviations(unpiled)))


def _scores_of_tall(values: np.ndarray, ordinary: Ordinary, rng: np.random.Generator) -> np.ndarray:
    piles = Censoring.of(values)
    strata = strata_of(values, piles.signs, ordinary)
    ranked = _to_be_ranked(values, piles, ordinary, rng)
    scores = np.empty(values.shape)
    for rows in strata:
        scores[rows] = _normal_scores(ranked[rows], ordinary.rows[rows], rng)
    if ordinary.is_everything:
        _remove_trends(scores, strata)
        _remove_slopes(scores, strata, row_means(ranks_in_columns(values.T)))

    unpiled = _on_additive_scale(np.where(piles.cells, np.nan, values))
    residuals = _in_deviations(BOTH_CENTRED(unpiled))
    for rows in strata:
        scores[rows] += _excesses(residuals[rows])
    return _from_own_level(scores, ordinary)


def _to_be_ranked(
    values: np.ndarray, piles: Censoring, ordinary: Ordinary, rng: np.random.Generator
) -> np.ndarray:
    """Residuals, since the rows of a stratum still differ a little in level. Censored are ±∞.

    They are those of each column's normal scores, so neither its scale nor an outlier matters.
    """
    unpiled = np.where(piles.cells, np.nan, _normal_scores(values, ordinary.rows, rng))
    residuals = _from_own_level(BOTH_CENTRED.scaling(Axis.COLUMN)(unpiled), ordinary)
    return np.select([piles.floor, piles.ceiling], [-np.inf, np.inf], default=residuals)


def _on_additive_scale(values: np.ndarray) -> np.ndarray:
    """The values or their logarithms, whichever offsets fit better, by Box and Cox's comparison."""
    known = values[~np.isnan(values)]
    if not known.any() or known.min() < 0:
        return values
    logged = logarithms(values)
    geometric_mean = np.exp(np.nanmean(logged))
    fit_better = spread_of(BOTH_CENTRED(logged)) * geometric_mean < spread_of(BOTH_CENTRED(values))
    return logged if fit_better else values


def _from_own_level(cells: np.ndarray, ordinary: Ordinary) -> np.ndarray:
    """If there is a known block, each row is measured from its mean outside that."""
    if ordinary.is_everything:
        return cells
    return cells - row_means(cells[:, ordinary.columns])[:, None]


def _normal_scores(keys: np.ndarray, ordinary: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of each cell's rank among the `ordinary` rows of its column.

    Ties are broken at random, and a score is drawn within its rank's step.
    """
    known = ~np.isnan(keys)
    counted = known & ordinary[:, None]
    order = np.lexsort((rng.random(keys.shape), keys), axis=0)
    counted_in_order = np.take_along_axis(counted, order, 0)
    below = np.take_along_axis(counted_in_order.cumsum(0), order.argsort(0), 0) - counted
    others = counted.sum(0) - counted
    ranks = (below + rng.random(keys.shape)) / (others + 1)
    return np.where(known, ndtri(ranks), np.nan)


def _remove_trends(scores: np.ndarray, strata: list[np.ndarray]) -> None:
    """In place. Each removal takes some of a block too, so it is made only where it is needed."""
    # With little noise, the higher rows of a stratum leave the floor where the others do not.
    trends = [_Trend.of(scores[rows], along=np.arange(len(rows))) for rows in strata]
    if np.mean([trend.slopes**2 for trend in trends]) > _TRENDS_MATTER_FROM:
        for rows, trend in zip(strata, trends, strict=True):
            scores[rows] -= trend.fitted

    # So does a noisy row, beside a quiet one of the same level.
    if spreads_differ(BOTH_CENTRED(scores), Axis.ROW):
        for rows in strata:
            distances = np.abs(scores[rows] - row_means(scores[rows])[:, None])
            noise = np.nan_to_num(column_quantiles(distances.T, 0.5))
            scores[rows] -= _Trend.of(scores[rows], along=rankdata(noise)).fitted


def _remove_slopes(scores: np.ndarray, strata: list[np.ndarray], levels: np.ndarray) -> None:
    """In place, if rows of like level follow the columns' `levels` unequally."""
    slopes = unequal_slopes(BOTH_CENTRED(scores), levels)
    if slopes is not None:
        for rows in strata:
            scores[rows] -= _Trend.of(scores[rows], along=slopes[rows]).fitted


def _in_deviations(residuals: np.ndarray) -> np.ndarray:
    """Over each column's standard deviation, as estimated without its outliers."""
    if np.isnan(residuals).all():
        return residuals
    distances = np.abs(residuals - column_quantiles(residuals, 0.5))
    spreads = column_quantiles(distances, _WITHIN_ONE_DEVIATION)
    return residuals / np.fmax(spreads, _LEAST_RELATIVE_SPREAD * spread_of(residuals))


def _excesses(residuals: np.ndarray) -> np.ndarray:
    """How far a stratum's outliers are out, and 0 for its other cells.

    A rank does not tell that, and without it a small block could not be sure, however strong.
    """
    offsets = residuals - column_quantiles(residuals, 0.5)
    spread = column_quantiles(np.abs(offsets).reshape(-1, 1), _WITHIN_ONE_DEVIATION)
    deviations = np.nan_to_num(offsets / np.fmax(spread, 1))
    return np.sign(deviations) * (np.abs(deviations) - _OUTLIER_FROM).clip(0, _OUTLIER_FROM)
