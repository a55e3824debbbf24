"""Vectors that are padded with zeros to whole SIMD vectors, so that no loop has a remainder."""

import math

import numpy as np

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu.simd import VECTOR_BYTES, fma, lanes, load, splat, store, total


def lane_count(dtype: np.dtype) -> int:
    """How many numbers make a SIMD vector."""
    return VECTOR_BYTES // dtype.itemsize


def padded_length(length: int, dtype: np.dtype) -> int:
    """The length rounded up to whole SIMD vectors."""
    width = lane_count(dtype)
    return math.ceil(length / width) * width


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array in which no load straddles cache lines, given that its last axis is padded."""
    size = math.prod(shape)
    raw = np.empty(size + lane_count(dtype), dtype)
    skip = (-raw.ctypes.data % VECTOR_BYTES) // dtype.itemsize
    return raw[skip : skip + size].reshape(shape)


@kernel(allocates=False, inner=True)
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """x·y, in double precision whatever it was summed in."""
    sums = splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        sums = fma(load(x, at), load(y, at), sums)
    # With one type for every factor, `add_scaled` and `scaled_copy` are compiled once.
    return np.float64(total(sums))


@kernel(allocates=False, inner=True)
def unpadded_dot(x: np.ndarray, y: np.ndarray) -> float:
    """x·y for vectors of any length, summed in double precision."""
    result = 0.0
    for i in range(len(x)):
        result += x[i] * y[i]
    return result


@kernel(inline=True)
def norm(x: np.ndarray) -> float:
    """‖x‖, rounded to the precision of x."""
    return root(dot(x, x), x)


@kernel(inline=True)
def root(square: float, like: np.ndarray) -> float:
    """A square root, rounded to the precision of an array."""
    return np.float64(math.sqrt(like.dtype.type(square)))


@kernel(allocates=False, inner=True)
def add_scaled(a: float, x: np.ndarray, y: np.ndarray) -> None:
    """y += a·x."""
    factor = splat(x, a)
    for at in range(0, len(x), lanes(x)):
        store(y, at, fma(factor, load(x, at), load(y, at)))


@kernel(allocates=False, inner=True)
def add_scaled_and_dot(a: float, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    """y += a·x, and then y·z, in one pass. z may be y."""
    factor = splat(x, a)
    sums = splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        updated = fma(factor, load(x, at), load(y, at))
        store(y, at, updated)
        sums = fma(updated, load(z, at), sums)
    return np.float64(total(sums))


@kernel(allocates=False, inner=True)
def scaled_copy(a: float, x: np.ndarray, y: np.ndarray) -> None:
    """y = a·x."""
    factor = splat(x, a)
    zero = splat(x, 0)
    for at in range(0, len(x), lanes(x)):
        store(y, at, fma(factor, load(x, at), zero))
