"""One check of a table's fitted null: does it explain how the cells depend on their levels?

If it does, the residuals follow neither the rows' levels nor the columns'. A background,
saturation, a floor, a bent scale and columns in their own units all leave residuals that do, and in
a large table those would be a block.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from nlap_torch.find.blocks import Direction
from nlap_torch.find.preparation.lines import Axis, normal_scores, row_means
from nlap_torch.find.preparation.normalise import BOTH_CENTRED
from nlap_torch.find.search.alternation import Alternation
from nlap_torch.find.search.candidates import BEYOND_DOUBT
from nlap_torch.find.search.corners import Corner
from nlap_torch.find.significance.estimates import table_surprise
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import table_weights

# Below these p-values a null is given up for ranks, and is too doubtful to be simulated.
MISFIT_BELOW = 0.01
DOUBT_BELOW = 0.05
# Residuals are regressed on polynomials in the levels, up to this degree.
_DEGREE = 2
# At most so many blocks are left out of the check.
_MOST_BLOCKS = 5
# Ranks can hide a large block. So once one is left out, p is multiplied by this.
_BENEFIT_OF_DOUBT = 10
# Members are a range of levels if membership has this autocorrelation, in order of level.
_RANGE_FROM = 0.45
# Their effects vary with level if that explains a spread of this share of their mean.
_VARYING_FROM = 0.12

# Which rows, and which columns, are in a block.
Marks = dict[Axis, np.ndarray]


class Fit(NamedTuple):
    """A table's `residuals` under a null, and the `levels` of each kind of line that has any."""

    residuals: np.ndarray
    levels: dict[Axis, np.ndarray]


def p_value_of_fit(fit: Fit, refit: Callable[[np.ndarray], Fit]) -> float:
    """Small if the null does not fit. `refit` fits it again without the cells that are marked.

    A strong block raises its own rows' and columns' levels, and so looks like a misfit. So blocks
    are left out in turn until the rest fits. One that follows the levels is the misfit itself.
    """
    p_value = of_whole = _p_value(fit)
    left_out = np.zeros(fit.residuals.shape, bool)
    for _ in range(_MOST_BLOCKS):
        block = _best_block(fit.residuals) if p_value < DOUBT_BELOW else None
        if block is None:
            break
        left_out |= np.outer(block[Axis.ROW], block[Axis.COLUMN])
        rest = refit(left_out)
        if any(_follows_levels(block, line, fit.residuals, rest) for line in Axis):
            return of_whole
        fit = rest
        p_value = _p_value(fit)
    return min(_BENEFIT_OF_DOUBT * p_value, 1.0) if left_out.any() else p_value


def _p_value(fit: Fit) -> float:
    """χ² tests of the residuals' normal scores, with Bonferroni's correction.

    Each column is regressed on the rows' levels, and each row on the columns'. The regression of
    all cells on the product of both is Tukey's test, which is keener where it applies.
    """
    if not fit.levels:
        return 1.0
    scores = _scores(fit.residuals)
    bases = {line: _polynomials(levels) for line, levels in fit.levels.items()}
    p_values = []
    for line, basis in bases.items():
        rows = line.as_rows(scores)
        height, width = rows.shape
        deviations = np.linalg.norm(rows, axis=0) / np.sqrt(max(height - 1, 1))
        slopes = basis @ rows / np.where(deviations > 0, deviations, 1)
        # Centring has taken one degree of freedom from each sum of squares.
        p_values += list(chdtrc(width - 1, np.square(slopes).sum(1) * (width - 1) / width))
        if line is Axis.ROW and Axis.COLUMN in bases:
            p_values.append(chdtrc(1, (slopes[0] @ bases[Axis.COLUMN][0]) ** 2))
    return float(min(len(p_values) * min(p_values), 1))


def _scores(residuals: np.ndarray) -> np.ndarray:
    """Centred in each row and column, and 0 where a cell is missing."""
    missing = np.isnan(residuals)
    scores = normal_scores(residuals, among=residuals[~missing])
    return np.nan_to_num(BOTH_CENTRED(np.where(missing, np.nan, scores)))


def _polynomials(levels: np.ndarray) -> np.ndarray:
    """Orthonormal ones in the levels' normal scores, as rows, without the constant."""
    powers = np.vander(normal_scores(levels, among=levels), _DEGREE + 1, increasing=True)
    return np.linalg.qr(powers)[0].T[1:]


def _best_block(residuals: np.ndarray) -> Marks | None:
    """Marks the rows and the columns of its smallest corner. None if it could be chance."""
    search = Alternation(table_surprise, lambda block: None, BOTH_CENTRED)
    objective = Standardised(table_weights(_scores(residuals)))
    block, surprise = search.choose(objective, [], [], np.random.default_rng(0))
    marks = Corner.of(block, Direction.HIGH, residuals.shape).marks
    smallest = {line: marked if marked.mean() < 0.5 else ~marked for line, marked in marks.items()}
    return smallest if surprise > BEYOND_DOUBT and all(map(np.any, smallest.values())) else None


def _follows_levels(block: Marks, line: Axis, residuals: np.ndarray, rest: Fit) -> bool:
    """Whether its lines of this kind are a range of levels, within which their effect varies.

    A real block may be such a range too, but its lines' effects do not depend on their levels.
    """
    members = block[line]
    levels = rest.levels.get(line, row_means(line.as_rows(rest.residuals)))
    in_order = members[np.argsort(levels)] - members.mean()
    if in_order[1:] @ in_order[:-1] <= _RANGE_FROM * (in_order @ in_order):
        return False
    effects = row_means(line.as_rows(residuals)[np.ix_(members, block[line.crossing])])
    effects /= effects.mean() or 1
    explained = np.square(_polynomials(levels[members]) @ effects).sum() / len(effects)
    by_chance = _DEGREE * (effects.var() - explained) / max(len(effects) - _DEGREE - 1, 1)
    return bool(explained - by_chance > _VARYING_FROM**2)
