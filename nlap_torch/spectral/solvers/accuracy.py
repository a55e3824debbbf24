"""How far a solver's value and gradient are from those of `eigh` in float64 on the CPU."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.spectral.modes import full_precision
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import TOLERANCE, Deferring, Solution, Solver

# The errors that are allowed in float32.
_VALUE_ERROR = 5e-5
_GRADIENT_ERROR = 5e-3


class Errors(NamedTuple):
    """The largest error of λ₁, and the relative error of the gradient of λ₁ + Σvᵢ⁴.

    That loss uses both outputs, and does not depend on the vector's sign.
    """

    value: float
    gradient: float

    @property
    def are_small(self) -> bool:
        """Whether rounding in float32 explains them. It does not explain NaN."""
        return self.are_within(1)

    def are_within(self, factor: float) -> bool:
        """Whether they are under so many times what rounding explains."""
        return self.value < factor * _VALUE_ERROR and self.gradient < factor * _GRADIENT_ERROR


class Reference:
    """The exact answer for a batch of stored matrices, to hold solvers against.

    Unless it `resolves`, the gradient is that of λ₁ alone, which takes no linear solve.
    """

    def __init__(self, laplacian: Laplacian, resolves: bool = True) -> None:
        self.laplacian = laplacian
        self.resolves = resolves
        matrix = laplacian.matrix.gathered()
        exact = replace(
            laplacian,
            matrix=matrix.with_tensors(_on_host(matrix.entries)),
            diagonal=_on_host(laplacian.diagonal),
        )
        values, vectors = torch.linalg.eigh(exact.dense())
        self.value = values[:, -1]
        top = vectors[..., -1]
        self.gradient = top**2
        if resolves:
            others = vectors[..., :-1]
            gaps = values[:, -1:] - values[:, :-1]
            coordinates = torch.einsum("bij,bi->bj", others, exact.project(4 * top**3))
            self.gradient += top * torch.einsum("bij,bj->bi", others, coordinates / gaps)

    def errors_of(self, solver: Solver) -> Errors:
        """Solve and differentiate on the batch's own device, and compare."""
        with full_precision(self.laplacian.diagonal.device):
            found = _solve(solver, self.laplacian)
            gradient = found.vector**2
            if self.resolves:
                gradient += found.vector * _resolve(solver, self.laplacian, found)
        return Errors(
            value=float((_on_host(found.value) - self.value).abs().max()),
            gradient=float((_on_host(gradient) - self.gradient).norm() / self.gradient.norm()),
        )


def _solve(solver: Solver, laplacian: Laplacian) -> Solution:
    """As a training step would, where the dense solver may not be there to mend the answer."""
    tolerance = TOLERANCE[laplacian.diagonal.dtype]
    if isinstance(solver, Deferring):
        return solver.try_solve(laplacian, tolerance)[0]
    return solver.solve(laplacian, None, tolerance)


def _resolve(solver: Solver, laplacian: Laplacian, found: Solution) -> Tensor:
    target = 4 * found.vector**3
    if isinstance(solver, Deferring):
        return solver.try_resolve(laplacian, found.value, found.vector, target)[0]
    return solver.resolve(laplacian, found.value, found.vector, target)


def _on_host(tensor: Tensor) -> Tensor:
    return tensor.detach().cpu().double()
