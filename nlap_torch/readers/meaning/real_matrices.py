"""A square matrix of real values: make it symmetric, and tell what the values are."""

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.meaning.distances import Distances, are_distances
from nlap_torch.readers.network import Network
from nlap_torch.readers.options import ReadOptions

# An entry and its mirror differ only by rounding if the gap is within these shares of the
# entries' standard deviation and of the entry itself.
_ROUNDING_OF_SPREAD = 1e-4
_ROUNDING_OF_ENTRY = 1e-6

# How far rounding may take a correlation beyond ±1, and the diagonal from 1.
_CORRELATION_ROUNDING = 1e-6
_DIAGONAL_ROUNDING = 1e-3
# Eigenvalues take cubic time, so only the leading block of this size is tested.
_MOST_ROWS_TESTED = 500
# Errors in the entries move the eigenvalues by a multiple of √n. This multiple is allowed.
_NEGATIVE_EIGENVALUE_PER_ROOT_N = 0.1
_ZERO_EIGENVALUE = 1e-6
# A smaller matrix is too often positive semidefinite by chance.
_FEWEST_VECTORS = 6
# With fewer vectors to a sample, inner products look like any entries under a heavy diagonal.
_DEPENDENT_FROM = 0.01
# A constant diagonal may be only a filler. From this on, it would not make other entries definite.
_DEPENDENT_IF_EQUAL_FROM = 0.5
# Rounding may move a cosine by so much, but by no more than this share of their spread.
_ROUNDING_OF_COSINES = 0.02
_MOST_OF_SPREAD = 0.2

_NOTES_ON_DISTANCES = {
    Distances.YES: (
        "these are distances, so a block is a tight group (--direction high seeks distant points)"
    ),
    Distances.MAYBE: "if these are distances, pass --direction low to seek tight groups",
}


def real_matrix(
    values: np.ndarray,
    diagonal: np.ndarray,
    labels: np.ndarray,
    options: ReadOptions,
    *,
    is_symmetric: bool,
) -> Network:
    """The network of a finite (n, n) matrix, from which `diagonal` has been taken out."""
    notes = []
    if not is_symmetric:
        asymmetry = _asymmetry_beyond_rounding(values, labels)
        if asymmetry and not options.symmetrize:
            raise NlapError(
                f"the matrix is not symmetric: {asymmetry}. Pass --symmetrize to average the two, "
                "or --two-mode if rows and columns differ in kind."
            )
        if asymmetry:
            notes.append("direction dropped: averaged with its transpose")
        values = (values + values.T) / 2
    if diagonal.any() and not options.whole:
        notes.append("diagonal ignored")
    distances = are_distances(values, diagonal)
    if distances in _NOTES_ON_DISTANCES and not options.whole:
        notes.append(_NOTES_ON_DISTANCES[distances])
    return Network(
        matrix=values,
        labels=labels,
        kind="real matrix",
        notes=notes,
        correlation=distances is not Distances.YES and _is_correlation(values, diagonal),
        distances=distances is Distances.YES,
        inner_products=_are_inner_products(values, diagonal),
    )


def _asymmetry_beyond_rounding(values: np.ndarray, labels: np.ndarray) -> str | None:
    """The entry that is furthest from its mirror, in words, unless rounding explains it."""
    gaps = np.abs(values - values.T)
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    entry = values[row, column]
    mirror = values[column, row]
    spread = values[~np.eye(len(values), dtype=bool)].std()
    if gaps[row, column] > _ROUNDING_OF_SPREAD * spread + _ROUNDING_OF_ENTRY * abs(entry):
        return f"({labels[row]}, {labels[column]}) is {entry:g} and its mirror is {mirror:g}"
    return None


def _is_correlation(values: np.ndarray, diagonal: np.ndarray) -> bool:
    """Within ±1, with a diagonal of ones or none, and positive semidefinite but for rounding."""
    if np.abs(values).max() > 1 + _CORRELATION_ROUNDING:
        return False
    has_diagonal = diagonal.any()
    if has_diagonal and not np.allclose(diagonal, 1, atol=_DIAGONAL_ROUNDING):
        return False
    block = values[:_MOST_ROWS_TESTED, :_MOST_ROWS_TESTED]
    lowest = np.linalg.eigvalsh(block)[0] + 1  # A diagonal of ones adds 1 to each eigenvalue.
    if has_diagonal:
        return bool(lowest > -_NEGATIVE_EIGENVALUE_PER_ROOT_N * len(block) ** 0.5)
    # Without its diagonal it could be any matrix of small values, unless it is singular, as the
    # correlations of fewer samples than variables are.
    return bool(abs(lowest) < _ZERO_EIGENVALUE)


def _are_inner_products(values: np.ndarray, diagonal: np.ndarray) -> bool:
    """As covariances are: positive semidefinite, and not only because the diagonal is heavy."""
    tested = np.flatnonzero(diagonal)[:_MOST_ROWS_TESTED]
    if len(tested) < _FEWEST_VECTORS or diagonal.min() < 0:
        return False
    lengths = np.sqrt(diagonal[tested])
    cosines = values[np.ix_(tested, tested)] / np.outer(lengths, lengths)
    if np.abs(cosines).max() > 1 + _ROUNDING_OF_COSINES:
        return False
    # Unrelated vectors have a mean squared cosine of 1 over their number of samples.
    vectors_per_sample = np.square(cosines).mean() * len(values)
    if vectors_per_sample < (_DEPENDENT_FROM if np.ptp(lengths) else _DEPENDENT_IF_EQUAL_FROM):
        return False
    lowest = np.linalg.eigvalsh(cosines)[0] + 1
    # Entries that are all near one value are nearly definite, whatever they are.
    spread = cosines[np.triu_indices(len(tested), 1)].std()
    error = min(_ROUNDING_OF_COSINES, _MOST_OF_SPREAD * spread)
    return bool(lowest > -error * len(tested) ** 0.5)
