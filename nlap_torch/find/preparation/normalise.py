"""Make a table's rows and columns comparable, where they are not.

A cell is taken to be its row's offset, plus its column's, plus noise that is scaled by both.
A block raises its own rows, which is what σ looks for. So nothing is removed unless most rows, or
most columns, differ by more than chance explains.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlap_torch.find.preparation.lines import Axis, levels_differ, spreads_differ

# Where rows and columns disturb each other's fit, they are fitted in turn so many times.
_SWEEPS = 3
# A cell that alone sets its line's offset is still taken to keep this share of its variance.
_LEAST_FREE_SHARE = 0.2
# No line weighs in the others' offsets as if its variance were less than this share of the median.
_LEAST_RELATIVE_VARIANCE = 1e-2
# A line with less than this share of the median variance holds nothing but rounding errors.
_NEGLIGIBLE_VARIANCE = 1e-24


class Normalised(NamedTuple):
    """The `cells`, once the centred lines had lost their `offsets`, divided by the `scales`."""

    cells: np.ndarray
    scales: np.ndarray | float
    offsets: dict[Axis, np.ndarray]


@dataclass(frozen=True)
class Normaliser:
    """Which lines are brought to mean 0, and which of those to variance 1 as well."""

    centred: frozenset[Axis] = frozenset()
    scaled: frozenset[Axis] = frozenset()

    @property
    def centres_rows(self) -> bool:
        return Axis.ROW in self.centred

    @property
    def centres_columns(self) -> bool:
        return Axis.COLUMN in self.centred

    def centring(self, line: Axis) -> "Normaliser":
        return replace(self, centred=self.centred | {line})

    def scaling(self, line: Axis) -> "Normaliser":
        """This centres too."""
        return replace(self.centring(line), scaled=self.scaled | {line})

    def without_scaling(self) -> "Normaliser":
        return Normaliser(self.centred)

    def shuffled_line(self, shape: tuple[int, ...]) -> Axis | None:
        """Under the null, cells stay in the lines that differ most. Of two such, in the shorter."""
        differing = self.scaled or self.centred
        lines = [line for line in Axis.longest_first(shape) if line in differing]
        return lines[-1] if lines else None

    def extended_for(self, values: np.ndarray) -> "Normaliser":
        """With each further step that a table needs. One step can uncover the need for another."""
        normalised = self(values)
        lines = Axis.longest_first(values.shape)
        for line in lines:
            if line not in self.centred and levels_differ(normalised, line):
                return self.centring(line).extended_for(values)
        for line in lines:
            if line not in self.scaled and spreads_differ(normalised, line):
                return self.scaling(line).extended_for(values)
        return self

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Missing cells stay missing."""
        return self.with_scales(values).cells

    def with_scales(self, values: np.ndarray) -> Normalised:
        return self._fit(values).result() if self.centred else Normalised(values, 1.0, {})

    def _fit(self, values: np.ndarray) -> "_Fit":
        fit = _Fit(values)
        are_entangled = len(self.centred) == 2 and (self.scaled or fit.has_gaps)
        for _ in range(_SWEEPS if are_entangled else 1):
            for line in Axis:
                if line in self.centred:
                    fit.centre(line)
            for line in Axis:
                if line in self.scaled:
                    fit.scale(line, crossing_is_centred=line.crossing in self.centred)
        return fit

    def describe(self) -> list[str]:
        """What it removes, in a phrase for the rows and one for the columns."""
        phrases = []
        for line in Axis:
            if line in self.scaled:
                phrases.append(f"{line.noun}s' offsets and scales removed")
            elif line in self.centred:
                phrases.append(f"{line.noun}s' offsets removed")
        return phrases


BOTH_CENTRED = Normaliser(centred=frozenset(Axis))


class _Fit:
    """Weighted least squares. Unweighted, a noisy row would leave its noise in all quiet ones."""

    def __init__(self, values: np.ndarray) -> None:
        self.missing = np.isnan(values)
        self.has_gaps = bool(self.missing.any())
        self.known = (~self.missing).astype(float) if self.has_gaps else None
        self.residuals = np.where(self.missing, 0.0, values)
        # In this unit the squares neither overflow nor underflow.
        self.unit = float(max(self.residuals.max(), -self.residuals.min())) or 1.0
        self.residuals /= self.unit
        self.offsets: dict[Axis, np.ndarray] = {}
        self.variances: dict[Axis, np.ndarray] = {}

    def centre(self, line: Axis) -> None:
        rows = line.as_rows(self.residuals)
        weights = self._weights(line.crossing)
        means = rows @ weights / self._known_sums(line, weights)
        rows -= means[:, None]
        self.offsets[line] = self.offsets.get(line, 0) + means * self.unit
        if self.known is not None:
            self.residuals *= self.known

    def scale(self, line: Axis, crossing_is_centred: bool) -> None:
        precisions = 1 / self._variances(line.crossing)
        squares = np.square(line.as_rows(self.residuals)) @ precisions
        variances = squares / self._known_sums(line, np.ones_like(precisions))
        if crossing_is_centred:  # That took from each line its share of the weights.
            weights = self._weights(line)
            variances /= (1 - weights / weights.sum()).clip(_LEAST_FREE_SHARE)
        typical = np.median(variances[variances > 0]) if variances.any() else 1.0
        self.variances[line] = np.where(
            variances > _NEGLIGIBLE_VARIANCE * typical, variances, typical
        )

    def result(self) -> Normalised:
        self.residuals[self.missing] = np.nan
        if not self.variances:
            return Normalised(self.residuals * self.unit, 1.0, self.offsets)
        scales = np.outer(*(np.sqrt(self._variances(line)) for line in Axis))
        return Normalised(self.residuals / scales, scales * self.unit, self.offsets)

    def _variances(self, line: Axis) -> np.ndarray:
        return self.variances.get(line, np.ones(len(line.as_rows(self.residuals))))

    def _weights(self, line: Axis) -> np.ndarray:
        variances = self._variances(line)
        return 1 / variances.clip(_LEAST_RELATIVE_VARIANCE * np.median(variances))

    def _known_sums(self, line: Axis, weights: np.ndarray) -> np.ndarray:
        """Over each line's known cells, or 1 if it has none."""
        if self.known is None:
            return weights.sum()
        sums = line.as_rows(self.known) @ weights
        return np.where(sums > 0, sums, 1)
