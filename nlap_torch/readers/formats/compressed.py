"""Sparse matrices that a file stores as compressed rows (CSR) or columns (CSC)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nlap_torch.readers.options import ReadOptions

# The non-zero values, their indices, and where each row or column starts among them.
Parts = tuple[np.ndarray, np.ndarray, np.ndarray]


def assemble(
    layout: type[sparse.sparray], parts: Parts, shape: Sequence[int], options: ReadOptions
) -> sparse.sparray:
    """A checked `csr_array` or `csc_array`."""
    options.limit_vertices(int(max(shape)))
    matrix = layout(parts, shape=tuple(map(int, shape)))
    check_indices(matrix)
    return matrix


def check_indices(matrix: np.ndarray | sparse.sparray) -> None:
    """SciPy trusts the indices of a compressed matrix, and crashes on bad ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
