"""The classifier α·λ₁(Ŷ + diag(σ(Ŷ1))) + γ, and its losses."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.deep import Deep
from nlap_torch.sigma.families import Step
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.spectral.diagonal import field
from nlap_torch.spectral.eigenpair import solve, top_eigenvalue
from nlap_torch.spectral.operator import Laplacian, multiply
from nlap_torch.training.batches import Batch
from nlap_torch.training.grid import on_grid
from nlap_torch.training.settings import RunSettings

_QUANTILES = 257
_CALIBRATION_DEGREES = 200_000


class Output(NamedTuple):
    """Per matrix: λ₁, the logit, the loss, and the squared overlap if the objective needs it."""

    eigenvalue: Tensor
    logit: Tensor
    loss: Tensor
    overlap: Tensor | None


class Classifier(nn.Module):
    """σ and the affine map from λ₁ to a logit.

    The `centred` map keeps α positive, and measures λ₁ from a smooth estimate of where σ puts the
    bulk's edge. Otherwise every change to σ moves all logits together, and α can turn negative
    and flatten σ. The estimate involves σ alone, so a sample's loss does not depend on its batch.
    """

    quantiles: Tensor
    origin: Tensor

    def __init__(self, sigma: Nonlinearity, settings: RunSettings) -> None:
        super().__init__()
        self.sigma, self.settings = sigma.requires_grad_(), settings
        if isinstance(self.entrywise, Step):
            self.entrywise.knots.requires_grad_(False)
        # `linear` starts as nn.Linear(1, 1) does.
        start = np.random.default_rng(settings.seed).uniform(-1, 1, 2)
        self.readout = nn.Parameter(torch.from_numpy(start * (settings.model.readout == "linear")))
        self.register_buffer("quantiles", torch.linspace(-3, 3, _QUANTILES, dtype=torch.float64))
        self.register_buffer("origin", torch.zeros((), dtype=torch.float64))

    @property
    def entrywise(self) -> Nonlinearity:
        """σ without its layers."""
        return self.sigma.last if isinstance(self.sigma, Deep) else self.sigma

    @torch.no_grad()
    def calibrate(self, batches: Iterable[Batch]) -> None:
        """Take the range of the degrees, and the level of λ₁, from the first training batches."""
        degrees: list[Tensor] = []
        for batch in batches:
            degrees.append(batch.degrees.flatten())
            if sum(map(len, degrees)) >= _CALIBRATION_DEGREES:
                break
        quantiles = np.quantile(array(torch.cat(degrees)), self._levels())
        if not quantiles[0] < quantiles[-1]:
            raise NlapError("All rows of the data have the same sum, so σ has nothing to act on.")
        self.quantiles.copy_(torch.from_numpy(quantiles))
        if self.settings.model.readout == "centred":
            self.origin += self(batch).logit.mean() / math.sqrt(batch.matrix.shape[-1])

    def _levels(self) -> np.ndarray:
        tail = self.settings.monotonize.tail
        return np.linspace(tail, 1 - tail, _QUANTILES)

    def forward(self, batch: Batch, replacement: Nonlinearity | None = None) -> Output:
        """Classify a batch, with the trained σ or with a `replacement` under the same readout."""
        settings, matrix, index = self.settings, batch.matrix, batch.index
        if isinstance(self.sigma, Deep) and index is not None:
            matrix, index = matrix.index_select(0, index), None
        x = field(self.sigma, partial(multiply, matrix), batch.degrees)
        diagonal, typical = self._apply_sigma(x)
        if replacement is not None:
            diagonal = replacement(x)
        if not math.isfinite(diagonal.detach().sum()):
            raise FloatingPointError("σ gave a value that is not finite")
        operator = Laplacian(matrix, diagonal, settings.model.compress, index)
        overlap = None
        if settings.objective == "recovery" and batch.signal is not None:
            pair = solve(operator, settings.solver)
            # The readout still learns, so that accuracy can be reported, but it does not steer σ.
            value, typical = pair.value.detach(), typical.detach()
            overlap = (pair.vector * batch.signal).sum(-1).square()
        else:
            value = top_eigenvalue(operator, settings.solver)
        logit = self.logit(value, typical, matrix.shape[-1])
        loss = binary_cross_entropy_with_logits(logit, batch.label, reduction="none")
        if overlap is not None:
            loss = loss + 2 * batch.label * (1 - overlap)
        return Output(value, logit, loss, overlap)

    def logit(self, value: Tensor, typical: Tensor, n: int) -> Tensor:
        """α·λ₁ + γ, given σ at the degrees' quantiles."""
        slope, bias = self.readout
        if self.settings.model.readout == "linear":
            return slope * value + bias
        # To second order in σ the edge is 2 + E σ + Var σ, and so is this.
        edge = self.origin.add((2 * typical).logsumexp(0), alpha=0.5)
        # λ₁ varies by about 1/√n, so this starts the logits at unit scale.
        return bias.add(slope.exp() * (value - edge), alpha=math.sqrt(n))

    def _apply_sigma(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """σ(x), and σ at the quantiles."""
        sigma, options = self.entrywise, self.settings.model
        if options.grid and isinstance(sigma, MLP):
            return on_grid(sigma, options.grid, x, self.quantiles)
        if options.clip:
            x = x.clamp(self.quantiles[0], self.quantiles[-1])
        return sigma(x), sigma(self.quantiles)

    def monotone_sigma(self) -> Nonlinearity:
        """σ as it will be saved: non-decreasing, and constant outside the range of the data."""
        options, quantiles = self.settings.monotonize, array(self.quantiles)
        cdf: Any = partial(np.interp, xp=quantiles, fp=self._levels())
        low, high = quantiles[[0, -1]]
        return monotonize(self.sigma, options.method, low, high, options.points, cdf)
