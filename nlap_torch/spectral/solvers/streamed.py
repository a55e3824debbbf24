"""Lanczos on the CPU for an operator that is not stored in full, with all threads on each product.

Convergence is checked at every step, and so before a ghost copy of the pair can spoil the estimate.
"""

import math

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.sides import Product
from nlap_torch.spectral.kernels.cpu.recurrence import Recurrence, advance
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solution
from nlap_torch.spectral.solvers.iterative import Stopping
from nlap_torch.spectral.solvers.krylov import basis_limit, norm, rayleigh

# How often the recurrence is run, each time from the last Ritz vector, before giving up.
_CYCLES = 8
# A solve that takes so many products will take enough more to pay for preparing the matrix.
_LONG_SOLVE = 25


def solve_one_by_one(laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
    """Top eigenpairs. The steps are limited by the basis's memory, and not by `max_steps`."""
    start = start.expand_as(laplacian.diagonal)
    items = torch.arange(len(start), device=start.device)[:, None]
    parts = [_solve_one(laplacian.select(item), start[item], stopping) for item in items]
    return Solution.joined(parts)


def _solve_one(laplacian: Laplacian, vector: Tensor, stopping: Stopping) -> Solution:
    state = _new_recurrence(laplacian)
    basis = torch.from_numpy(state.basis)
    scale = float(laplacian.least_scale)
    product: Product = laplacian.matrix.fast
    products = 0
    for _ in range(_CYCLES):
        vector = laplacian.project(vector)
        basis[0] = vector[0] / norm(vector[0])
        for steps in range(1, len(basis)):
            if products + steps == _LONG_SOLVE:
                product = laplacian.matrix.faster()
            image = product(basis[steps - 1 : steps])
            scale = advance(state, steps - 1, image[0].numpy(), scale)
            estimated_residual = state.beta[steps - 1] * state.weights[steps - 1]
            if not estimated_residual > stopping.tolerance * scale:  # NaN stops too.
                break
        vector = torch.from_numpy(state.weights[None, :steps]).to(basis) @ basis[:steps]
        vector = laplacian.project(vector)
        vector /= norm(vector)
        value, residual = rayleigh(laplacian, vector)
        products += steps + 1
        if not residual > stopping.accepted * scale:
            break
    return Solution(
        value=value,
        vector=vector,
        residual=residual,
        scale=value.new_tensor([scale]),
        steps=torch.tensor([products], device=value.device),
    )


def _new_recurrence(laplacian: Laplacian) -> Recurrence:
    diagonal = laplacian.diagonal[0].contiguous().numpy()
    n = len(diagonal)
    left_out = np.full((int(laplacian.compress), n), 1 / math.sqrt(n), diagonal.dtype)
    if laplacian.deflation is not None:
        left_out = np.concatenate([left_out, laplacian.deflation.vectors[0].numpy()])
    steps = min(n, basis_limit(laplacian.diagonal))
    basis = np.empty((steps + 1, n), diagonal.dtype)
    return Recurrence(diagonal, left_out, basis, *np.empty((4, steps)))
