"""The units and the noise law of a training set, from a sample of it that no batch size changes."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from nlap_torch.data.items import HostMatrix, Item
from nlap_torch.ensembles.noises import StoredNoise
from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.sigma.fitted import Units
from nlap_torch.sigma.sides import noise_unit

# So many matrices show whether a set is on a model's scale.
MATRICES_FOR_SCALE = 16
# The centre and the scale come from at most this many matrices, so a large set is not read whole.
_MATRICES_FOR_UNITS = 256
# No more are read for the sake of a rare label 1, and fewer of a class do not show its mean.
_MATRICES_FOR_BOTH_CLASSES = 2048
_FEWEST_TO_COMPARE = 10
# The most entries that the noise law is taken from, in all and from one matrix.
_ENTRIES_FOR_NOISE = 2_000_000
_ENTRIES_OF_ONE_MATRIX = 200_000
# So many matrices of each label show whether they are graphs.
_MATRICES_FOR_VALUES = 8

# Matrices of one size whose scale is this near 1, with a mean degree this near 0, are taken to
# come with variance 1/n at other sizes too. Any others are taken to keep the units of an entry.
_NEARLY_UNIT_SCALE = 0.15
_NEARLY_NO_MEAN_DEGREE = 0.5
# How the centre and the variance of an entry usually go with n: not at all, or as in the theory's
# units, or as in a graph of a fixed mean degree.
_USUAL_CENTRE_EXPONENTS = (0.0, -0.5, -1.0)
_USUAL_VARIANCE_EXPONENTS = (0.0, -1.0)
# A fitted exponent within so many standard errors of a usual one is taken to be that.
_STANDARD_ERRORS = 3
# How far the diagonal may move the degrees without a warning, in their standard deviations.
_GREATEST_DIAGONAL = 1.0


def fit_units(training: Iterable[Item], two_mode: bool) -> Units:
    """From the matrices of the class that is the noise, less the diagonal of a symmetric one."""
    rows = _moments_of_noise(training, two_mode)
    if not any(variance > 0 for *_, variance in rows):
        raise NlapError(
            "The training split has no varying matrix with label 0 to take a scale from. "
            "Add some, or scale the matrices yourself and set data.standardize=false."
        )
    diagonals, sizes, means, variances = np.array(rows).T
    size = float(np.median(sizes))
    growth = sizes / size
    centre_exponent = _exponent(growth, means, _USUAL_CENTRE_EXPONENTS)
    variance_exponent = _exponent(growth, variances, _USUAL_VARIANCE_EXPONENTS)

    centre = np.mean(means / growth**centre_exponent)
    # The variance of all the entries together: within the matrices, and between them.
    about_centre = variances + (means - centre * growth**centre_exponent) ** 2
    scale = math.sqrt(size * np.mean(about_centre / growth**variance_exponent))
    if np.ptp(sizes) == 0 and _are_nearly_the_theorys(centre, scale, size):
        variance_exponent = -1.0
    if not two_mode and abs(np.mean(diagonals - means)) > _GREATEST_DIAGONAL * scale:
        warnings.warn(
            f"The matrices' diagonal is about {diagonals.mean():.3g}, and their other entries "
            f"about {means.mean():.3g}. That shifts every degree and λ₁, which can spoil training "
            "and β*. If the diagonal tells nothing, set it to the mean of the other entries.",
            NumericalWarning,
            stacklevel=2,
        )
    return Units(centre, scale, size, centre_exponent, scale_exponent=(1 + variance_exponent) / 2)


def _moments_of_noise(training: Iterable[Item], two_mode: bool) -> list[tuple[float, ...]]:
    """That is label 0, unless label 1 has plainly lower entries: a signal raises them.

    So the units do not depend on which class a user calls 1.
    """
    by_label: tuple[list[tuple[float, ...]], ...] = ([], [])
    for seen, (matrix, label, *_) in enumerate(training, start=1):
        rows = by_label[int(label == 1)]
        if len(rows) < _MATRICES_FOR_UNITS:
            rows.append((matrix.diagonal().mean(), *_moments_of(matrix, two_mode)))
        zeros, ones = (len(rows) == _MATRICES_FOR_UNITS for rows in by_label)
        if zeros and (ones or seen >= _MATRICES_FOR_BOTH_CLASSES):
            break
    if min(map(len, by_label)) < _FEWEST_TO_COMPARE:
        return by_label[0]
    means = [np.array([mean for _, _, mean, _ in rows]) for rows in by_label]
    error = math.sqrt(sum(own.var() / len(own) for own in means))
    return by_label[int(means[0].mean() - means[1].mean() > _STANDARD_ERRORS * error)]


def _are_nearly_the_theorys(centre: float, scale: float, size: float) -> bool:
    return abs(scale - 1) < _NEARLY_UNIT_SCALE and abs(centre) * size < _NEARLY_NO_MEAN_DEGREE


def _exponent(growth: np.ndarray, values: np.ndarray, usual: Sequence[float]) -> float:
    """The power of the size that the values go as. It is 0 where they cannot tell."""
    is_signed = (values > 0).any() and (values < 0).any()
    x = np.log(growth[values != 0])
    if is_signed or len(x) < 2 or np.ptp(x) == 0:
        return 0.0
    y = np.log(np.abs(values[values != 0]))
    slope, intercept = np.polyfit(x, y, 1)
    residuals = y - slope * x - intercept
    error = math.sqrt(residuals.var() / (x.var() * max(len(x) - 2, 1)))
    near = [exponent for exponent in usual if abs(exponent - slope) <= _STANDARD_ERRORS * error]
    return near[0] if near else float(slope)


def _moments_of(matrix: HostMatrix, two_mode: bool) -> tuple[float, float, float]:
    """Its size √(mn), and the mean and the variance of its entries."""
    stored, cells = _entries_of(matrix, two_mode)
    mean = stored.sum() / cells
    variance = (((stored - mean) ** 2).sum() + (cells - len(stored)) * mean**2) / cells
    return math.sqrt(math.prod(matrix.shape)), mean, variance


def _entries_of(matrix: HostMatrix, two_mode: bool) -> tuple[np.ndarray, int]:
    """Those that are stored and that count, and how many would count. The rest are zero."""
    rows, columns = matrix.shape
    cells = max(rows * columns if two_mode else rows * (rows - 1), 1)
    if isinstance(matrix, np.ndarray):
        stored = matrix.ravel() if two_mode else matrix[~np.eye(rows, dtype=bool)]
    else:
        entries = matrix.tocoo()
        stored = entries.data if two_mode else entries.data[entries.row != entries.col]
    return stored.astype(float), cells


def fit_noise(training: Iterable[Item], two_mode: bool, units: Units | None) -> StoredNoise:
    """The law of the entries with label 0, as a transform sees them: times √n, in these units."""
    samples = []
    taken = 0
    for matrix in _with_label(training, 0):
        entries = _sample_of(matrix, two_mode)
        centre, scale = (0, 1) if units is None else units.at(matrix.shape)
        samples.append((entries - centre) / scale * noise_unit(matrix.shape))
        taken += len(entries)
        if taken >= _ENTRIES_FOR_NOISE:
            break
    if not taken:
        raise NlapError(
            "A transform needs the noise, and the training set has no matrix with label 0. "
            "Add some, or name an ensemble."
        )
    return StoredNoise.of_sample(np.concatenate(samples))


def _sample_of(matrix: HostMatrix, two_mode: bool) -> np.ndarray:
    """Its entries, or as many of them as are allowed, with their share of absent ones."""
    stored, cells = _entries_of(matrix, two_mode)
    if cells > _ENTRIES_OF_ONE_MATRIX:
        kept = round(len(stored) * _ENTRIES_OF_ONE_MATRIX / cells)
        stored = np.random.default_rng(0).choice(stored, kept, replace=False)
        cells = _ENTRIES_OF_ONE_MATRIX
    return np.pad(stored, (0, cells - len(stored)))


def refuse_graphs(training: Iterable[Item], two_mode: bool) -> None:
    """Any function of two values is a change of units, so a transform could not act."""
    seen = {0: 0, 1: 0}
    for matrix, label, *_ in training:
        stored, cells = _entries_of(matrix, two_mode)
        if len(np.unique(stored if len(stored) == cells else np.append(stored, 0))) > 2:
            return
        seen[int(label == 1)] += 1
        if min(seen.values()) >= _MATRICES_FOR_VALUES:
            break
    raise NlapError(
        "These matrices have two values only, as graphs do, so no transform helps. "
        "Use transform=none."
    )


def _with_label(training: Iterable[Item], label: int) -> Iterator[HostMatrix]:
    return (item.matrix for item in training if item.label == label)


def rows_of_features(training: Iterable[Item]) -> np.ndarray | None:
    """The features of some training rows, (rows, d), or None if the matrices have none."""
    features = [item.features for item in islice(training, _MATRICES_FOR_UNITS)]
    known = [rows for rows in features if rows is not None]
    return np.concatenate(known) if known else None
