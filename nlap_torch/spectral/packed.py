"""A symmetric matrix packed for the CPU, and its product with a vector.

The product is bound by memory traffic, so only a triangle T with L = T + Tᵀ is kept, and each entry
that is loaded serves both T and Tᵀ. Four rows are interleaved, one vector at a time, in the order
in which the product reads them.
"""

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.simd import VECTOR_BYTES, fma, lanes, load, splat, store, total


@kernel()
def aligned_zeros(size: int, like: np.ndarray) -> np.ndarray:
    """Zeros that start at a multiple of the vector size, so that no load straddles cache lines."""
    raw = np.zeros(size + lanes(like), like.dtype)
    skip = (-np.int64(raw.ctypes.data) % VECTOR_BYTES) // raw.itemsize
    return raw[skip : skip + size]


@kernel()
def packed_size(n: int, width: int) -> int:
    """Entries in the packed form of an n × n matrix, for vectors of `width` lanes."""
    size = 0
    for row in range(0, n, 4):
        size += 4 * width * (row // width + 1)
    return size


@kernel(allocates=False)
def pack(matrix: np.ndarray, diagonal: np.ndarray, packed: np.ndarray) -> None:
    """Pack matrix + diag(diagonal) from its lower triangle. The padding stays as it was, zero."""
    n, width = len(diagonal), lanes(packed)
    at = 0
    for first in range(0, n, 4):
        whole = first // width
        for row in range(first, min(first + 4, n)):
            to = at + (row - first) * width
            for chunk in range(whole):
                store(packed, to + 4 * width * chunk, load(matrix, row * n + chunk * width))
            to += 3 * width * whole
            for column in range(whole * width, row):
                packed[to + column] = matrix[row, column]
            packed[to + row] = 0.5 * (matrix[row, row] + diagonal[row])
        at += 4 * width * (whole + 1)


@kernel(allocates=False)
def multiply(packed: np.ndarray, n: int, x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> None:
    """y = L·x. All three vectors are padded to whole lanes, and `rows` is scratch."""
    width = lanes(packed)
    zero, one = splat(x, 0), splat(x, 1)
    for column in range(0, len(y), width):
        store(y, column, zero)
    at = 0
    for row in range(0, n, 4):
        x0, x1 = splat(x, x[row]), splat(x, x[row + 1])
        x2, x3 = splat(x, x[row + 2]), splat(x, x[row + 3])
        s0 = s1 = s2 = s3 = zero
        for column in range(0, row + 1, width):
            a0, a1 = load(packed, at), load(packed, at + width)
            a2, a3 = load(packed, at + 2 * width), load(packed, at + 3 * width)
            v = load(x, column)
            s0, s1, s2, s3 = fma(a0, v, s0), fma(a1, v, s1), fma(a2, v, s2), fma(a3, v, s3)
            store(y, column, fma(a3, x3, fma(a2, x2, fma(a1, x1, fma(a0, x0, load(y, column))))))
            at += 4 * width
        rows[row], rows[row + 1] = total(s0), total(s1)
        rows[row + 2], rows[row + 3] = total(s2), total(s3)
    for column in range(0, len(y), width):
        store(y, column, fma(load(rows, column), one, load(y, column)))


@kernel(allocates=False)
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """x·y for padded vectors."""
    sums = splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        sums = fma(load(x, at), load(y, at), sums)
    return total(sums)


@kernel(allocates=False)
def add_scaled(a: float, x: np.ndarray, y: np.ndarray) -> None:
    """y += a·x for padded vectors."""
    factor = splat(x, a)
    for at in range(0, len(x), lanes(x)):
        store(y, at, fma(factor, load(x, at), load(y, at)))


@kernel(allocates=False)
def scaled_copy(a: float, x: np.ndarray, y: np.ndarray) -> None:
    """y = a·x for padded vectors."""
    factor, zero = splat(x, a), splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        store(y, at, fma(factor, load(x, at), zero))
