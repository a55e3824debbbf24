"""The affine map from the top eigenvalues to a logit."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.data.batch import Batch
from nlap_torch.sigma.fitted import SavedReadout
from nlap_torch.spectral.builder import Built
from nlap_torch.training.faults import require_moderate


class Readout(nn.Module):
    """The logit α·(λ₁, …, λᵣ) + γ.

    A `centred` map measures the eigenvalues from a smooth estimate of where σ puts the bulk's edge.
    With one eigenvalue it also keeps the sign of α. Otherwise every change to σ moves all logits
    together, and α can change sign and flatten σ. The estimate involves σ alone, so a sample's
    loss does not depend on its batch.

    Attributes:
        weights: A slope for each eigenvalue, or its log if it `keeps_sign`; and then the bias.
        gain: A factor of each slope, which is fitted before training.
        correction: A factor for each of the `terms`, and an offset, fitted for the model that is
            saved. Scores have it, and training steps do not.
        origin: The mean of each eigenvalue, less any edge, before training.
        symmetric_edge: The estimate for symmetric matrices, once σ no longer changes.
        steers_sigma: Whether a loss on the logit sends a gradient on to σ.
    """

    origin: Tensor
    gain: Tensor
    correction: Tensor

    def __init__(self, weights: Sequence[float], centred: bool) -> None:
        super().__init__()
        self.count = len(weights) - 1
        self.centred = centred
        self.keeps_sign = centred and self.count == 1
        self.weights = nn.Parameter(torch.tensor(weights, dtype=torch.float64, device="cpu"))
        # For one eigenvalue they have no dimension, as checkpoints hold them.
        self.register_buffer("origin", self.weights.detach().new_zeros(self.count).squeeze())
        self.register_buffer("gain", torch.ones_like(self.origin))
        self.register_buffer("correction", self.origin.new_tensor([1.0] * self.count + [0.0]))
        self.symmetric_edge = 0.0
        self.steers_sigma = True

    def forward(
        self,
        eigenvalues: Tensor,
        laplacians: Sequence[Built],
        batch: Batch,
        corrected: bool = False,
    ) -> Tensor:
        excess = self.excess(eigenvalues, laplacians, batch)
        if not self.steers_sigma and batch.label is not None:
            excess = excess.detach()
        slopes, bias = self.line(corrected)
        return torch.addmv(bias.to(excess.dtype), excess, slopes.to(excess.dtype))

    def excess(self, eigenvalues: Tensor, laplacians: Sequence[Built], batch: Batch) -> Tensor:
        """What the slopes multiply, (batch, count)."""
        origin = self.origin.to(eigenvalues.dtype)
        if not self.centred:
            return eigenvalues - origin
        edges = [part.edge for part in laplacians if part.edge is not None]
        edge = edges[0] if edges else self.symmetric_edge
        if len(edges) > 1:  # Each part has one, since a rectangle's depends on its shape.
            edge = batch.spread(edges)[:, None]
        # λ₁ varies by about 1/√n, so this starts the logits at unit scale.
        unit = batch.noise_unit
        if isinstance(unit, Tensor):
            unit = unit[:, None]
        return (eigenvalues - (origin + edge)) * unit

    def line(self, corrected: bool) -> tuple[Tensor, Tensor]:
        """The slopes (count,) and the bias (1,)."""
        slopes, bias = self.weights.split([self.count, 1])
        slopes = self.gain * (slopes.exp() if self.keeps_sign else slopes)
        if not corrected:
            return slopes, bias
        factors, offset = self.correction.split([self.count, 1])
        return factors * slopes, factors.mean() * bias + offset

    def terms(self, excess: Tensor) -> Tensor:
        """Each eigenvalue's term of the logit before any correction, with its share of the bias."""
        slopes, bias = self.line(corrected=False)
        return slopes.to(excess.dtype) * excess + bias.to(excess.dtype) / self.count

    def correct(self, factors: Iterable[float], offset: float) -> None:
        """Have a score be this function of the `terms`, in place of their sum."""
        self.correction.copy_(self.origin.new_tensor([*factors, offset]))

    def drop_correction(self) -> None:
        """It holds only until σ learns on."""
        self.correct([1.0] * self.count, offset=0.0)

    @torch.no_grad()
    def saved(self, symmetric_edge: Tensor, compress: bool) -> SavedReadout:
        """As plain numbers, which come from a device in one transfer."""
        slopes, bias = self.line(corrected=True)
        parts = [bias, symmetric_edge.to(bias).view(1), slopes, self.origin.view(-1)]
        saved_bias, edge, *rest = torch.cat(parts).tolist()
        slope, origin = (half.squeeze().tolist() for half in np.split(np.array(rest), 2))
        require_moderate("the readout's slope", np.abs(slope).max())
        require_moderate("σ", edge)
        return SavedReadout(slope, saved_bias, self.centred, origin, edge, compress)

    @staticmethod
    def of_saved(saved: SavedReadout) -> "Readout":
        """The inverse of `saved`."""
        readout = Readout([1.0] * saved.count + [saved.bias], saved.centred)
        if readout.keeps_sign:
            readout.weights.data[0] = 0
        readout.gain.copy_(readout.gain.new_tensor(saved.slope))
        readout.origin.copy_(readout.origin.new_tensor(saved.origin))
        readout.symmetric_edge = saved.symmetric_edge
        return readout

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        if f"{prefix}weights" in state_dict:  # Those of earlier releases lack these two.
            state_dict.setdefault(f"{prefix}gain", torch.tensor(1.0))
            state_dict.setdefault(f"{prefix}correction", torch.tensor([1.0, 0.0]))
        super()._load_from_state_dict(state_dict, prefix, *rest)
