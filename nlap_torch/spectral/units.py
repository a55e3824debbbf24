"""Bring matrices to the theory's units, and tell when they are plainly on another scale."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NumericalWarning
from nlap_torch.sigma.base import array
from nlap_torch.sigma.fitted import Extent, Fitted, Typical, Units
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.sparse import Sparse

# A model's extent reaches this far beyond its training set: in mean degree, and as a factor on
# the spread of the entries.
_MEAN_DEGREE_MARGIN = 2.0
_SPREAD_MARGIN = 1.2
# It always holds these spreads, and so any noise of variance 1/n.
_USUAL_LEAST_DEVIATION = 0.75
_USUAL_GREATEST_DEVIATION = 1.05
# A spread is measured to about 1/√entries. So many such errors are allowed for.
_SAMPLING_ERRORS = 4
# Matrices are like the training set within the first of these many spreads of its median, and
# unlike it beyond the second.
_LIKE_WITHIN = 3
_UNLIKE_BEYOND = 5
# Keeps the logarithm of a constant matrix's deviation finite.
_LEAST_DEVIATION = 1e-30


class Scales(NamedTuple):
    """How high each matrix's entries lie and how widely they spread. Each has shape (batch,).

    The deviations are of the entries times √n. `error` is their relative sampling error.
    """

    mean_degree: np.ndarray
    standard_deviation: np.ndarray
    mean_deviation: np.ndarray
    error: np.ndarray

    @staticmethod
    def of(matrices: Sequence[Operator]) -> "Scales":
        """For several batches, one after another."""
        return Scales(*np.concatenate([_levels(matrix) for matrix in matrices], axis=1))

    def extent(self) -> Extent:
        """Bounds that hold all of these, with room to spare."""
        least = self.standard_deviation.min() / _SPREAD_MARGIN
        greatest = self.mean_deviation.max() * _SPREAD_MARGIN
        return Extent(
            lowest_mean_degree=self.mean_degree.min() - _MEAN_DEGREE_MARGIN,
            highest_mean_degree=self.mean_degree.max() + _MEAN_DEGREE_MARGIN,
            least_standard_deviation=min(least, _USUAL_LEAST_DEVIATION),
            greatest_mean_deviation=max(greatest, _USUAL_GREATEST_DEVIATION),
        )

    def typical(self) -> Typical:
        """No spread is taken to be less than the sampling error."""
        error = np.median(self.error)
        logs = self._log_mean_deviation
        return Typical(
            mean_degree=np.median(self.mean_degree),
            mean_degree_spread=max(self.mean_degree.std(), math.sqrt(error)),
            log_mean_deviation=np.median(logs),
            log_mean_deviation_spread=max(logs.std(), error),
        )

    def distance_from(self, typical: Typical) -> float:
        """Of their median, in spreads, by the level that is further off."""
        by_mean = np.median(self.mean_degree) - typical.mean_degree
        by_deviation = np.median(self._log_mean_deviation) - typical.log_mean_deviation
        return max(
            abs(by_mean) / typical.mean_degree_spread,
            abs(by_deviation) / typical.log_mean_deviation_spread,
        )

    @property
    def _log_mean_deviation(self) -> np.ndarray:
        return np.log(self.mean_deviation + _LEAST_DEVIATION)

    def outside(self, extent: Extent | None) -> np.ndarray:
        """Which are plainly on another scale. With no extent, that is than the theory's."""
        extent = extent or Extent()
        slack = 1 + _SAMPLING_ERRORS * self.error
        return (
            (self.mean_degree < extent.lowest_mean_degree)
            | (self.mean_degree > extent.highest_mean_degree)
            | (self.standard_deviation * slack < extent.least_standard_deviation)
            | (self.mean_deviation / slack > extent.greatest_mean_deviation)
        )

    def mostly_outside(self, extent: Extent | None) -> bool:
        """One odd matrix says nothing of the units."""
        return 2 * self.outside(extent).sum() > len(self.error)


@torch.no_grad()
def _levels(matrix: Operator) -> np.ndarray:
    unit = noise_unit(matrix.sides)
    cells = matrix.sides[0] * matrix.sides[-1]
    if isinstance(matrix, Sparse):
        mean, deviation, mean_deviation = _sparse_moments(matrix, cells)
    else:
        entries = matrix.gathered().entries.flatten(-2).reshape(-1, cells)
        mean = entries.mean(-1)
        distances = (entries - mean[:, None]).abs_()
        deviation = distances.norm(dim=-1) / math.sqrt(cells)
        mean_deviation = distances.mean(-1)
    error = torch.full_like(mean, cells**-0.5)
    return array(torch.stack([mean * unit**2, deviation * unit, mean_deviation * unit, error]))


def _sparse_moments(matrix: Sparse, cells: int) -> tuple[Tensor, Tensor, Tensor]:
    """The mean, the standard deviation and the mean deviation, each of shape (1,)."""
    places = cells * len(matrix.sides)  # Two modes store each entry twice.
    values = matrix.values
    mean = values.sum(0, keepdim=True) / places
    absent = places - len(values)
    variance = ((values - mean).square().sum() + absent * mean.square()) / places
    mean_deviation = ((values - mean).abs().sum() + absent * mean.abs()) / places
    return mean + matrix.absent, variance.sqrt(), mean_deviation


def converted(matrix: Operator, units: Units | None) -> Operator:
    """In the theory's units. A sparse matrix becomes sparse plus a constant."""
    if units is None:
        return matrix
    centre, scale = units.at(matrix.sides)
    if isinstance(matrix, Sparse):
        constant = matrix.entries.new_tensor(-centre / scale)
        return matrix.with_values(matrix.values / scale).plus(constant)
    return matrix.with_tensors((matrix.entries - centre).div_(scale))


def units_to_apply(matrices: Sequence[Operator], fitted: Fitted) -> Units | None:
    """The model's units, with a warning if the matrices are plainly not in them.

    Programs for earlier releases converted their matrices themselves. So matrices that are plainly
    in the theory's units, and plainly not in the model's, are left as they are.
    """
    levels = Scales.of([converted(matrix, fitted.units) for matrix in matrices])
    if fitted.units is None or not fits_better(Scales.of(matrices), levels, fitted):
        if levels.mostly_outside(fitted.extent):
            warn_of_scale("These matrices are", fitted.units)
        return fitted.units
    warnings.warn(
        "These matrices are on another scale than the model was trained on. They seem to be "
        "standardized already, and are taken as they are. Give them in the training set's units.",
        NumericalWarning,
        stacklevel=3,
    )
    return None


def fits_better(levels: Scales, others: Scales, fitted: Fitted) -> bool:
    """Whether the first are plainly like the training set, and the others plainly are not."""
    if others.mostly_outside(fitted.extent) and not levels.mostly_outside(fitted.extent):
        return True
    return (
        fitted.typical is not None
        and levels.distance_from(fitted.typical) < _LIKE_WITHIN
        and others.distance_from(fitted.typical) > _UNLIKE_BEYOND
    )


def warn_of_scale(subject: str, units: Units | None) -> None:
    """`subject` names the matrices, and ends with its verb."""
    if units is None:
        expected = "noise of mean 0 and variance 1/n, unless it was trained on others as they were"
    else:
        deviation = units.scale / math.sqrt(units.size)
        expected = f"noise of mean {units.centre:.3g} and standard deviation {deviation:.3g}"
        expected += f" at n = {units.size:.0f}"
    warnings.warn(
        f"{subject} on another scale than the model was trained on, so the scores mean little. "
        f"It takes {expected}. Convert them, or train on matrices like these.",
        NumericalWarning,
        stacklevel=3,
    )
