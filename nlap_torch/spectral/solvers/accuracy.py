"""How far a solver's value and gradient are from those of `eigh` in float64 on the CPU."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import TOLERANCE, Deferring, Solver
from nlap_torch.spectral.solvers.precision import full_precision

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
        return self.value < _VALUE_ERROR and self.gradient < _GRADIENT_ERROR


class Reference:
    """The exact answer for a batch of stored matrices, to hold solvers against."""

    def __init__(self, laplacian: Laplacian) -> None:
        self.laplacian = laplacian
        matrix = laplacian.matrix.gathered()
        exact = replace(
            laplacian,
            matrix=matrix.over(_on_host(matrix.entries)),
            diagonal=_on_host(laplacian.diagonal),
        )
        values, vectors = torch.linalg.eigh(exact.dense())
        self.value = values[:, -1]
        top = vectors[..., -1]
        others = vectors[..., :-1]
        gaps = values[:, -1:] - values[:, :-1]
        coordinates = torch.einsum("bij,bi->bj", others, exact.project(4 * top**3))
        self.gradient = top * (top + torch.einsum("bij,bj->bi", others, coordinates / gaps))

    def errors_of(self, solver: Solver) -> Errors:
        """Solve and differentiate on the batch's own device, and compare."""
        with full_precision(self.laplacian.diagonal.device):
            value, gradient = _value_and_gradient(solver, self.laplacian)
        return Errors(
            value=float((_on_host(value) - self.value).abs().max()),
            gradient=float((_on_host(gradient) - self.gradient).norm() / self.gradient.norm()),
        )


def _value_and_gradient(solver: Solver, laplacian: Laplacian) -> tuple[Tensor, Tensor]:
    """As a training step would get them, where the dense solver may not be there to mend them."""
    tolerance = TOLERANCE[laplacian.diagonal.dtype]
    if isinstance(solver, Deferring):
        found, _ = solver.try_solve(laplacian, tolerance)
        resolved, _ = solver.try_resolve(laplacian, found.value, found.vector, 4 * found.vector**3)
    else:
        found = solver.solve(laplacian, None, tolerance)
        resolved = solver.resolve(laplacian, found.value, found.vector, 4 * found.vector**3)
    return found.value, found.vector * (found.vector + resolved)


def _on_host(tensor: Tensor) -> Tensor:
    return tensor.detach().cpu().double()
