"""Matrices of noise, symmetric with entries of variance 1/n, or m × n with variance 1/√(mn).

Drawing the noise costs more than finding its top eigenvalue. So the CPU draws one triangle per
matrix, a matrix per thread; other devices draw in torch.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.noises import Gaussian, Noise
from nlap_torch.errors import NlapError
from nlap_torch.jit import kernel

_ENTRIES_PER_TASK = 1 << 18
_TILE = 16


def empty(shape: tuple[int, ...], device: torch.device, dtype: torch.dtype) -> Tensor:
    """Room for matrices. NumPy asks for huge pages, which are cheaper to write and to read."""
    if dtype not in (torch.float32, torch.float64):
        raise NlapError(f"Matrices are drawn in float32 or float64, not {dtype}.")
    if device.type != "cpu":
        return torch.empty(shape, device=device, dtype=dtype)
    return torch.from_numpy(np.empty(shape, f"f{dtype.itemsize}"))


def draw_noise(
    noise: Noise,
    rng: np.random.Generator,
    batch: int,
    sides: tuple[int, ...],
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor:
    """Independent matrices: symmetric for one side, rectangular for two."""
    m, n = sides[0], sides[-1]
    if device.type != "cpu":
        drawn = draw_in_torch(noise, int(rng.integers(2**63)), batch, sides, device, dtype)
        if drawn is not None:
            return drawn
    out = empty((batch, m, n), torch.device("cpu"), dtype).numpy()
    size = max(1, _ENTRIES_PER_TASK // (m * n))
    parts = [out[first : first + size] for first in range(0, batch, size)]
    seeds = rng.integers(2**63, size=len(parts))

    def fill(part: np.ndarray, seed: int) -> None:
        stream = np.random.Generator(np.random.SFC64(seed))
        count = part.size if len(sides) == 2 else len(part) * n * (n + 1) // 2
        entries = (
            _normals(stream, count) if type(noise) is Gaussian else noise.standard(stream, count)
        )
        if len(sides) == 2:
            np.multiply(entries.reshape(part.shape), (m * n) ** -0.25, out=part)
        else:
            _mirror(entries, noise.diagonal, part)

    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        list(pool.map(fill, parts, seeds))
    return torch.from_numpy(out).to(device)


def draw_in_torch(
    noise: Noise,
    seed: int,
    batch: int,
    sides: tuple[int, ...],
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor | None:
    """The same laws from torch's generator, with nothing copied from the host."""
    stream = torch.Generator("cpu" if device.type == "meta" else device).manual_seed(seed)

    def draw(law: str) -> Tensor:
        room = empty((batch, sides[0], sides[-1]), device, dtype)
        return (room.normal_ if law == "normal" else room.uniform_)(generator=stream)

    if (entries := noise.on_device(draw)) is None:
        return None
    if len(sides) == 1:
        diagonal = entries.diagonal(0, 1, 2) * noise.diagonal
        entries = entries.tril_(-1) + entries.mT
        entries.diagonal(0, 1, 2).copy_(diagonal)
    return entries.mul_((sides[0] * sides[-1]) ** -0.25)


def _normals(rng: np.random.Generator, size: int) -> np.ndarray:
    out = np.empty(size, np.float32)
    _fill_normals(rng, out)
    return out


@kernel()
def _fill_normals(rng: np.random.Generator, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = rng.standard_normal()


@kernel(allocates=False)
def _mirror(entries: np.ndarray, diagonal: float, out: np.ndarray) -> None:
    """Spread a flat list over the lower triangles, and reflect them a strip at a time."""
    n, at = out.shape[-1], 0
    unit = 1 / math.sqrt(n)
    for item in range(len(out)):
        matrix = out[item]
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
