"""The null law of a table whose lines each have a law of their own.

A line's known cells are in random order, so a block's part of it is drawn without replacement.
Chernoff's bound on the block's sum then has the form of a logistic regression. With x for a cell,
let it be in the block with log-odds aᵢ + t·x, where aᵢ is its line's. For any aᵢ and any t ≥ 0,

    evidence ≥ log-likelihood + Σ log C(cells, cells in the block) − Σ log(most mass),

where the last bounds the chance that such a draw takes any one number of a line's cells.
"""

import numpy as np
from scipy.special import expit

from nlap_torch.find.blocks import Members
from nlap_torch.find.preparation.lines import Axis, spread_of
from nlap_torch.find.significance.surprise import (
    MOST_MASS,
    NullLaw,
    Terms,
    log_choose,
    uniform_price,
)

# In standard deviations of the table. Centring parts a line's tied cells by a little, and in the
# same order in every line. At a larger tilt that would count as much as a real difference.
_LARGEST_TILT = 3.0
# The bound holds at every step of Newton's method, which ends at a gain of less than this.
_LEAST_GAIN = 0.02
_MOST_STEPS = 25
_MOST_HALVINGS = 8
# Keeps a step finite once a line's block is set apart from its other cells.
_DAMPING = 1e-6


class ShuffledWithinLines(NullLaw):
    """The cells of each row, or of each column, are in random order.

    Args:
        cells: The table, with NaN where a cell is missing.
        line: The lines that are shuffled.
        sums_to_zero: Whether the crossing lines are long and have been centred. The lines outside a
            block then fall short by as much as it exceeds, which is evidence too.
    """

    def __init__(self, cells: np.ndarray, line: Axis, sums_to_zero: bool = False) -> None:
        self.cells = cells / spread_of(cells)
        self.line = line
        self.sums_to_zero = sums_to_zero

    def terms(self, block: np.ndarray, size_chosen: bool) -> Terms:
        members = Members(block, split=len(self.cells))
        lines, places = members.by_side if self.line is Axis.ROW else members.by_side[::-1]
        rows = self.line.as_rows(self.cells)
        evidence = _evidence(rows[lines], places)
        if self.sums_to_zero:  # This factor is exact for Gaussian cells.
            evidence /= max(1 - len(lines) / len(rows), 1 / 2)
        return Terms(evidence, uniform_price(self.cells.shape, members.size, size_chosen))


def _evidence(rows: np.ndarray, places: np.ndarray) -> float:
    known = ~np.isnan(rows)
    taken = known[:, places].sum(1)
    is_telling = (taken > 0) & (taken < known.sum(1))
    if not is_telling.any():
        return 0.0
    return max(_Regression(rows[is_telling], places).bound(), 0.0)


class _Regression:
    """Of being among these `places` on the cells' values, with an intercept for each row."""

    def __init__(self, values: np.ndarray, places: np.ndarray) -> None:
        self.known = ~np.isnan(values)
        self.values = np.where(self.known, values - np.nanmean(values, 1, keepdims=True), 0)
        self.lengths = self.known.sum(1)
        self.taken = self.known[:, places].sum(1)
        self.total = self.values[:, places].sum()

    def bound(self) -> float:
        if self.total <= 0:
            return 0.0
        intercepts = np.log(self.taken / (self.lengths - self.taken))
        tilt = 0.0
        fit = self._log_likelihood(intercepts, tilt)
        for _ in range(_MOST_STEPS):
            before = fit
            intercept_steps, tilt_step = self._newton_step(intercepts, tilt)
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                moved = (intercepts + length * intercept_steps, tilt + length * tilt_step)
                trial = self._log_likelihood(*moved)
                if trial > fit:
                    intercepts, tilt = moved
                    fit = trial
                    break
            if fit - before < _LEAST_GAIN:
                break

        chances = self._chances(intercepts, tilt)
        deviations = np.sqrt((chances * (1 - chances)).sum(1))
        of_masses = np.log((deviations / MOST_MASS).clip(1)).sum()
        return float(fit + log_choose(self.lengths, self.taken).sum() + of_masses)

    def _log_likelihood(self, intercepts: np.ndarray, tilt: float) -> float:
        normalisers = np.logaddexp(0, intercepts[:, None] + tilt * self.values)
        return intercepts @ self.taken + tilt * self.total - normalisers.sum(where=self.known)

    def _chances(self, intercepts: np.ndarray, tilt: float) -> np.ndarray:
        return self.known * expit(intercepts[:, None] + tilt * self.values)

    def _newton_step(self, intercepts: np.ndarray, tilt: float) -> tuple[np.ndarray, float]:
        """The intercepts do not touch each other, so they are eliminated."""
        chances = self._chances(intercepts, tilt)
        variances = chances * (1 - chances)
        row_errors = self.taken - chances.sum(1)
        row_variances = variances.sum(1) + _DAMPING
        row_means = (variances * self.values).sum(1) / row_variances
        error = self.total - np.vdot(chances, self.values) - row_means @ row_errors
        curvature = np.vdot(variances, (self.values - row_means[:, None]) ** 2) + _DAMPING
        tilt_step = float(np.clip(tilt + error / curvature, 0, _LARGEST_TILT) - tilt)
        return row_errors / row_variances - row_means * tilt_step, tilt_step
