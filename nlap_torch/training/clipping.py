"""σ as training evaluates it: constant outside the range of the data, and an MLP on its grid."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from nlap_torch.sigma.base import CUSTOM, Nonlinearity
from nlap_torch.sigma.families import Step, Zero
from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.kernels.cpu.mlp import OnGrid
from nlap_torch.spectral.kernels.gpu.mlp import fused_network
from nlap_torch.spectral.kernels.grid import bulk_edge, on_grid
from nlap_torch.spectral.modes import is_eager
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.fused import Fused

# Half the width over which a σ that is flat between its jumps is given a slope.
_SMOOTHING = 0.25
# Flatness is tried at points that avoid round numbers, where jumps tend to be, and just beside.
_TRIAL_POINTS = np.linspace(-3, 3, 200) + 1e-3 * math.pi
_TRIAL_STEP = 1e-5


@dataclass
class ClippedSigma:
    """σ for one forward pass.

    Attributes:
        clip: Whether σ is held constant outside the range of the degrees.
        grid: An MLP is evaluated at so many points, and interpolated. It is 0 for any other σ.
        is_flat: Whether σ has no slope. A step then gives earlier stages one through its jumps.
        quantiles: Of the degrees. The first and the last are their range.
        solver_of_step: Given in a training step. If Triton is at work, it evaluates an MLP too.
    """

    sigma: Nonlinearity
    clip: bool
    grid: int
    is_flat: bool
    quantiles: Tensor
    solver_of_step: Solver | None = None

    def __call__(self, x: Tensor) -> Tensor:
        if self.grid:
            return self.with_edge(x)[0]
        if self.clip:
            quantiles = self.quantiles.to(x.dtype)
            x = x.clamp(quantiles[0], quantiles[-1])
        values = self.sigma(x).to(x.dtype)
        if self.is_flat and self.solver_of_step is not None and x.requires_grad:
            rise = self.sigma(x + _SMOOTHING) - self.sigma(x - _SMOOTHING)
            slope = rise.detach() / (2 * _SMOOTHING)
            values = values + slope * (x - x.detach())
        return values

    def with_edge(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """σ(x), and where σ puts the edge of a symmetric matrix's bulk, up to a constant."""
        sigma = self.sigma
        if not self.grid:
            return self(x), bulk_edge(sigma(self.quantiles.to(x.dtype)))
        assert isinstance(sigma, MLP)
        if x.is_cpu and is_eager():
            return OnGrid.apply(sigma.flat, x, self.quantiles, sigma, self.grid)
        is_fused = isinstance(self.solver_of_step, Fused) and is_eager()
        network = fused_network(sigma) if is_fused else sigma
        return on_grid(network, self.grid, x, self.quantiles)


def is_flat(sigma: Nonlinearity) -> bool:
    """Whether σ has no slope anywhere, as a step function has not."""
    if sigma.family not in (Step.family, Zero.family, CUSTOM):
        return False
    return np.array_equal(sigma.numpy(_TRIAL_POINTS), sigma.numpy(_TRIAL_POINTS + _TRIAL_STEP))
