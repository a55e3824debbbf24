"""Symmetric noise with entries of variance 1/n.

Drawing the noise costs more than finding its top eigenvalue. So the CPU draws one triangle per
matrix, a matrix per thread; other devices draw in torch.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.jit import kernel

# The diagonal's size: the GOE doubles its variance, and a graph has no loops.
_DIAGONAL = {"gaussian": math.sqrt(2), "sign": 0.0, "student": 1.0}
NOISES = tuple(_DIAGONAL)
# Student's t with 3 degrees of freedom has a variance but no fourth moment.
_FREEDOM = 3
_ENTRIES_PER_TASK = 1 << 18
_TILE = 16


def empty(shape: tuple[int, ...], device: torch.device, dtype: torch.dtype) -> Tensor:
    """Room for matrices. NumPy asks for huge pages, which are cheaper to write and to read."""
    if dtype not in (torch.float32, torch.float64):
        raise NlapError(f"Matrices are drawn in float32 or float64, not {dtype}.")
    if device.type != "cpu":
        return torch.empty(shape, device=device, dtype=dtype)
    return torch.from_numpy(np.empty(shape, f"f{dtype.itemsize}"))


def wigner(
    noise: str,
    rng: np.random.Generator,
    batch: int,
    n: int,
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor:
    """Independent matrices (batch, n, n) of `gaussian`, `sign` or heavy-tailed `student` noise."""
    require_choice("noise", noise, NOISES)
    if device.type != "cpu":
        return wigner_in_torch(noise, int(rng.integers(2**63)), batch, n, device, dtype)
    out = empty((batch, n, n), device, dtype).numpy()
    size = max(1, _ENTRIES_PER_TASK // n**2)
    parts = [out[first : first + size] for first in range(0, batch, size)]
    seeds = rng.integers(2**63, size=len(parts))

    def fill(part: np.ndarray, seed: int) -> None:
        stream = np.random.Generator(np.random.SFC64(seed))
        _mirror(_draw(noise, stream, len(part) * n * (n + 1) // 2), _DIAGONAL[noise], part)

    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        list(pool.map(fill, parts, seeds))
    return torch.from_numpy(out)


def wigner_in_torch(
    noise: str, seed: int, batch: int, n: int, device: torch.device, dtype: torch.dtype
) -> Tensor:
    """The same laws from torch's generator, with nothing copied from the host."""
    stream = None if device.type == "meta" else torch.Generator(device).manual_seed(seed)

    def gaussian() -> Tensor:
        return torch.randn(batch, n, n, generator=stream, device=device, dtype=dtype)

    entries = gaussian()
    if noise == "sign":
        entries = torch.ones_like(entries).copysign_(entries)
    elif noise == "student":
        entries /= torch.stack([gaussian() for _ in range(_FREEDOM)]).norm(dim=0)
    diagonal = entries.diagonal(0, 1, 2) * _DIAGONAL[noise]
    entries = entries.tril_(-1) + entries.mT
    entries.diagonal(0, 1, 2).copy_(diagonal)
    return entries.mul_(n**-0.5)


def _draw(noise: str, rng: np.random.Generator, size: int) -> np.ndarray:
    if noise == "sign":
        bits = np.unpackbits(np.frombuffer(rng.bytes(size // 8 + 1), np.uint8), count=size)
        return 2 * bits.view(np.int8) - 1
    if noise == "student":
        return rng.standard_t(_FREEDOM, size) / math.sqrt(_FREEDOM)
    return _normals(rng, size)


@kernel()
def _normals(rng: np.random.Generator, size: int) -> np.ndarray:
    out = np.empty(size, np.float32)
    for i in range(size):
        out[i] = rng.standard_normal()
    return out


@kernel()
def _mirror(entries: np.ndarray, diagonal: float, out: np.ndarray) -> None:
    """Spread a flat list over the lower triangles, and reflect them a strip at a time."""
    n, at = out.shape[-1], 0
    unit = 1 / math.sqrt(n)
    for matrix in out:
        for first in range(0, n, _TILE):
            end = min(first + _TILE, n)
            for row in range(first, end):
                source, target = entries[at : at + row + 1], matrix[row]
                for column in range(row + 1):
                    target[column] = source[column] * unit
                target[row] *= diagonal
                at += row + 1
            for column in range(end):
                for row in range(max(first, column + 1), end):
                    matrix[column, row] = matrix[row, column]
