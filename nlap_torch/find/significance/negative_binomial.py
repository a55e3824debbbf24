"""The null law of a count: negative binomial, with its row's level times its column's as its mean.

The levels are fitted by maximum likelihood. Taken from the sums, the columns' levels would be set
by the few largest rows. A count of mean μ has variance μ + φμ², and φ is the dispersion.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import betainc, gammaln, ndtri

from nlap_torch.jit import kernel

# The dispersion and the levels are fitted in turn so many times.
_ROUNDS = 3
_FIRST_DISPERSION = 0.3
# The least is as good as Poisson's for counts below a million.
_LOG_DISPERSION_BOUNDS = (math.log(1e-8), math.log(30))
# To bound the time, the dispersion is fitted to so many cells.
_CELLS_FOR_DISPERSION = 20_000
# In each round the levels are swept until they move by less than so many standard errors.
_SETTLED_BELOW = 0.15
_MOST_SWEEPS = 8
# No log level moves further in one sweep.
_LONGEST_STEP = 1.5
# A line whose counts say little stays near the others, by a prior of this variance on log levels.
_PRIOR_VARIANCE = 4.0
# Tails are computed for so many cells at a time, to bound the memory.
_CHUNK = 1_000_000
# No tail is taken to be less, which keeps a normal score within about ±8.
_LEAST_TAIL = 1e-15


@dataclass(frozen=True, eq=False)
class Counts:
    """Some cells of a table, as three arrays of one length.

    Attributes:
        rows: Each cell's row.
        columns: Its column.
        values: Its count.
        shape: The table's numbers of rows and of columns.
        without_zeros: Whether these are the cells that are not zero. The law is then of a count
            that is known not to be.
    """

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, ...]
    without_zeros: bool

    def __getitem__(self, part: slice | np.ndarray) -> "Counts":
        return Counts(
            self.rows[part], self.columns[part], self.values[part], self.shape, self.without_zeros
        )


class Steps(NamedTuple):
    """Each count's step of the distribution function: the chance `above` it, and its own `mass`."""

    above: np.ndarray
    mass: np.ndarray

    def mid_ranks(self) -> np.ndarray:
        """The middle of each step, between 0 and 1."""
        return 1 - (self.above + self.mass / 2)

    def normal_scores(self, rng: np.random.Generator) -> np.ndarray:
        """From a point drawn within each step, so that under the law they are standard normal."""
        tails = self.above + self.mass * rng.random(len(self.mass))
        return -ndtri(tails.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))


@dataclass(frozen=True, eq=False)
class NegativeBinomial:
    """A cell's mean is exp(of_rows[i] + of_columns[j]), before any zeros are left out."""

    of_rows: np.ndarray
    of_columns: np.ndarray
    dispersion: float

    @classmethod
    def fit(cls, counts: Counts) -> Self:
        of_rows = np.log(_means_by(counts.rows, counts.values, counts.shape[0]))
        of_columns = np.zeros(counts.shape[1])
        dispersion = _FIRST_DISPERSION
        size = len(counts.values)
        # Evenly spaced cells could all be in one column.
        sample = counts[
            np.random.default_rng(0).choice(size, min(size, _CELLS_FOR_DISPERSION), False)
        ]
        for _ in range(_ROUNDS):
            _sweep_levels(counts, of_rows, of_columns, dispersion)
            log_means = of_rows[sample.rows] + of_columns[sample.columns]
            shift, dispersion = _likeliest_shift_and_dispersion(sample, log_means, dispersion)
            of_rows += shift
        _sweep_levels(counts, of_rows, of_columns, dispersion)
        return cls(of_rows, of_columns, dispersion)

    def steps(self, counts: Counts) -> Steps:
        steps = Steps(above=np.empty(len(counts.values)), mass=np.empty(len(counts.values)))
        for start in range(0, len(counts.values), _CHUNK):
            part = slice(start, start + _CHUNK)
            steps.above[part], steps.mass[part] = self._steps(counts[part])
        return steps

    def _steps(self, counts: Counts) -> Steps:
        means = np.exp(self.of_rows[counts.rows] + self.of_columns[counts.columns])
        values = counts.values.astype(float)
        mass = np.exp(_log_masses(counts, means, self.dispersion))
        above = 1 - mass  # This is right for the least count, which is often the commonest.
        larger = values > (1 if counts.without_zeros else 0)
        odds = self.dispersion * means[larger]
        above[larger] = betainc(values[larger] + 1, 1 / self.dispersion, odds / (1 + odds))
        if counts.without_zeros:
            above[larger] /= _chance_of_not_zero(means[larger], self.dispersion)
        return Steps(above, mass)

    def means_if_not_zero(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of the cells in these rows and columns."""
        means = np.exp(np.add.outer(self.of_rows[rows], self.of_columns[columns]))
        return means / _chance_of_not_zero(means, self.dispersion)


def _means_by(lines: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    """Never 0, as if each line had one more cell, of 1."""
    return (np.bincount(lines, values, length) + 1) / (np.bincount(lines, minlength=length) + 1)


def _chance_of_not_zero(means: np.ndarray, dispersion: float) -> np.ndarray:
    return -np.expm1(-np.log1p(dispersion * means) / dispersion)


def _log_masses(counts: Counts, means: np.ndarray, dispersion: float) -> np.ndarray:
    values = counts.values.astype(float)
    shape = 1 / dispersion
    odds = dispersion * means
    ways = gammaln(values + shape) - gammaln(shape) - gammaln(values + 1)
    log_masses = ways + values * np.log(odds) - (values + shape) * np.log1p(odds)
    if counts.without_zeros:
        log_masses -= np.log(_chance_of_not_zero(means, dispersion))
    return log_masses


def _likeliest_shift_and_dispersion(
    counts: Counts, log_means: np.ndarray, dispersion: float
) -> tuple[float, float]:
    """Without zeros, a higher dispersion looks much like a higher mean, so both move at once."""

    def misfit(point: np.ndarray) -> float:
        shift, log_dispersion = point
        means = np.exp(log_means + shift)
        return -_log_masses(counts, means, math.exp(log_dispersion)).sum()

    start = np.array([0, math.log(dispersion)])
    best = minimize(
        misfit,
        start,
        method="Nelder-Mead",
        bounds=[(-_LONGEST_STEP, _LONGEST_STEP), _LOG_DISPERSION_BOUNDS],
        options={
            "initial_simplex": start + np.array([[0, 0], [0.1, 0], [0, 1]]),
            "xatol": 0.1,
            "fatol": 0.1,
        },
    )
    return float(best.x[0]), math.exp(best.x[1])


def _sweep_levels(
    counts: Counts, of_rows: np.ndarray, of_columns: np.ndarray, dispersion: float
) -> None:
    """In place, by Fisher's scoring of each side in turn."""
    by_columns = replace(counts, rows=counts.columns, columns=counts.rows)
    for _ in range(_MOST_SWEEPS):
        columns_moved = _step_rows(by_columns, of_columns, of_rows, dispersion)
        rows_moved = _step_rows(counts, of_rows, of_columns, dispersion)
        if max(columns_moved, rows_moved) < _SETTLED_BELOW:
            return


def _step_rows(
    counts: Counts, of_rows: np.ndarray, of_columns: np.ndarray, dispersion: float
) -> float:
    """In place. Gives the root mean square of the steps, in standard errors."""
    slopes = np.zeros(len(of_rows))
    information = np.zeros(len(of_rows))
    _add_scores(
        counts.rows,
        counts.columns,
        counts.values,
        counts.without_zeros,
        np.exp(of_rows),
        np.exp(of_columns),
        dispersion,
        slopes,
        information,
    )
    in_use = information > 0
    centre = of_rows[in_use].mean()
    slopes -= (of_rows - centre) / _PRIOR_VARIANCE
    information += 1 / _PRIOR_VARIANCE
    steps = (slopes / information).clip(-_LONGEST_STEP, _LONGEST_STEP)
    of_rows += steps
    return math.sqrt((steps**2 * information)[in_use].mean())


@kernel(allocates=False)
def _add_scores(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    without_zeros: bool,
    row_levels: np.ndarray,
    column_levels: np.ndarray,
    dispersion: float,
    slopes: np.ndarray,
    information: np.ndarray,
) -> None:
    """The log-likelihood's slope in each row's log level, and that slope's variance."""
    for cell in range(len(values)):
        row = rows[cell]
        mean = row_levels[row] * column_levels[columns[cell]]
        inflation = 1 + dispersion * mean
        variance = mean * inflation
        if without_zeros:
            not_zero = -math.expm1(-math.log1p(dispersion * mean) / dispersion)
            variance = (variance + mean**2) / not_zero - (mean / not_zero) ** 2
            mean /= not_zero
        slopes[row] += (values[cell] - mean) / inflation
        information[row] += max(variance, 0.0) / inflation**2
