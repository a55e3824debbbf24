"""Values that were cut off at a floor or a ceiling are replaced by draws from beyond it.

A low row is at the floor in the low columns and the high ones alike, so it does not follow the
columns' offsets as other rows do. Left as they are, such rows would be a block.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from nlap_torch.inference.preparation.lines import spread_of
from nlap_torch.inference.preparation.normalise import Normaliser

# An end of the range is a floor or a ceiling if it holds this share of the cells, and so many.
_LEAST_SHARE = 0.02
_FEWEST_CELLS = 20
# The offsets are fitted and the cells drawn in turn so many times, without scales and then with.
_ROUNDS = 12


class Pile(NamedTuple):
    """The `cells` at one end, which stand for any value beyond the `limit`.

    The `sign` is 1 at a floor, and −1 at a ceiling.
    """

    cells: np.ndarray
    limit: float
    sign: int

    def draws(self, means: np.ndarray, spreads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each of its cells, from the part of a normal law that is beyond the limit."""
        means = means[self.cells]
        spreads = self.sign * spreads[self.cells]
        log_chances = log_ndtr((self.limit - means) / spreads)
        return means + spreads * ndtri_exp(log_chances - rng.exponential(size=len(means)))


def piles_of(values: np.ndarray) -> list[Pile]:
    """A table of two values has none."""
    known = values[~np.isnan(values)]
    between = known[(known > known.min()) & (known < known.max())]
    if not len(between):
        return []
    piles = [
        Pile(values == known.min(), (known.min() + between.min()) / 2, sign=1),
        Pile(values == known.max(), (known.max() + between.max()) / 2, sign=-1),
    ]
    fewest = max(_FEWEST_CELLS, _LEAST_SHARE * len(known))
    return [pile for pile in piles if pile.cells.sum() >= fewest]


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
