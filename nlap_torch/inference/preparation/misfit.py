"""Whether a table's rows and columns differ in a way that no offsets and scales can remove."""

import numpy as np
from scipy.stats import rankdata

from nlap_torch.inference.preparation.levels import logarithms, needs_logarithms
from nlap_torch.inference.preparation.lines import Line
from nlap_torch.inference.preparation.normalise import Normaliser
from nlap_torch.inference.preparation.piles import Piles

# Ranking takes both kinds of line to differ. That costs a block little if they have so many cells.
_LONG_FROM = 20
# An interaction is plain from so many standard errors on.
_PLAIN_FROM = 3


def offsets_misfit(values: np.ndarray) -> bool:
    """They do at a floor or a ceiling, and on a scale that is bent, as square roots are."""
    cells = logarithms(values) if needs_logarithms(values) else values
    normaliser = Normaliser().extended_for(cells)
    alike = [line for line in Line if line not in normaliser.centred]
    if not normaliser.centred:
        return False
    if Piles.of(values).cells.any():
        return all(values.shape[line.axis] >= _LONG_FROM for line in alike)
    if alike:
        return False
    short = Line.shortest(values.shape)
    return _levels_interact(short.as_rows(cells), short.as_rows(normaliser(cells)))


def _levels_interact(values: np.ndarray, residuals: np.ndarray) -> bool:
    """Tukey's test for non-additivity, by ranks, in both the lower and the upper half of the rows.

    A block raises its rows and its columns, and so could pass the test in one half.
    """
    halves = np.array_split(np.argsort(np.nanmean(values, 1)), 2)
    column_ranks = rankdata(np.nanmean(values, 0))
    return all(abs(_interaction(residuals[half], column_ranks)) > _PLAIN_FROM for half in halves)


def _interaction(residuals: np.ndarray, column_ranks: np.ndarray) -> float:
    """Standard normal if the levels add. The rows come in order of level."""
    row_ranks = np.arange(len(residuals))
    pattern = np.outer(row_ranks - row_ranks.mean(), column_ranks - column_ranks.mean())
    products = pattern * Normaliser().centring(Line.COLUMN)(residuals)
    return float(np.nansum(products) / (np.sqrt(np.nansum(products**2)) or 1))
