"""What is verified at the public boundary, because LAPACK does not.

It reads one triangle only, and can return finite eigenvalues for a matrix that holds NaN.
"""

import math
from functools import lru_cache

import numpy as np
import torch
from numba import prange
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.jit import kernel, on_all_threads
from nlap_torch.spectral.simd import fma, lanes, load, splat, store, take_ticket, total

# Largest |Y − Yᵀ|, relative to the largest entry, that counts as rounding error.
_ASYMMETRY = {torch.float32: 1e-4, torch.float64: 1e-6}


def check_matrix(matrix: Tensor) -> None:
    """Refuse anything but finite, symmetric matrices (..., n, n) in 32 or 64 bits."""
    if not isinstance(matrix, Tensor) or matrix.layout != torch.strided:
        raise NlapError(
            "The matrix must be a dense torch tensor. Convert an array with torch.as_tensor, "
            "or give a sparse graph to nl.find."
        )
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.shape[-1]:
        raise NlapError(
            f"The matrix must have shape (..., n, n) with n ≥ 1; got {tuple(matrix.shape)}."
        )
    if matrix.dtype not in _ASYMMETRY:
        raise NlapError(f"Eigenvalues need float32 or float64, not {matrix.dtype}. Use .float().")
    if matrix.device.type == "mps":
        raise NlapError("MPS has no symmetric eigensolver. Move the matrix with .cpu().")
    matrices = matrix.detach().reshape(-1, *matrix.shape[-2:])
    if matrix.is_cpu and _passes_probe(matrices):
        return
    if not matrices.isfinite().all():
        raise NlapError("The matrix holds NaN or infinity. Replace those entries.")
    asymmetry = (matrices - matrices.mT).abs_().amax((1, 2))
    if (asymmetry > _ASYMMETRY[matrix.dtype] * matrices.abs().amax((1, 2))).any():
        raise NlapError(
            f"The matrix is not symmetric: it differs from its transpose by up to "
            f"{float(asymmetry.max()):.3g}. Pass (Y + Y.mT) / 2 if that is what you mean."
        )


def check_vector(name: str, vector: Tensor, matrix: Tensor) -> Tensor:
    """One finite number per row of the matrix, returned in the matrix's precision."""
    rows = matrix.shape[:-1]
    if not isinstance(vector, Tensor) or vector.device != matrix.device:
        raise NlapError(f"{name} must be a tensor on {matrix.device}, like the matrix.")
    sizes = zip(reversed(vector.shape), reversed(rows), strict=False)
    if vector.shape[-1:] != rows[-1:] or any(a != b and 1 not in (a, b) for a, b in sizes):
        raise NlapError(
            f"{name} has shape {tuple(vector.shape)}, which does not fit a matrix of shape "
            f"{tuple(matrix.shape)}. Give it shape {tuple(rows)}."
        )
    vector = vector.to(matrix.dtype)
    if not math.isfinite(vector.detach().sum()) and not vector.isfinite().all():
        raise NlapError(f"{name} holds NaN or infinity. Check what computed it.")
    return vector


def _passes_probe(matrices: Tensor) -> bool:
    """Whether Y·r = Yᵀ·r for a random r, in one pass: a transpose costs as much as a solve.

    Whatever fails here gets the exact test.
    """
    data = matrices.contiguous().numpy()
    probe = _probe(data.shape[-1], data.dtype)
    queue, passed = np.zeros(1, np.intp), np.zeros(len(data), bool)
    on_all_threads(_probe_together, _probe_queue, queue, data, probe, passed)
    return bool(passed.all())


@lru_cache(maxsize=8)
def _probe(n: int, dtype: np.dtype) -> np.ndarray:
    rng = np.random.default_rng(0)
    return (rng.uniform(1, 2, n) * rng.choice((-1, 1), n)).astype(dtype)


@kernel(parallel=True)
def _probe_together(
    threads: int, queue: np.ndarray, matrices: np.ndarray, probe: np.ndarray, passed: np.ndarray
) -> None:
    for _ in prange(threads):
        _probe_queue(queue, matrices, probe, passed)


@kernel()
def _probe_queue(
    queue: np.ndarray, matrices: np.ndarray, probe: np.ndarray, passed: np.ndarray
) -> None:
    while True:
        item = take_ticket(queue)
        if item >= len(matrices):
            return
        passed[item] = _agrees(matrices[item], probe)


@kernel()
def _agrees(matrix: np.ndarray, probe: np.ndarray) -> bool:
    n, width = len(probe), lanes(probe)
    whole = n - n % width
    right, left = np.empty_like(probe), np.zeros_like(probe)
    for row in range(n):
        sums, factor = splat(probe, 0), splat(probe, probe[row])
        for at in range(0, whole, width):
            entries = load(matrix, row * n + at)
            sums = fma(entries, load(probe, at), sums)
            store(left, at, fma(entries, factor, load(left, at)))
        right[row] = total(sums)
        for column in range(whole, n):
            right[row] += matrix[row, column] * probe[column]
            left[column] += matrix[row, column] * probe[row]
    tolerance = 40 * np.finfo(probe.dtype).eps * np.abs(right).max()
    return np.abs(right - left).max() <= tolerance < np.inf
