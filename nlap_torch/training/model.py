"""The classifier α·λ₁(Ŷ + diag(σ(Ŷ1))) + γ, and its losses."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.monotone import METHODS, monotonize
from nlap_torch.sigma.parts import parts
from nlap_torch.sigma.sides import balanced, by_side, joined, noise_unit
from nlap_torch.spectral.eigenpair import solve, top_eigenvalue
from nlap_torch.spectral.laplacian import degrees_of, field, row_offset
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.operators.transformed import EvenTable, transform_entries
from nlap_torch.spectral.solvers.choice import SOLVERS, choose_solver
from nlap_torch.spectral.solvers.precision import full_precision
from nlap_torch.training.batch import Batch, require_sound
from nlap_torch.training.grid import on_grid

_QUANTILES = 257
_CALIBRATION_DEGREES = 200_000
# Half the width over which a σ that is flat between its jumps is given a slope.
_SMOOTHING = 0.25
# λ₁'s error is about the residual's square, and the gradient's is far below a batch's own noise.
_STEP_TOLERANCE = 2e-4


class NotFinite(NlapError, FloatingPointError):
    """Training has diverged."""


@dataclass(frozen=True)
class Options:
    """The plain values among `SigmaLearner`'s arguments, which explains them."""

    objective: str = "bce"
    solver: str = "auto"
    compress: bool = False
    readout: str = "centred"
    clip: bool = True
    grid: int = 65
    monotonize: str = "isotonic"
    tail: float = 1e-3
    points: int = 257
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("objective", self.objective, ("bce", "recovery"))
        require_choice("solver", self.solver, SOLVERS)
        require_choice("readout", self.readout, ("centred", "linear"))
        require_choice("monotonize", self.monotonize, METHODS)
        if self.grid < 0 or self.grid == 1 or (self.grid and not self.clip):
            raise NlapError("A grid needs 2 or more points and clip=True. Or set grid=0.")
        if not (0 <= self.tail < 0.25 and self.points >= 2):
            raise NlapError("tail must be in [0, 0.25), and points 2 or more.")


class Output(NamedTuple):
    """Per matrix: λ₁, the logit, the loss, and the squared overlap if the objective needs it."""

    eigenvalue: Tensor
    logit: Tensor
    loss: Any
    overlap: Tensor | None


class Classifier(nn.Module):
    """σ and the affine map from λ₁ to a logit.

    The `centred` map keeps α positive, and measures λ₁ from a smooth estimate of where σ puts the
    bulk's edge. Otherwise every change to σ moves all logits together, and α can turn negative
    and flatten σ. The estimate involves σ alone, so a sample's loss does not depend on its batch.
    """

    quantiles: Tensor
    origin: Tensor

    def __init__(self, sigma: Nonlinearity, options: Options) -> None:
        super().__init__()
        self.sigma, self.options, self.solver = sigma, options, options.solver
        self.parts = parts(sigma)
        for side in self.parts.sides:
            if side.family == "step":
                side.knots.requires_grad_(False)
        self.flat_sides = [side for side in self.parts.sides if _is_flat(side)]
        transform = self.parts.transformed and self.parts.transformed.transform
        self.even = EvenTable(transform) if transform and EvenTable.suits(transform) else None
        # `linear` starts as nn.Linear(1, 1) does.
        start = np.random.default_rng(options.seed).uniform(-1, 1, 2)
        self.readout = nn.Parameter(torch.from_numpy(start * (options.readout == "linear")))
        self.register_buffer("quantiles", _uncalibrated())
        self.register_buffer("origin", torch.zeros((), dtype=torch.float64))

    @property
    def calibrated(self) -> bool:
        """Whether the model has seen data."""
        return not np.allclose(array(self.quantiles), array(_uncalibrated()))

    @torch.no_grad()
    def calibrate(self, batches: Iterable[Batch]) -> None:
        """Take the range of the degrees, and the level of λ₁, from the first training batches."""
        degrees: list[Tensor] = []
        for batch in batches:
            degrees.append(self._entries(batch)[1].flatten())
            if sum(map(len, degrees)) >= _CALIBRATION_DEGREES:
                break
        quantiles = np.quantile(array(torch.cat(degrees)), self._levels())
        if not quantiles[0] < quantiles[-1]:
            require_sound(batch)
            raise NlapError("All rows of the data have the same sum, so σ has nothing to act on.")
        self.quantiles.copy_(torch.from_numpy(quantiles))
        if self.options.readout == "centred":
            self.origin += self(batch).logit.mean() / noise_unit(batch.operator.sides)

    def _levels(self) -> np.ndarray:
        return np.linspace(self.options.tail, 1 - self.options.tail, _QUANTILES)

    def forward(
        self, batch: Batch, replacement: Nonlinearity | None = None, learning: bool = False
    ) -> Output:
        """Classify a batch, with the trained σ or with a `replacement` under the same readout."""
        with full_precision(batch.degrees.device):
            matrix, degrees = self._entries(batch)
            matrix = matrix.gathered() if self.parts.deep else matrix
            x = field(self.sigma, matrix, matrix.sides, degrees)
            diagonal, edge = self._diagonal(x, matrix.sides, replacement, learning)
            # LAPACK would take NaN for a number. This is the step's one read by the host.
            if not math.isfinite(torch.add(diagonal.detach(), x.detach(), alpha=0).sum()):
                require_sound(batch)
                raise NotFinite("σ gave a value that is not finite")
            operator = Laplacian(matrix, diagonal, self.options.compress)
            return self._classify(operator, edge, batch, learning)

    def _classify(self, operator: Laplacian, edge: Tensor, batch: Batch, learning: bool) -> Output:
        moved = self.solver == "compiled" and not edge.is_cpu
        solver, overlap, loss = (
            choose_solver(self.options.solver if moved else self.solver, operator),
            None,
            None,
        )
        if solver != self.solver:
            self.solver = solver
        if self.options.objective == "recovery" and batch.label is not None:
            if batch.signal is None:
                raise NlapError(
                    "objective=recovery needs each matrix's signal. Add `signals` (N, n)."
                )
            pair = solve(operator, self.solver)
            # The readout still learns, so that accuracy can be reported, but it does not steer σ.
            value, edge = pair.value.detach(), edge.detach()
            overlap = overlap_squared(pair.vector, batch.signal, operator.matrix.sides)
        else:
            rough = learning and operator.diagonal.dtype == torch.float32
            value = top_eigenvalue(operator, solver, _STEP_TOLERANCE if rough else None)
        logit = self.logit(value, edge, operator.matrix.sides)
        if batch.label is not None:
            # Binary cross-entropy. torch's own wakes every thread, which costs more than the sum.
            loss = softplus(logit.addcmul(logit, batch.label, value=-2))
            loss = loss if overlap is None else loss + 2 * batch.label * (1 - overlap)
        return Output(value, logit, loss, overlap)

    def logit(self, value: Tensor, edge: Tensor, sides: tuple[int, ...]) -> Tensor:
        """α·λ₁ + γ, given the estimate of the bulk's edge."""
        slope, bias = self.readout
        if self.options.readout == "linear":
            return slope * value + bias
        # λ₁ varies by about 1/√n, so this starts the logits at unit scale.
        return bias.add(slope.exp() * (value - (self.origin + edge)), alpha=noise_unit(sides))

    def edge(self, sides: tuple[int, ...], like: Tensor) -> Tensor:
        """The estimate of the bulk's edge, up to a constant."""
        return self._diagonal(like.new_zeros(1, sum(sides)), sides, None, False)[1]

    def _entries(self, batch: Batch) -> tuple[Operator, Tensor]:
        """The matrix after any transform, and its degrees."""
        if not self.parts.transformed:
            return batch.operator, batch.degrees
        # The batch's own degrees are NaN if it is unsound, and that mark has to travel on.
        if not self.even:
            matrix = transform_entries(batch.operator, self.parts.transformed.transform)
            return matrix, degrees_of(matrix).add(batch.degrees, alpha=0)
        matrix, *sums = self.even(batch.operator)
        degrees = balanced(joined(sums[: len(matrix.sides)]), matrix.sides)
        return matrix, degrees.add(batch.degrees, alpha=0)

    def _diagonal(
        self, x: Tensor, sides: tuple[int, ...], replacement: Nonlinearity | None, learning: bool
    ) -> tuple[Tensor, Tensor]:
        own = self.parts.sides
        if len(own) > len(sides):
            raise NlapError("This σ has two sides, and these matrices are symmetric. Give one σ.")
        rows, columns = (partial(self._apply_sigma, side, learning) for side in (own[0], own[-1]))
        used: Any = parts(replacement).sides if replacement else None
        if len(sides) == 1:
            diagonal, typical = rows(x)
            # To second order in σ the edge is 2 + E σ + Var σ, and so is this.
            return used[0](x) if used else diagonal, (2 * typical).logsumexp(0) / 2
        functions = (lambda at: rows(at)[0]), (lambda at: columns(at)[0])
        offset, edge = row_offset(*functions, sides, x)
        if used:
            functions = used[0], used[-1]
            offset = row_offset(*functions, sides, x)[0]
        first, second = by_side(x, sides)
        return torch.cat([functions[0](first) + offset, functions[1](second)], -1), edge

    def _apply_sigma(self, sigma: Any, learning: bool, x: Tensor) -> tuple[Tensor, Tensor]:
        """σ(x), and σ at the quantiles."""
        if self.options.grid and sigma.family == "mlp":
            return on_grid(sigma, self.options.grid, x, self.quantiles)
        quantiles = self.quantiles.to(x.dtype)
        if self.options.clip:
            x = x.clamp(quantiles[0], quantiles[-1])
        values = sigma(x).to(x.dtype)
        if learning and x.requires_grad and sigma in self.flat_sides:
            # What comes before σ learns from the slope that σ has once its jumps are smoothed.
            slope = (sigma(x + _SMOOTHING) - sigma(x - _SMOOTHING)).detach() / (2 * _SMOOTHING)
            values = values + slope * (x - x.detach())
        return values, sigma(quantiles)

    def monotone_sigma(self) -> Nonlinearity:
        """σ as it will be saved: non-decreasing, and constant outside the range of the data."""
        options, quantiles = self.options, array(self.quantiles)
        cdf: Any = partial(np.interp, xp=quantiles, fp=self._levels())
        low, high = quantiles[[0, -1]]
        sigma = monotonize(self.sigma, options.monotonize, low, high, options.points, cdf)
        return (copy.deepcopy(sigma) if self.parts.transformed else sigma).cpu()


def _uncalibrated() -> Tensor:
    return torch.linspace(-3, 3, _QUANTILES, dtype=torch.float64, device="cpu")


def _is_flat(sigma: Nonlinearity) -> bool:
    """Whether σ has no slope anywhere, as a step function has not."""
    x = np.linspace(-3, 3, 200) + 1e-3 * math.pi
    return sigma.family in ("step", "zero", "custom") and np.array_equal(
        sigma.numpy(x), sigma.numpy(x + 1e-5)
    )
