"""How a batch is laid over a GPU: what stays on chip, which programs share a matrix, and for how
many launches."""

import math
from enum import IntEnum
from typing import NamedTuple

# A matrix with neither side longer than one of these stays in registers, in a tile of that side.
# Each has enough warps to leave a thread 32 entries.
_WARPS_BY_TILE = {64: 4, 128: 16}
STREAMED = 0
_STREAMING_WARPS = 8
# A streamed product takes this many rows at a time, so a program needs that many to have work.
BAND_ROWS = 32
# One program reads so many entries in about the time of a few launches. A smaller matrix would
# gain nothing from a launch for each product.
_ENTRIES_WORTH_SHARING = 2**20
# At the edge of a random spectrum the residual falls by e in about 0.75·n^(1/3) products.
_PRODUCTS_PER_E_FOLD = 0.9
# The floats at the start of a matrix's workspace, which hold the method's scalars.
HEADER = 16
# The most channels in an MLP that the kernels of `network` take.
WIDEST_NETWORK = 64


class Status(IntEnum):
    """How a kernel has left a matrix."""

    CONVERGED = 0
    UNCONVERGED = 1
    NOT_FINITE = 2
    RUNNING = 3


class Layout(NamedTuple):
    """How a batch is solved.

    Attributes:
        tile: The side of the tile that holds a whole matrix on chip, or `STREAMED`.
        warps: In a program.
        bands: The programs that share a product with one matrix.
        shared_products: How many products they share. Programs cannot wait for each other, so each
            of these is a launch. One program a matrix then does any that are still needed.
    """

    tile: int
    warps: int
    bands: int = 1
    shared_products: int = 0


def layout_for(shape: tuple[int, int], batch: int, processors: int, tolerance: float) -> Layout:
    """For `batch` stored matrices of this shape, on a device with so many multiprocessors."""
    longest = max(shape)
    for tile, warps in _WARPS_BY_TILE.items():
        if longest <= tile:
            return Layout(tile, warps)
    bands = min(processors // batch, math.ceil(longest / BAND_ROWS))
    if bands < 2 or math.prod(shape) < _ENTRIES_WORTH_SHARING:
        return Layout(STREAMED, _STREAMING_WARPS)
    expected = _PRODUCTS_PER_E_FOLD * -math.log(tolerance) * longest ** (1 / 3)
    return Layout(STREAMED, _STREAMING_WARPS, bands, shared_products=math.ceil(expected))


def lanczos_room(n: int, max_steps: int) -> int:
    """The floats in one matrix's workspace, as `lanczos._space_in` divides them."""
    vectors = 2 + max_steps
    tridiagonal_arrays = 5
    return HEADER + vectors * n + tridiagonal_arrays * max_steps


def resolvent_room(n: int) -> int:
    """The same for `conjugate_gradients`, which keeps three vectors."""
    return HEADER + 3 * n
