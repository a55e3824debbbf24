"""Values that were cut off at a floor or a ceiling are replaced by draws from beyond it.

A low row is at the floor in the low columns and the high ones alike, so it does not follow the
columns' offsets as other rows do. Left as they are, such rows would be a block.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from nlap_torch.inference.preparation.lines import Line, spread_of
from nlap_torch.inference.preparation.normalise import Normaliser

# An end of the range is a floor or a ceiling if it holds this share of the cells, and so many.
_LEAST_SHARE = 0.02
_FEWEST_CELLS = 20
# A line has a floor of its own if its lowest value is so many times as common as the next.
_TIMES_THE_NEXT = 5
# The offsets are fitted and the cells drawn in turn so many times, without scales and then with.
_ROUNDS = 12


class Pile(NamedTuple):
    """The `cells` at one end, each of which stands for any value beyond its `limit`.

    The `sign` is 1 at a floor, and −1 at a ceiling.
    """

    cells: np.ndarray
    limit: np.ndarray | float
    sign: int

    def draws(self, means: np.ndarray, spreads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each of its cells, from the part of a normal law that is beyond the limit."""
        means = means[self.cells]
        spreads = self.sign * spreads[self.cells]
        log_chances = log_ndtr((self.limit - means) / spreads)
        return means + spreads * ndtri_exp(log_chances - rng.exponential(size=len(means)))


def piles_of(values: np.ndarray) -> list[Pile]:
    """Those of the whole table, or else of its lines, as with a limit of detection for each."""
    fewest = max(_FEWEST_CELLS, _LEAST_SHARE * np.count_nonzero(~np.isnan(values)))
    piles = []
    for sign in (1, -1):
        floored = sign * values
        floors = [_floors_of_lines(floored, line) for line in Line] + [_floor_of_table(floored)]
        cells, limit = max(floors, key=lambda floor: floor.cells.sum())[:2]
        if cells.sum() >= fewest:
            piles.append(Pile(cells, sign * limit, sign))
    return piles


def _floor_of_table(values: np.ndarray) -> Pile:
    """A table of two values has none."""
    lowest = np.nanmin(values)
    between = values[(values > lowest) & (values < np.nanmax(values))]
    if not len(between):
        return Pile(np.zeros(values.shape, bool), lowest, sign=1)
    return Pile(values == lowest, (lowest + between.min()) / 2, sign=1)


def _floors_of_lines(values: np.ndarray, line: Line) -> Pile:
    """Rounded values are tied too, but about as often at the next value up."""
    lowest = np.fmin.reduce(values, line.axis, keepdims=True)
    at_floor = values == lowest
    next_up = np.fmin.reduce(np.where(at_floor, np.inf, values), line.axis, keepdims=True)
    at_next = (values == next_up).sum(line.axis, keepdims=True)
    is_pile = at_floor.sum(line.axis, keepdims=True) >= _TIMES_THE_NEXT * at_next.clip(1)
    cells = at_floor & is_pile
    return Pile(cells, values[cells], sign=1)


def uncensored(
    values: np.ndarray, piles: list[Pile], centring: Normaliser, rng: np.random.Generator
) -> np.ndarray:
    """By stochastic expectation-maximisation. The piles make lines seem to differ in scale."""
    values = _redrawn(values, piles, centring, rng)
    normaliser = centring.extended_for(values)
    return values if normaliser == centring else _redrawn(values, piles, normaliser, rng)


def _redrawn(
    values: np.ndarray, piles: list[Pile], normaliser: Normaliser, rng: np.random.Generator
) -> np.ndarray:
    values = values.copy()
    for _ in range(_ROUNDS):
        cells, scales = normaliser.with_scales(values)
        means = values - cells * scales
        spreads = np.broadcast_to(scales * spread_of(cells), values.shape)
        for pile in piles:
            values[pile.cells] = pile.draws(means, spreads, rng)
    return values
