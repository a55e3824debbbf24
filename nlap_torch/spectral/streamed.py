"""The top eigenpair of one operator that is too large or too sparse to write out."""

import warnings
from typing import Any

import numpy as np
import torch
from numba import prange
from scipy.linalg import eigh_tridiagonal
from torch import Tensor

from nlap_torch.errors import NumericalWarning
from nlap_torch.jit import kernel, on_all_threads
from nlap_torch.spectral.eigenpair import orient, random_start
from nlap_torch.spectral.lanczos import Krylov, Product, rayleigh
from nlap_torch.spectral.simd import take_ticket

_BASIS_BYTES = 600_000_000
_RESTARTS = 8
_ROWS_PER_TASK = 256


def sparse_product(matrix: Any, x: Tensor, factor: float) -> Tensor:
    """factor·matrix·x for a SciPy CSR matrix, on all of torch's threads."""
    out = torch.empty_like(x)
    job = matrix.indptr, matrix.indices, matrix.data, x.contiguous().numpy(), factor, out.numpy()
    on_all_threads(_multiply_together, _multiply, np.zeros(1, np.intp), job)
    return out


@kernel(parallel=True)
def _multiply_together(threads: int, queue: np.ndarray, job: tuple) -> None:
    for _ in prange(threads):
        _multiply(queue, job)


@kernel()
def _multiply(queue: np.ndarray, job: tuple) -> None:
    """Threads take short runs of rows from a queue, because hubs tend to be listed together."""
    starts, columns, data, x, factor, out = job
    while True:
        first = take_ticket(queue) * _ROWS_PER_TASK
        if first >= len(out):
            return
        for row in range(first, min(first + _ROWS_PER_TASK, len(out))):
            total = 0.0
            for at in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                total += data[at] * x[np.uintp(columns[at])]
            out[row] = factor * total


def top(product: Product, like: Tensor, tolerance: float) -> tuple[float, Tensor]:
    """Restarted Lanczos on CPU vectors such as `like` (1, n), to this relative residual."""
    n = like.shape[-1]
    vector = random_start(n, like.dtype, like.device)
    limit = min(n, max(20, min(400, _BASIS_BYTES // (n * like.element_size()))))
    # Checking every step stops before a ghost copy of the pair can spoil the estimate, which is
    # worth its cost unless products are cheap.
    stride = 1 if n > 5000 else 6
    for _ in range(_RESTARTS):
        krylov = Krylov(vector)
        while True:
            krylov.advance(product, min(stride, limit - len(krylov.alpha)))
            alpha, beta = (
                torch.cat(part)[:, 0].double().numpy() for part in (krylov.alpha, krylov.beta)
            )
            goal = tolerance * (np.abs(alpha) + 2 * beta).max()
            # Steps after the space is exhausted hold only rounding error.
            m = int(np.append(beta[:-1] <= goal, True).argmax()) + 1
            weights = eigh_tridiagonal(
                alpha[:m], beta[: m - 1], select="i", select_range=(m - 1, m - 1)
            )[1].T
            if abs(beta[m - 1] * weights[0, -1]) <= goal or m == limit:
                break
        vector = krylov.expand(torch.from_numpy(weights).to(like))
        value, residual = rayleigh(product, vector)
        if residual <= 2 * goal:
            break
    else:
        warnings.warn(
            "Many top eigenvalues are nearly tied, as in a long path or a lattice, so the "
            "eigenvector has not converged and the scores are a blend of several.",
            NumericalWarning,
            stacklevel=2,
        )
    return float(value), orient(vector)
