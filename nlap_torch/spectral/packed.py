"""A symmetric matrix packed for the CPU, and its product with a vector.

The product is bound by memory traffic, so only a part T with L = T + Tᵀ + diag(d) is kept, and each
entry that is loaded serves both T and Tᵀ. T is the strict lower triangle or, if the vector is
`split` into rows and columns, the rectangular matrix itself. Four rows are interleaved, one vector
at a time, in the order in which the product reads them.
"""

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.simd import VECTOR_BYTES, fma, lanes, load, splat, store, total


def aligned_zeros(threads: int, size: int, dtype: np.dtype) -> np.ndarray:
    """A row for each thread, starting where no load straddles cache lines."""
    width = VECTOR_BYTES // dtype.itemsize
    size = -(-size // width) * width
    raw = np.zeros(threads * size + width, dtype)
    skip = (-raw.ctypes.data % VECTOR_BYTES) // dtype.itemsize
    return raw[skip : skip + threads * size].reshape(threads, size)


def packed_size(n: int, split: int, width: int) -> int:
    """Entries in the packed form, for vectors of `width` lanes."""
    if split:
        return 4 * width * -(-split // 4) * -(-(n - split) // width)
    return 4 * width * int((np.arange(0, n, 4) // width + 1).sum())


@kernel(allocates=False, inner=True)
def pack(matrix: np.ndarray, split: int, packed: np.ndarray) -> None:
    """The padding stays as it was, zero."""
    (rows, columns), width = matrix.shape, lanes(packed)
    at = 0
    for first in range(0, rows, 4):
        whole = (columns - 1 if split else first) // width
        for row in range(first, min(first + 4, rows)):
            to = at + (row - first) * width
            for chunk in range(whole):
                store(packed, to + 4 * width * chunk, load(matrix, row * columns + chunk * width))
            to += 3 * width * whole
            for column in range(whole * width, columns if split else row):
                packed[to + column] = matrix[row, column]
        at += 4 * width * (whole + 1)


@kernel(allocates=False, inner=True)
def multiply(
    packed: np.ndarray,
    n: int,
    split: int,
    diagonal: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
) -> None:
    """y = L·x. All the vectors are padded with zeros, and `rows` is scratch."""
    width = lanes(packed)
    zero = splat(x, 0)
    for column in range(0, len(y), width):
        store(y, column, zero)
    at = 0
    for row in range(0, split if split else n, 4):
        x0, x1 = splat(x, x[row]), splat(x, x[row + 1])
        x2, x3 = splat(x, x[row + 2]), splat(x, x[row + 3])
        s0 = s1 = s2 = s3 = zero
        for column in range(split, n if split else row + 1, width):
            a0, a1 = load(packed, at), load(packed, at + width)
            a2, a3 = load(packed, at + 2 * width), load(packed, at + 3 * width)
            v = load(x, column)
            s0, s1, s2, s3 = fma(a0, v, s0), fma(a1, v, s1), fma(a2, v, s2), fma(a3, v, s3)
            store(y, column, fma(a3, x3, fma(a2, x2, fma(a1, x1, fma(a0, x0, load(y, column))))))
            at += 4 * width
        rows[row], rows[row + 1] = total(s0), total(s1)
        rows[row + 2], rows[row + 3] = total(s2), total(s3)
    one = splat(x, 1)
    for column in range(0, len(y), width):
        both = fma(load(rows, column), one, load(y, column))
        store(y, column, fma(load(diagonal, column), load(x, column), both))


@kernel(allocates=False, inner=True)
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """x·y for padded vectors."""
    sums = splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        sums = fma(load(x, at), load(y, at), sums)
    return total(sums)


@kernel(allocates=False, inner=True)
def add_scaled(a: float, x: np.ndarray, y: np.ndarray) -> None:
    """y += a·x for padded vectors."""
    factor = splat(x, a)
    for at in range(0, len(x), lanes(x)):
        store(y, at, fma(factor, load(x, at), load(y, at)))


@kernel(allocates=False, inner=True)
def scaled_copy(a: float, x: np.ndarray, y: np.ndarray) -> None:
    """y = a·x for padded vectors."""
    factor, zero = splat(x, a), splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        store(y, at, fma(factor, load(x, at), zero))
