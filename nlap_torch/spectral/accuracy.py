"""How far a solver's value and gradient are from those of `eigh` in float64 on the CPU."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.spectral.eigenpair import top_eigenpair
from nlap_torch.spectral.operators.base import Laplacian

# The errors that are allowed in float32.
_VALUE_ERROR = 5e-5
_GRADIENT_ERROR = 5e-3


class Errors(NamedTuple):
    """The largest error of λ₁, and the relative error of the gradient of a loss on the pair."""

    value: float
    gradient: float

    @property
    def are_small(self) -> bool:
        """Whether rounding in float32 explains them. It does not explain NaN."""
        return self.value < _VALUE_ERROR and self.gradient < _GRADIENT_ERROR


class Reference:
    """The exact answer for a batch of dense matrices, to hold solvers against."""

    def __init__(self, laplacian: Laplacian) -> None:
        self.laplacian = laplacian
        matrices = laplacian.matrix.dense().cpu().double()
        diagonal = laplacian.diagonal.detach().cpu().double().requires_grad_()
        values, vectors = torch.linalg.eigh(matrices + torch.diag_embed(diagonal))
        self.value = values[:, -1].detach()
        self.gradient = _gradient(values[:, -1], vectors[..., -1], diagonal)

    def errors_of(self, solver: str) -> Errors:
        """Solve and differentiate on the batch's own device, and compare."""
        diagonal = self.laplacian.diagonal.clone().requires_grad_()
        pair = top_eigenpair(self.laplacian.matrix.dense(), diagonal, solver)
        gradient = _gradient(pair.value, pair.vector, diagonal).cpu().double()
        value = pair.value.detach().cpu().double()
        return Errors(
            value=float((value - self.value).abs().max()),
            gradient=float((gradient - self.gradient).norm() / self.gradient.norm()),
        )


def _gradient(value: Tensor, vector: Tensor, diagonal: Tensor) -> Tensor:
    """The loss uses both outputs, and does not depend on the vector's sign."""
    (gradient,) = torch.autograd.grad(value.sum() + vector.pow(4).sum(), diagonal)
    return gradient
