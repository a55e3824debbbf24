"""Lanczos on the CPU for an operator that is not stored in full, with all threads on each product.

Reading back costs a CPU nothing, so convergence is checked as the steps go.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import eigh_tridiagonal
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solution
from nlap_torch.spectral.solvers.iterative import Stopping
from nlap_torch.spectral.solvers.krylov import basis_limit, rayleigh

# How often the recurrence is run, each time from the last Ritz vector, before giving up.
_CYCLES = 8
# Checking every step stops before a ghost copy of the pair can spoil the estimate. That is worth
# its cost unless products are cheap, as they are up to this n.
_CHEAP_UP_TO = 5000
_CHEAP_STEPS_PER_CHECK = 6


class _Cycle(NamedTuple):
    """The top Ritz vector's coordinates in the basis, about ‖L‖, and the steps that were taken."""

    weights: np.ndarray
    scale: float
    steps: int


def solve_one_by_one(laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
    """Top eigenpairs. The steps are limited by the basis's memory, and not by `max_steps`."""
    start = laplacian.project(start).expand_as(laplacian.diagonal)
    items = torch.arange(len(start), device=start.device)[:, None]
    parts = [_solve_one(laplacian.select(item), start[item], stopping) for item in items]
    return Solution.joined(parts)


def _solve_one(laplacian: Laplacian, vector: Tensor, stopping: Stopping) -> Solution:
    n = vector.shape[-1]
    basis = vector.new_empty(min(n, basis_limit(vector)) + 1, n)
    products = 0
    for _ in range(_CYCLES):
        torch.div(vector[0], _norm(vector), out=basis[0])
        cycle = _grow_basis(laplacian, basis, stopping.tolerance)
        weights = torch.from_numpy(cycle.weights).to(basis)
        vector = (weights @ basis[: len(weights)])[None]
        vector /= _norm(vector)
        value, residual = rayleigh(laplacian, vector)
        products += cycle.steps + 1
        if not residual > stopping.accepted * cycle.scale:  # NaN stops too.
            break
    return Solution(
        value=value,
        vector=vector,
        residual=residual,
        scale=value.new_tensor([cycle.scale]),
        steps=torch.tensor([products], device=value.device),
    )


def _grow_basis(laplacian: Laplacian, basis: Tensor, tolerance: float) -> _Cycle:
    """Fill `basis` from its first row, until the estimated residual passes or there is no room."""
    limit = len(basis) - 1
    steps_per_check = _CHEAP_STEPS_PER_CHECK if basis.shape[1] <= _CHEAP_UP_TO else 1
    alpha: list[float] = []
    beta: list[float] = []
    scale = 0.0
    weights = np.ones(1)
    for steps in range(1, limit + 1):
        q = basis[steps - 1]
        w = laplacian(q[None])[0]
        if beta:
            w.sub_(basis[steps - 2], alpha=beta[-1])
        alpha.append(_dot(q, w))
        w = laplacian.project(w.sub_(q, alpha=alpha[-1]))
        beta.append(_norm(w))
        scale = max(scale, abs(alpha[-1]) + 2 * beta[-1])
        if not math.isfinite(alpha[-1] + beta[-1]):
            break
        exhausted = steps == limit or beta[-1] <= tolerance * scale
        if exhausted or steps % steps_per_check == 0:
            weights = _top_eigenvector(alpha, beta[:-1])
            if exhausted or abs(beta[-1] * weights[-1]) <= tolerance * scale:
                break
        torch.div(w, beta[-1], out=basis[steps])
    return _Cycle(weights, scale, steps)


def _top_eigenvector(diagonal: list[float], beside: list[float]) -> np.ndarray:
    last = len(diagonal) - 1
    _, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(last, last))
    return vectors[:, 0]


def _dot(x: Tensor, y: Tensor) -> float:
    """`sum` adds in pairs. One running sum loses half of float32's digits at n = 10⁶."""
    return float((x * y).sum())


def _norm(x: Tensor) -> float:
    return _dot(x, x) ** 0.5
