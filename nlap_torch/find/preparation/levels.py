"""The levels of a table's rows and columns, and whether they add or multiply."""

from typing import NamedTuple

import numpy as np

from nlap_torch.find.preparation.lines import Axis, thinned
from nlap_torch.find.preparation.normalise import BOTH_CENTRED, Normaliser

# Values are skewed if the 95th percentile is so many times as far from the median as the 5th.
_SKEWED_FROM = 2
# To bound the time, so many cells give those percentiles.
_CELLS_FOR_SKEW = 100_000
# One fit is plainly better than another if it takes so many cells' worth of variance away.
_BETTER_FIT = 20
# A smaller sum of squares is rounding, for values up to 1.
_EXACT_FIT = 1e-20
# With so many zeros to a positive value, this quantile of those is added before the logarithm.
_MANY_ZEROS = 0.02
_PSEUDOCOUNT_QUANTILE = 0.05


class Levels(NamedTuple):
    """What a cell is expected to be, in the user's units: its row's part `combined` with its
    column's.
    """

    rows: np.ndarray
    columns: np.ndarray
    combined: np.ufunc

    @classmethod
    def of(cls, values: np.ndarray, normaliser: Normaliser, multiply: bool = False) -> "Levels":
        """Each centred line has its own mean, and the others have the table's."""
        known = ~np.isnan(values)
        overall = values.mean(where=known)

        def means(line: Axis) -> np.ndarray:
            if line not in normaliser.centred:
                return np.full(len(line.as_rows(values)), overall)
            return values.sum(line.axis, where=known) / known.sum(line.axis).clip(1)

        if multiply:
            return cls(means(Axis.ROW), means(Axis.COLUMN) / overall, np.multiply)
        return cls(means(Axis.ROW), means(Axis.COLUMN) - overall, np.add)

    def among(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.combined.outer(self.rows[rows], self.columns[columns])


def needs_logarithms(values: np.ndarray) -> bool:
    return _is_positive_and_skewed(values[~np.isnan(values)]) or _levels_multiply(values)


def logarithms(values: np.ndarray) -> np.ndarray:
    """Many zeros get a pseudocount. That bends the low rows, so a few are only raised."""
    positive = values[values > 0]
    if np.count_nonzero(values == 0) >= _MANY_ZEROS * len(positive):
        return np.log(values + np.quantile(positive, _PSEUDOCOUNT_QUANTILE))
    return np.log(values.clip(positive.min() / 2))


def _is_positive_and_skewed(known: np.ndarray) -> bool:
    low, middle, high = np.quantile(thinned(known, _CELLS_FOR_SKEW), (0.05, 0.5, 0.95))
    skewed = high - middle > _SKEWED_FROM * (middle - low)
    return known.min() >= 0 and high > 0 and skewed


def _levels_multiply(values: np.ndarray) -> bool:
    return bool(np.nanmin(values) > 0) and _advantage_of_product(values) > _BETTER_FIT


def _advantage_of_product(values: np.ndarray) -> float:
    """How much better the product of the rows' and the columns' means fits than their sum."""
    values = values / np.nanmax(values)
    every_line = [np.arange(side) for side in values.shape]
    of_sum, of_product = (
        np.nansum((values - Levels.of(values, BOTH_CENTRED, multiply).among(*every_line)) ** 2)
        for multiply in (False, True)
    )
    return float((of_sum - of_product) * values.size / max(min(of_sum, of_product), _EXACT_FIT))
