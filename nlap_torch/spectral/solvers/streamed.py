"""Lanczos on the CPU for an operator that is not stored in full, with all threads on each product.

Reading back costs a CPU nothing, so convergence is checked as the steps go.
"""

import numpy as np
import torch
from scipy.linalg import eigh_tridiagonal
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian, Solution
from nlap_torch.spectral.solvers.lanczos import RESTARTS, basis_limit, rayleigh


def solve(operator: Laplacian, start: Tensor, tolerance: float) -> Solution:
    """Top eigenpairs, one after the other."""
    start = operator.project(start).expand_as(operator.diagonal)
    parts = [
        _solve_one(operator.select(item), start[item], tolerance)
        for item in torch.arange(len(start))[:, None]
    ]
    return Solution(*map(torch.cat, zip(*parts, strict=True)))


def _solve_one(operator: Laplacian, vector: Tensor, tolerance: float) -> Solution:
    n = vector.shape[-1]
    limit, steps = min(n, basis_limit(vector)), 0
    basis = torch.empty(limit + 1, n, dtype=vector.dtype)
    # Checking every step stops before a ghost copy of the pair can spoil the estimate, which is
    # worth its cost unless products are cheap.
    stride = 1 if n > 5000 else 6
    for _ in range(RESTARTS):
        torch.div(vector[0], _dot(vector, vector) ** 0.5, out=basis[0])
        alpha: list[float] = []
        beta: list[float] = []
        scale, weights = 0.0, np.ones(1)
        for m in range(1, limit + 1):
            q, w = basis[m - 1], operator(basis[m - 1 : m])[0]
            if beta:
                w.sub_(basis[m - 2], alpha=beta[-1])
            alpha.append(_dot(q, w))
            w = operator.project(w.sub_(q, alpha=alpha[-1]))
            beta.append(_dot(w, w) ** 0.5)
            scale = max(scale, abs(alpha[-1]) + 2 * beta[-1])
            if not np.isfinite(alpha[-1] + beta[-1]):
                break
            exhausted = m == limit or beta[-1] <= tolerance * scale
            if exhausted or m % stride == 0:
                top = (m - 1, m - 1)
                weights = eigh_tridiagonal(alpha, beta[:-1], select="i", select_range=top)[1][:, 0]
                if exhausted or abs(beta[-1] * weights[-1]) <= tolerance * scale:
                    break
            torch.div(w, beta[-1], out=basis[m])
        vector = (torch.from_numpy(weights).to(basis) @ basis[: len(weights)])[None]
        vector /= _dot(vector, vector) ** 0.5
        value, residual = rayleigh(operator, vector)
        steps += m + 1
        if not residual > 2 * tolerance * scale:
            break
    return Solution(value, vector, residual, value.new_tensor([scale]), torch.tensor([steps]))


def _dot(x: Tensor, y: Tensor) -> float:
    """`sum` adds in pairs. One running sum loses half of float32's digits at n = 10⁶."""
    return float((x * y).sum())
