"""The first and the last stage of a model, in the forms that a training step runs."""

import math
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from nlap_torch.sigma.base import CUSTOM, Nonlinearity
from nlap_torch.sigma.families import Step, Table, Zero
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.sigma.sides import balanced, joined
from nlap_torch.spectral.builder import Entries, LaplacianBuilder
from nlap_torch.spectral.eager import is_eager
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.operators.transformed import EvenTable, transform_entries
from nlap_torch.training.grid import bulk_edge, on_grid
from nlap_torch.training.grid_cpu import on_grid_in_kernels
from nlap_torch.training.grid_gpu import fused_network
from nlap_torch.training.options import Options

# Half the width over which a σ that is flat between its jumps is given a slope.
_SMOOTHING = 0.25
# Flatness is tried at points that avoid round numbers, where jumps tend to be, and just beside.
_TRIAL_POINTS = np.linspace(-3, 3, 200) + 1e-3 * math.pi
_TRIAL_STEP = 1e-5


@dataclass(frozen=True)
class _TableTransform:
    """A table on even knots gives the degrees in the same pass as the entries."""

    table: EvenTable

    def __call__(self, matrix: Operator) -> Entries:
        if not isinstance(matrix, Stored):
            return Entries(transform_entries(matrix, self.table.table))
        transformed, row_sums, column_sums = self.table(matrix)
        sums = row_sums if len(matrix.sides) == 1 else joined([row_sums, column_sums])
        return Entries(transformed, balanced(sums, matrix.sides))


def training_builder(model: SigmaModel) -> LaplacianBuilder:
    """The model's builder, with the fast form of its transform if there is one."""
    builder = LaplacianBuilder.of(model)
    if isinstance(model.transform, Table) and EvenTable.suits(model.transform):
        return replace(builder, transform=_TableTransform(EvenTable(model.transform)))
    return builder


@dataclass
class ClippedSigma:
    """σ for one forward pass: constant outside the range of the data, and an MLP on its grid.

    Attributes:
        quantiles: Of the degrees. The first and the last are their range.
        smooth_jumps: Whether the stages before σ are given a gradient through its jumps.
        fused: Whether Triton is at work on this device, and so may evaluate an MLP too.
        edge: The pass that evaluates the grid gives `symmetric_edge` at little cost, so the latest
            call leaves it here.
    """

    sigma: Nonlinearity
    quantiles: Tensor
    options: Options
    smooth_jumps: bool = False
    fused: bool = False
    edge: Tensor | None = None

    def __call__(self, x: Tensor) -> Tensor:
        sigma = self.sigma
        if self.options.grid and isinstance(sigma, MLP) and sigma.family == MLP.family:
            values, self.edge = self._on_grid(sigma, x)
            return values
        quantiles = self.quantiles.to(x.dtype)
        if self.options.clip:
            x = x.clamp(quantiles[0], quantiles[-1])
        values = sigma(x).to(x.dtype)
        if self.smooth_jumps and x.requires_grad:
            rise = sigma(x + _SMOOTHING) - sigma(x - _SMOOTHING)
            slope = rise.detach() / (2 * _SMOOTHING)
            values = values + slope * (x - x.detach())
        return values

    def _on_grid(self, mlp: MLP, x: Tensor) -> tuple[Tensor, Tensor]:
        points = self.options.grid
        if x.is_cpu and is_eager():
            return on_grid_in_kernels(mlp, points, x, self.quantiles)
        network = fused_network(mlp) if self.fused and is_eager() else mlp
        return on_grid(network, points, x, self.quantiles)

    def symmetric_edge(self, like: Tensor) -> Tensor:
        """The estimate of the bulk's edge, up to a constant."""
        if self.edge is not None:
            return self.edge
        return bulk_edge(self.sigma(self.quantiles.to(like.dtype)))


def is_flat(sigma: Nonlinearity) -> bool:
    """Whether σ has no slope anywhere, as a step function has not."""
    if sigma.family not in (Step.family, Zero.family, CUSTOM):
        return False
    return np.array_equal(sigma.numpy(_TRIAL_POINTS), sigma.numpy(_TRIAL_POINTS + _TRIAL_STEP))
