"""The cells of a table that are tied at a floor or a ceiling, as zeros are among amounts."""

from typing import NamedTuple

import numpy as np

from nlap_torch.find.preparation.lines import Axis

# Cells at one end are a pile if there are so many of them in crowded lines.
_FEWEST_CELLS = 20
# A line is crowded if this share of it is at that end, and two cells at least.
_CROWDED_FROM = 0.02
# A line has a floor of its own if its lowest value is so many times as common as the next.
_TIMES_THE_NEXT = 5
# It has one too if the step up from that value is so many times the next step, as in logged counts.
_TIMES_THE_NEXT_STEP = 1.5
# Such a value must be there so many times.
_FEWEST_TIES = 3
# Values are tied if they agree to about so many digits.
_DIGITS = 11


class Censoring(NamedTuple):
    """Which cells are at a `floor` and which at a `ceiling`, of the table or of their own line."""

    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Censoring":
        values = _rounded(values)
        floor = _at_floor(values)
        return cls(floor, _at_floor(-values) & ~floor)

    @property
    def cells(self) -> np.ndarray:
        return self.floor | self.ceiling

    @property
    def signs(self) -> np.ndarray:
        """−1 at a floor, 1 at a ceiling, and 0 elsewhere."""
        return self.ceiling.astype(np.int8) - self.floor


def _rounded(values: np.ndarray) -> np.ndarray:
    """Values that would be equal but for the last bits of their arithmetic are tied."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.round(_DIGITS), exponents)


def _at_floor(values: np.ndarray) -> np.ndarray:
    """The table's floor, unless its rows' or its columns' own floors hold twice as many cells."""
    of_table = _at_floor_of_table(values)
    of_lines = max((_at_floors_of_lines(values, line) for line in Axis), key=np.count_nonzero)
    cells = of_lines if of_lines.sum() > 2 * of_table.sum() else of_table
    return cells if _is_a_pile(cells) else np.zeros_like(cells)


def _is_a_pile(cells: np.ndarray) -> bool:
    for line in Axis:
        tied = cells.sum(line.axis)
        is_crowded = tied >= max(_CROWDED_FROM * cells.shape[line.axis], 2)
        if tied[is_crowded].sum() >= _FEWEST_CELLS:
            return True
    return False


def _at_floor_of_table(values: np.ndarray) -> np.ndarray:
    """A table of two values has none."""
    lowest = np.nanmin(values)
    has_values_between = ((values > lowest) & (values < np.nanmax(values))).any()
    return (values == lowest) & has_values_between


def _at_floors_of_lines(values: np.ndarray, line: Axis) -> np.ndarray:
    """Rounded values are tied too, but about as often at the next value up, and in even steps."""
    lowest = np.fmin.reduce(values, line.axis, keepdims=True)
    second = _next_above(lowest, values, line)
    third = _next_above(second, values, line)
    at_lowest = values == lowest
    ties = at_lowest.sum(line.axis, keepdims=True)
    next_ties = (values == second).sum(line.axis, keepdims=True)
    is_common = ties >= _TIMES_THE_NEXT * next_ties.clip(1)
    is_apart = second - lowest >= _TIMES_THE_NEXT_STEP * (third - second)
    return at_lowest & (is_common | (is_apart & (ties >= _FEWEST_TIES)))


def _next_above(bounds: np.ndarray, values: np.ndarray, line: Axis) -> np.ndarray:
    """Each line's least value above its bound, or NaN if it has none."""
    return np.fmin.reduce(values, line.axis, keepdims=True, where=values > bounds, initial=np.nan)
