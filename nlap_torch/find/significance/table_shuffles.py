"""A table's simulated null: its cells are shuffled, and normalised as the table's own were."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlap_torch.find.preparation.lines import (
    Axis,
    some_levels_differ,
    some_spreads_differ,
    spread_of,
)
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.significance.nulls import Null, shuffled_cells, shuffled_within
from nlap_torch.find.weights import RectangularWeights, table_weights

# Across fewer lines than this, an error in their scales moves λ₁ by more than chance does.
_FEWEST_SCALED_LINES = 16
# It does too if one line is so quiet that it has more than this share of the weight in centring.
_MOST_WEIGHT = 0.3
# A draw that has to be normalised costs so many times as much.
_COST_OF_NORMALISING = 1.5


class _Tested(NamedTuple):
    """The `cells` whose λ₁ is taken, and what the `normaliser` has divided them by."""

    cells: np.ndarray
    normaliser: Normaliser
    scales: np.ndarray | float


@dataclass(frozen=True, eq=False)
class TableShuffles:
    """A table as it is `searched`, after the `normaliser` has divided it by its `scales`."""

    searched: RectangularWeights
    normaliser: Normaliser
    scales: np.ndarray | float
    may_normalise: bool

    def null(self) -> Null:
        return Null(
            "permutation",
            self._draws,
            cost=self.searched.pairs * (_COST_OF_NORMALISING if self.normaliser.centred else 1),
            observed=lambda: table_weights(self._tested.cells),
            doubt=self._doubt(),
        )

    def _doubt(self) -> str | None:
        if self._longest not in self.normaliser.scaled:
            return None
        scales = self._longest.as_rows(np.asarray(self.scales))[:, 0]
        precisions = (scales.min() / scales) ** 2
        too_few = len(precisions) < _FEWEST_SCALED_LINES
        if too_few or precisions.max() > _MOST_WEIGHT * precisions.sum():
            return f"λ₁ has no valid null among so few {self._longest.noun}s that differ in scale"
        return None

    @property
    def _longest(self) -> Axis:
        return Axis.longest_first(self.searched.sides)[0]

    @cached_property
    def _tested(self) -> _Tested:
        """λ₁ sees differences that are too slight to trouble the search, and hard to be sure of.

        So the test evens them out at the first sign of them.
        """
        cells = self.searched.cells
        normaliser = self.normaliser
        if self.may_normalise:
            if normaliser.centred or any(some_levels_differ(cells, line) for line in Axis):
                normaliser = normaliser.centring(Axis.ROW).centring(Axis.COLUMN)
            if normaliser.centred and some_spreads_differ(cells, self._longest):
                normaliser = normaliser.scaling(self._longest)
        if normaliser == self.normaliser:
            return _Tested(cells, normaliser, self.scales)
        cells, scales, _ = normaliser.with_scales(cells * self.scales)
        return _Tested(self._in_units_searched(cells), normaliser, scales)

    def _draws(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Each gets the table's scales back first, since those decide how it is centred."""
        cells, normaliser, scales = self._tested
        line = normaliser.without_scaling().shuffled_line(cells.shape)
        while line is None:
            yield shuffled_cells(cells, rng)
        centred = (cells - np.nanmean(cells)) / self._spread
        while True:
            shuffled = shuffled_within(line, centred + self._offsets(line, rng), rng)
            yield self._in_units_searched(normaliser(shuffled * scales))

    def _offsets(self, line: Axis, rng: np.random.Generator) -> np.ndarray | float:
        """Like the noise that centring took from each line.

        Where the crossing lines were scaled, it took most from the quietest. Without that noise
        the cells of a short line would not be alike.
        """
        cells, normaliser, scales = self._tested
        if line.crossing not in normaliser.scaled:
            return 0.0
        shares = np.where(np.isnan(cells), 0, np.min(scales) / scales)
        lengths = np.linalg.norm(shares, axis=line.axis, keepdims=True)
        return rng.standard_normal(lengths.shape) * shares / lengths

    @cached_property
    def _spread(self) -> float:
        return spread_of(self.searched.cells)

    def _in_units_searched(self, centred: np.ndarray) -> np.ndarray:
        """With the mean and the spread to which the transforms were fitted."""
        return centred * (self._spread / spread_of(centred)) + self.searched.mean()
