"""A symmetric matrix packed for the CPU, and its product with a vector.

The product is bound by memory traffic, so only a part T with L = T + Tᵀ + diag(d) is kept, and each
entry that is loaded serves both T and Tᵀ. T is the strict lower triangle or, if the vector is
`split` into rows and columns, the rectangular matrix itself. Four rows are interleaved, one vector
at a time, in the order in which the product reads them.
"""

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.simd import (
    VECTOR_BYTES,
    fma,
    lanes,
    load,
    splat,
    store,
    store_totals,
    total,
)


def aligned(threads: int, size: int, dtype: np.dtype) -> np.ndarray:
    """An empty row for each thread, starting where no load straddles cache lines."""
    width = VECTOR_BYTES // dtype.itemsize
    size = -(-size // width) * width
    raw = np.empty(threads * size + width, dtype)
    skip = (-raw.ctypes.data % VECTOR_BYTES) // dtype.itemsize
    return raw[skip : skip + threads * size].reshape(threads, size)


def row_offsets(n: int, split: int, width: int) -> np.ndarray:
    """Where each four rows start in the packed form, and lastly its size, for `width` lanes."""
    firsts = np.arange(0, split or n, 4)
    lasts = np.full_like(firsts, n - split - 1) if split else firsts
    return np.append(0, np.cumsum(4 * width * (lasts // width + 1)))


@kernel(allocates=False, inner=True)
def pack(matrix: np.ndarray, split: int, packed: np.ndarray) -> None:
    """Fill `packed`, and its padding with zeros."""
    (rows, columns), width = matrix.shape, lanes(packed)
    at = 0
    for first in range(0, rows, 4):
        whole = (columns - 1 if split else first) // width
        for chunk in range(0 if first + 4 > rows else 4 * whole, 4 * whole + 4):
            store(packed, at + width * chunk, splat(packed, 0))
        for row in range(first, min(first + 4, rows)):
            to = at + (row - first) * width
            for chunk in range(whole):
                store(packed, to + 4 * width * chunk, load(matrix, row * columns + chunk * width))
            to += 3 * width * whole
            for column in range(whole * width, columns if split else row):
                packed[to + column] = matrix[row, column]
        at += 4 * width * (whole + 1)


@kernel(allocates=False, inner=True)
def sweep(
    packed: np.ndarray,
    n: int,
    split: int,
    band: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
) -> None:
    """For a band B of T's rows: y = Bᵀ·x, and B·x in its part of `rows`.

    `band` holds its first row, the row after its last, and its offset. Vectors are padded with 0.
    """
    width = lanes(packed)
    zero = splat(x, 0)
    for column in range(0, len(y), width):
        store(y, column, zero)
    at = band[2]
    for row in range(band[0], band[1], 4):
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
        store_totals(rows, row, (s0, s1, s2, s3))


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
