"""The top eigenvector of Lanczos's tridiagonal matrix T.

A shift lies above all of T's eigenvalues if every pivot of shift − T is positive, and the threads
of a program can try many shifts at once. Just above the top one, (shift − T)⁻¹ has no negative
entry, so inverse iteration with it cancels nothing.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from nlap_torch.spectral.kernels.gpu import vectors

# Three rounds of 256 shifts find the eigenvalue to 24 bits, which is all that float32 has.
_SHIFTS = tl.constexpr(256)
_ROUNDS = tl.constexpr(3)
# The shift is raised by this share of ‖T‖, so that rounding cannot turn a pivot negative.
_MARGIN = tl.constexpr(2.5e-7)
# One solve leaves an error of the margin over the start's share in the eigenvector. Two square it.
_SOLVES = tl.constexpr(2)
_INFINITY = tl.constexpr(float("inf"))


class Tridiagonal(NamedTuple):
    """Pointers to T, to its top eigenvector, and to room for finding that."""

    alpha: tl.tensor
    # The entries beside the diagonal, and one more.
    beta: tl.tensor
    weights: tl.tensor
    pivots: tl.tensor
    eliminated: tl.tensor


@triton.jit
def top_eigenvector(t: Tridiagonal, size: tl.tensor, bound: tl.tensor) -> None:
    """Leave the unit vector in `weights`, given a `bound` on ‖T‖.

    Steps past convergence grow ghost copies of the top pair. Starting from the first unit vector
    weights each copy by its share of Lanczos's own start, and ghosts have none.
    """
    shift = _just_above_the_top(t, size, bound) + bound * _MARGIN
    vectors.clear(t.weights, size)
    tl.store(t.weights, 1.0)
    tl.debug_barrier()
    for _ in range(_SOLVES):
        _solve(t, size, shift, least_pivot=bound * _MARGIN / 4)
        vectors.scale(t.weights, tl.rsqrt(vectors.dot(t.weights, t.weights, size)), t.weights, size)


@triton.jit
def _just_above_the_top(t: Tridiagonal, size: tl.tensor, bound: tl.tensor) -> tl.tensor:
    high = bound
    spacing = 2 * bound
    for _ in range(_ROUNDS):
        spacing /= _SHIFTS
        shifts = high - spacing * tl.arange(0, _SHIFTS)
        # A shift that has met a pivot which is not positive keeps NaN from then on.
        pivots = tl.full([_SHIFTS], _INFINITY, tl.float32)
        for row in range(size - 1, -1, -1):
            beta = tl.load(t.beta + row)
            pivots = shifts - tl.load(t.alpha + row) - beta * beta / pivots
            pivots = tl.where(pivots > 0, pivots, float("nan"))
        high = tl.min(tl.where(pivots > 0, shifts, high))
    return high


@triton.jit
def _solve(t: Tridiagonal, size: tl.tensor, shift: tl.tensor, least_pivot: tl.tensor) -> None:
    """weights = least_pivot·(shift − T)⁻¹·weights, by elimination from the last row."""
    pivot = tl.full([], _INFINITY, tl.float32)
    eliminated = 0.0
    for row in range(size - 1, -1, -1):
        beta = tl.load(t.beta + row)
        ratio = beta / pivot
        pivot = tl.maximum(shift - tl.load(t.alpha + row) - ratio * beta, least_pivot)
        eliminated = least_pivot * tl.load(t.weights + row) + ratio * eliminated
        tl.store(t.pivots + row, pivot)
        tl.store(t.eliminated + row, eliminated)
    tl.debug_barrier()

    from_above = 0.0
    for row in range(size):
        weight = (tl.load(t.eliminated + row) + from_above) / tl.load(t.pivots + row)
        from_above = tl.load(t.beta + row) * weight
        tl.store(t.weights + row, weight)
    tl.debug_barrier()
