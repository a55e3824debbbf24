"""Operations on vectors of any length n in global memory, by all the threads of a program.

Those that write have a barrier on each side, so callers may use them in any order.
"""

from typing import NamedTuple

import triton
import triton.language as tl

CHUNK = tl.constexpr(512)


class LeftOut(NamedTuple):
    """What a method stays orthogonal to: all ones under `compress`, and a `number` of `vectors`."""

    compress: tl.tensor
    vectors: tl.tensor
    number: tl.tensor


@triton.jit
def dot(x: tl.tensor, y: tl.tensor, n: tl.tensor) -> tl.tensor:
    """⟨x, y⟩."""
    sums = tl.full([CHUNK], 0, tl.float32)
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        inside = at < n
        sums += tl.load(x + at, inside, other=0) * tl.load(y + at, inside, other=0)
    return tl.sum(sums)


@triton.jit
def largest(x: tl.tensor, n: tl.tensor) -> tl.tensor:
    """max |xᵢ|. It may pass over NaN."""
    sizes = tl.full([CHUNK], 0, tl.float32)
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        sizes = tl.maximum(sizes, tl.abs(tl.load(x + at, at < n, other=0)))
    return tl.max(sizes)


@triton.jit
def unit_for(x: tl.tensor, n: tl.tensor) -> tl.tensor:
    """The factor that brings x to size 1, where no square overflows or underflows. 1 for zero."""
    size = largest(x, n)
    return 1 / tl.where(size > 0, size, 1.0)


@triton.jit
def scale(out: tl.tensor, a: tl.tensor, x: tl.tensor, n: tl.tensor) -> None:
    """out = a·x."""
    tl.debug_barrier()
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        inside = at < n
        tl.store(out + at, a * tl.load(x + at, inside), inside)
    tl.debug_barrier()


@triton.jit
def update(a: tl.tensor, x: tl.tensor, b: tl.tensor, y: tl.tensor, n: tl.tensor) -> None:
    """x = a·x + b·y."""
    tl.debug_barrier()
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        inside = at < n
        tl.store(x + at, a * tl.load(x + at, inside) + b * tl.load(y + at, inside), inside)
    tl.debug_barrier()


@triton.jit
def clear(x: tl.tensor, n: tl.tensor) -> None:
    """x = 0, whatever it held."""
    tl.debug_barrier()
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        tl.store(x + at, 0.0, at < n)
    tl.debug_barrier()


@triton.jit
def restrict(x: tl.tensor, left_out: LeftOut, n: tl.tensor) -> None:
    """Take from x its part along all that is left out.

    It is done twice. If most of x goes, what the first pass leaves is mostly its rounding.
    """
    for _ in range(2):
        if left_out.compress != 0:
            _centre(x, n)
        for number in range(left_out.number):
            unit = left_out.vectors + number * n
            update(1.0, x, -dot(unit, x, n), unit, n)


@triton.jit
def _centre(x: tl.tensor, n: tl.tensor) -> None:
    """Take from x its part along the all-ones vector."""
    sums = tl.full([CHUNK], 0, tl.float32)
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        sums += tl.load(x + at, at < n, other=0)
    mean = tl.sum(sums) / n
    tl.debug_barrier()
    for first in range(0, n, CHUNK):
        at = first + tl.arange(0, CHUNK)
        inside = at < n
        tl.store(x + at, tl.load(x + at, inside) - mean, inside)
    tl.debug_barrier()
