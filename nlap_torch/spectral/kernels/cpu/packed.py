"""A symmetric matrix packed for the CPU, and its product with a vector.

The product is bound by memory traffic, so only a part T with L = T + Tᵀ + diag(d) is kept, and each
entry that is loaded serves both T and Tᵀ. With one mode, `split` is 0 and T is the strict lower
triangle. With two, a vector's first `split` entries are the rows, and T is the rectangular matrix.

T is stored in panels of four rows. Within a panel the rows are interleaved, one SIMD vector at a
time, in the order in which the product reads them:

    row 0, vector 0 | row 1, vector 0 | row 2, vector 0 | row 3, vector 0 | row 0, vector 1 | ...
"""

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.simd import fma, lanes, load, splat, store, store_totals

# `multiply_band` is unrolled for this many.
PANEL_ROWS = 4
# A run of whole panels: its first row, the row after its last, and where it starts when packed.
BAND = np.dtype([("first_row", np.intp), ("end_row", np.intp), ("offset", np.intp)], align=True)


def panel_offsets(n: int, split: int, width: int) -> np.ndarray:
    """Where each panel starts in the packed form, and lastly its size, for `width` lanes."""
    first_rows = np.arange(0, split or n, PANEL_ROWS)
    last_columns = np.full_like(first_rows, n - split - 1) if split else first_rows
    sizes = PANEL_ROWS * width * (last_columns // width + 1)
    return np.append(0, np.cumsum(sizes))


@kernel(allocates=False, inner=True)
def pack(matrix: np.ndarray, split: int, packed: np.ndarray) -> None:
    """Fill `packed` with T, and its padding with zeros."""
    rows, columns = matrix.shape
    width = lanes(packed)
    stride = PANEL_ROWS * width
    panel = 0
    for first_row in range(0, rows, PANEL_ROWS):
        # Each row of the panel has so many full vectors, and then one that may be partly padding.
        full = (columns - 1 if split else first_row) // width
        end = panel + stride * (full + 1)
        lacks_rows = first_row + PANEL_ROWS > rows
        for at in range(panel if lacks_rows else end - stride, end, width):
            store(packed, at, splat(packed, 0))
        for row in range(first_row, min(first_row + PANEL_ROWS, rows)):
            at = panel + (row - first_row) * width
            for vector in range(full):
                store(packed, at + stride * vector, load(matrix, row * columns + vector * width))
            tail = at + (stride - width) * full
            for column in range(full * width, columns if split else row):
                packed[tail + column] = matrix[row, column]
        panel = end


@kernel(allocates=False, inner=True)
def multiply_band(
    packed: np.ndarray,
    n: int,
    split: int,
    band: np.void,
    x: np.ndarray,
    by_column: np.ndarray,
    by_row: np.ndarray,
) -> None:
    """For a band B of T: Bᵀ·x fills `by_column`, and B·x goes to the band's part of `by_row`."""
    width = lanes(packed)
    zero = splat(x, 0)
    for column in range(0, len(by_column), width):
        store(by_column, column, zero)
    at = band["offset"]
    for row in range(band["first_row"], band["end_row"], PANEL_ROWS):
        # Numba checks a signed index for being negative, which shows in a short panel's time.
        x0 = splat(x, x[np.uintp(row)])
        x1 = splat(x, x[np.uintp(row + 1)])
        x2 = splat(x, x[np.uintp(row + 2)])
        x3 = splat(x, x[np.uintp(row + 3)])
        sum0 = sum1 = sum2 = sum3 = zero
        for column in range(split, n if split else row + 1, width):
            row0 = load(packed, at)
            row1 = load(packed, at + width)
            row2 = load(packed, at + 2 * width)
            row3 = load(packed, at + 3 * width)
            at += PANEL_ROWS * width

            across = load(x, column)
            sum0 = fma(row0, across, sum0)
            sum1 = fma(row1, across, sum1)
            sum2 = fma(row2, across, sum2)
            sum3 = fma(row3, across, sum3)

            down = fma(row0, x0, load(by_column, column))
            down = fma(row1, x1, down)
            down = fma(row2, x2, down)
            down = fma(row3, x3, down)
            store(by_column, column, down)
        store_totals(by_row, row, (sum0, sum1, sum2, sum3))
