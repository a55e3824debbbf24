"""Matrices of noise, symmetric with entries of variance 1/n, or m × n with variance 1/√(mn).

Drawing the noise costs more than finding its top eigenvalue. So the CPU draws only one triangle of
a symmetric matrix, and shares a batch among threads. Other devices draw in torch.
"""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.noises import BasicLaw, Gaussian, Noise
from nlap_torch.ensembles.normals import standard_normals
from nlap_torch.errors import NlapError
from nlap_torch.jit import kernel
from nlap_torch.threads import on_all_threads
from nlap_torch.transfer import upload

# A thread takes as many whole matrices as have this many entries, and at least one. Each such task
# has a seed of its own, so the draws depend on this number but not on the number of threads.
_ENTRIES_PER_TASK = 2**18
# A triangle is reflected this many rows at a time, while those rows are still in the cache.
_STRIP_ROWS = 16
_SEED_LIMIT = 2**63
_CPU = torch.device("cpu")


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
    """Independent matrices: symmetric if `sides` is (n,), and rectangular if it is (m, n)."""
    if device.type != "cpu":
        seed = int(rng.integers(_SEED_LIMIT))
        matrices = draw_in_torch(noise, seed, batch, sides, device, dtype)
        if matrices is not None:
            return matrices
    return upload(_draw_in_numpy(noise, rng, batch, sides, dtype), device)


def draw_in_torch(
    noise: Noise,
    seed: int,
    batch: int,
    sides: tuple[int, ...],
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor | None:
    """The same laws from the device's own generator, or None if this noise cannot use it."""
    rows = sides[0]
    columns = sides[-1]
    stream = torch.Generator(device).manual_seed(seed)

    def draw(law: BasicLaw) -> Tensor:
        room = empty((batch, rows, columns), device, dtype)
        fill = room.normal_ if law == "normal" else room.uniform_
        return fill(generator=stream)

    entries = noise.on_device(draw)
    if entries is None:
        return None
    if len(sides) == 1:
        entries = _reflect_lower_triangles(entries, noise.diagonal)
    return entries.mul_((rows * columns) ** -0.25)


def _reflect_lower_triangles(entries: Tensor, diagonal_scale: float) -> Tensor:
    diagonal = entries.diagonal(dim1=1, dim2=2) * diagonal_scale
    below = entries.tril_(-1)
    symmetric = below + below.mT
    symmetric.diagonal(dim1=1, dim2=2).copy_(diagonal)
    return symmetric


def _draw_in_numpy(
    noise: Noise, rng: np.random.Generator, batch: int, sides: tuple[int, ...], dtype: torch.dtype
) -> np.ndarray:
    rows = sides[0]
    columns = sides[-1]
    matrices = empty((batch, rows, columns), _CPU, dtype).numpy()

    per_task = max(1, _ENTRIES_PER_TASK // (rows * columns))
    tasks = [matrices[first : first + per_task] for first in range(0, batch, per_task)]
    seeds = rng.integers(_SEED_LIMIT, size=len(tasks))
    if len(sides) == 1:
        fill = partial(_fill_symmetric, noise)
    else:
        fill = partial(_fill_rectangular, noise, scale=(rows * columns) ** -0.25)
    # The threads share one iterator. That of a list hands each task out once.
    queue = iter(list(zip(tasks, seeds, strict=True)))

    def work() -> None:
        for task, seed in queue:
            fill(task, seed)

    on_all_threads(work, most=len(tasks))
    return matrices


def _fill_symmetric(noise: Noise, matrices: np.ndarray, seed: int) -> None:
    batch, n, _ = matrices.shape
    triangles = _standard_entries(noise, seed, batch * n * (n + 1) // 2)
    _mirror(triangles, noise.diagonal, matrices)


def _fill_rectangular(noise: Noise, matrices: np.ndarray, seed: int, scale: float) -> None:
    entries = _standard_entries(noise, seed, matrices.size)
    np.multiply(entries.reshape(matrices.shape), scale, out=matrices)


def _standard_entries(noise: Noise, seed: int, size: int) -> np.ndarray:
    # The compiled loop cannot be a method of Gaussian, since the theory imports that without Numba.
    # A subclass may have its own `sample`, so only the class itself takes this path.
    if type(noise) is Gaussian:
        return standard_normals(seed, size)
    return noise.standard(np.random.Generator(np.random.SFC64(seed)), size)


@kernel(allocates=False)
def _mirror(triangles: np.ndarray, diagonal_scale: float, out: np.ndarray) -> None:
    """Spread a flat list over the lower triangles of `out`, divided by √n, and reflect them."""
    n = out.shape[-1]
    scale = 1 / math.sqrt(n)
    used = 0
    for item in range(len(out)):
        matrix = out[item]
        for strip_start in range(0, n, _STRIP_ROWS):
            strip_end = min(strip_start + _STRIP_ROWS, n)

            # Fill the strip's rows, each as far as the diagonal.
            for row in range(strip_start, strip_end):
                source = triangles[used : used + row + 1]
                target = matrix[row]
                for column in range(row + 1):
                    target[column] = source[column] * scale
                target[row] *= diagonal_scale
                used += row + 1

            # Copy them to their places above the diagonal.
            for column in range(strip_end):
                for row in range(max(strip_start, column + 1), strip_end):
                    matrix[column, row] = matrix[row, column]
