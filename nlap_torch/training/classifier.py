"""The classifier α·λ₁(Ŷ + diag(σ(Ŷ1))) + γ, and its losses."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from nlap_torch.errors import NlapError
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.sigma import families
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.builder import Built, Entries, LaplacianBuilder, align_sides, degrees_of
from nlap_torch.spectral.eigenpair import solve, top_eigenvalue
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.choice import choose_solver
from nlap_torch.spectral.solvers.fused import Fused
from nlap_torch.spectral.solvers.precision import full_precision
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.training.batch import Batch, require_sound
from nlap_torch.training.faults import NotFinite, require_finite, zero_if_finite
from nlap_torch.training.options import Options
from nlap_torch.training.stages import ClippedSigma, is_flat, training_builder

_QUANTILES = 257
# Enough degrees to leave 200 of them beyond each end of the default range.
_CALIBRATION_DEGREES = 200_000
# λ₁'s error is about the residual's square, and the gradient's is far below a batch's own noise.
_STEP_TOLERANCE = 2e-4


class Step(NamedTuple):
    """What makes a pass a training step, which needs less precision than a score.

    Attributes:
        tally: Where the solver counts its failures, if the host is not to wait for it.
    """

    solver: Solver
    tally: Tally | None


class Output(NamedTuple):
    """What a batch gives, each tensor of shape (batch,).

    Attributes:
        loss: None if the batch has no labels.
        overlap: ⟨v₁, signal⟩², if the objective needs it.
    """

    eigenvalue: Tensor
    logit: Tensor
    loss: Tensor | None
    overlap: Tensor | None


class Classifier(nn.Module):
    """σ and the affine map from λ₁ to a logit.

    The `centred` map keeps α positive, and measures λ₁ from a smooth estimate of where σ puts the
    bulk's edge. Otherwise every change to σ moves all logits together, and α can turn negative
    and flatten σ. The estimate involves σ alone, so a sample's loss does not depend on its batch.

    Attributes:
        readout: The map's slope, or its log if `centred`, and its bias.
        quantiles: Of the degrees in the training data.
        origin: The mean of λ₁ minus the estimated edge, on the first batches.
        solver: The option of that name, until the learner pins what `auto` has chosen.
    """

    quantiles: Tensor
    origin: Tensor

    def __init__(self, sigma: Nonlinearity, options: Options) -> None:
        super().__init__()
        self.sigma = sigma
        self.options = options
        self.solver = options.solver
        model = as_model(sigma)
        self.builder = training_builder(model)
        self.functions = model.functions
        self._flat = [is_flat(function) for function in self.functions]
        for function in self.functions:
            if isinstance(function, families.Step) and function.family == families.Step.family:
                function.knots.requires_grad_(False)  # The loss is flat in them.
        self.readout = nn.Parameter(_initial_readout(options))
        self.register_buffer("quantiles", _uncalibrated())
        self.register_buffer("origin", self.quantiles.new_zeros(()))

    @property
    def two_sided(self) -> bool:
        """Whether rows and columns each have a σ of their own."""
        return len(self.functions) == 2

    @property
    def calibrated(self) -> bool:
        """Whether the model has seen data."""
        return not np.allclose(array(self.quantiles), array(_uncalibrated()))

    @torch.no_grad()
    def calibrate(self, batches: Iterable[Batch]) -> None:
        """Take the range of the degrees, and the level of λ₁, from the first training batches."""
        seen: list[Tensor] = []
        for batch in batches:
            if batch.unsound is not None and batch.unsound.any():
                require_sound(batch)
            seen.append(self._transformed_degrees(batch).flatten())
            if sum(map(len, seen)) >= _CALIBRATION_DEGREES:
                break
        quantiles = np.quantile(array(torch.cat(seen)), self._levels())
        if not quantiles[0] < quantiles[-1]:
            require_sound(batch)
            raise NlapError("All rows of the data have the same sum, so σ has nothing to act on.")
        self.quantiles.copy_(torch.from_numpy(quantiles))
        if self.options.readout == "centred":
            self.origin += self(batch).logit.mean() / noise_unit(batch.operator.sides)

    def _transformed_degrees(self, batch: Batch) -> Tensor:
        matrix, degrees = self.builder.transformed(Entries(batch.operator, batch.degrees))
        return degrees_of(matrix) if degrees is None else degrees

    def _levels(self) -> np.ndarray:
        return np.linspace(self.options.tail, 1 - self.options.tail, _QUANTILES)

    def solver_for(self, batch: Batch) -> Solver:
        """The choice depends only on shapes and types, which no stage changes."""
        alike = Laplacian(batch.operator, batch.degrees, self.options.compress)
        return choose_solver(self.options.solver, alike, earlier=self.solver)

    def forward(
        self, batch: Batch, replacement: Nonlinearity | None = None, step: Step | None = None
    ) -> Output:
        """Classify a batch. This changes no state of the module.

        Args:
            batch: The matrices, with labels if a loss is wanted.
            replacement: A σ whose functions stand in for the trained ones, under the same readout.
            step: Given if a gradient step follows.
        """
        sides = batch.operator.sides
        if len(self.functions) > len(sides):
            raise NlapError("This σ has two sides, and these matrices are symmetric. Give one σ.")
        with full_precision(batch.degrees.device):
            if replacement is None:
                built, edge = self._build_own(batch, step)
            else:
                built = self._build(batch, as_model(replacement).functions)
                edge = self.edge(sides, like=built.field)
            defers = step is not None and step.tally is not None
            laplacian = built.laplacian if defers else self._seen_to_be_finite(built, batch)
            return self._classify(laplacian, edge, batch, step)

    def _build_own(self, batch: Batch, step: Step | None) -> tuple[Built, Tensor]:
        """The Laplacian under the σ that is being trained, and the estimate of its bulk's edge."""
        functions = self._clipped_functions(step)
        built = self._build(batch, functions)
        if built.edge is None:
            return built, functions[0].symmetric_edge(like=built.field)
        return built, built.edge

    def _build(self, batch: Batch, functions: Sequence[ClippedSigma | Nonlinearity]) -> Built:
        builder = LaplacianBuilder(self.builder.transform, self.builder.field, functions)
        return builder.build(batch.operator, degrees=batch.degrees, compress=self.options.compress)

    def _clipped_functions(self, step: Step | None = None) -> list[ClippedSigma]:
        return [
            ClippedSigma(
                function,
                self.quantiles,
                self.options,
                smooth_jumps=flat and step is not None,
                fused=step is not None and isinstance(step.solver, Fused),
            )
            for function, flat in zip(self.functions, self._flat, strict=True)
        ]

    def _seen_to_be_finite(self, built: Built, batch: Batch) -> Laplacian:
        """LAPACK would take NaN for a number. This is the pass's one read by the host."""
        laplacian = built.laplacian
        # Adding 0 times a tensor carries over its NaN and nothing else.
        probe = laplacian.diagonal.detach().add(built.field.detach(), alpha=0)
        if self.builder.transform is not None:
            # An unsound batch is marked by NaN degrees, which a transform does not read.
            probe = probe.add(batch.degrees, alpha=0)
        if torch.compiler.is_compiling():
            return replace(laplacian, diagonal=laplacian.diagonal + zero_if_finite(probe))
        try:
            require_finite(probe)
        except NotFinite:
            require_sound(batch)
            raise
        return laplacian

    def _classify(
        self, laplacian: Laplacian, edge: Tensor, batch: Batch, step: Step | None
    ) -> Output:
        solver, tally = (self.solver_for(batch), None) if step is None else step
        sides = laplacian.matrix.sides
        overlap = None
        if self.options.objective == "recovery" and batch.label is not None:
            if batch.signal is None:
                raise NlapError(
                    "objective=recovery needs each matrix's signal. Add `signals` (N, n)."
                )
            pair = solve(laplacian, solver.name, tally=tally)
            overlap = overlap_squared(pair.vector, batch.signal, sides)
            # The readout still learns, so that accuracy can be reported, but it does not steer σ.
            eigenvalue = pair.value.detach()
            edge = edge.detach()
        else:
            rough = step is not None and laplacian.diagonal.dtype == torch.float32
            tolerance = _STEP_TOLERANCE if rough else None
            eigenvalue = top_eigenvalue(laplacian, solver, tolerance, tally)
        logit = self.logit(eigenvalue, edge, sides)
        loss = None if batch.label is None else _loss(logit, batch.label, overlap)
        return Output(eigenvalue, logit, loss, overlap)

    def logit(self, eigenvalue: Tensor, edge: Tensor, sides: Sequence[int]) -> Tensor:
        """α·λ₁ + γ, given the estimate of the bulk's edge."""
        slope, bias = self.readout.to(eigenvalue.dtype)
        if self.options.readout == "linear":
            return slope * eigenvalue + bias
        excess = eigenvalue - (self.origin.to(eigenvalue.dtype) + edge)
        # λ₁ varies by about 1/√n, so this starts the logits at unit scale.
        return bias.addcmul(slope.exp(), excess, value=noise_unit(sides))

    def edge(self, sides: Sequence[int], like: Tensor) -> Tensor:
        """The estimate of the bulk's edge, up to a constant."""
        functions = self._clipped_functions()
        if len(sides) == 2:
            return align_sides(functions[0], functions[-1], sides, like).edge
        functions[0](like.new_zeros(1))  # An MLP's estimate comes from its grid.
        return functions[0].symmetric_edge(like)

    def monotone_sigma(self) -> Nonlinearity:
        """σ as it will be saved: non-decreasing, and constant outside the range of the data."""
        quantiles = array(self.quantiles)
        sigma = monotonize(
            self.sigma,
            self.options.monotonize,
            low=quantiles[0],
            high=quantiles[-1],
            points=self.options.points,
            cdf=lambda x: np.interp(x, quantiles, self._levels()),
        )
        if self.builder.transform is not None:
            sigma = copy.deepcopy(sigma)  # The transform is still the one that is being trained.
        return sigma.cpu()


def _loss(logit: Tensor, label: Tensor, overlap: Tensor | None) -> Tensor:
    # Binary cross-entropy. torch's own wakes every thread, which costs more than the sum.
    cross_entropy = softplus(logit.addcmul(logit, label, value=-2))
    if overlap is None:
        return cross_entropy
    # Half of the matrices have a signal, so twice this has the mean of 1 − overlap over them.
    return cross_entropy + 2 * label * (1 - overlap)


def _initial_readout(options: Options) -> Tensor:
    if options.readout == "centred":
        return torch.zeros(2, dtype=torch.float64, device="cpu")
    # As nn.Linear(1, 1) starts.
    return torch.from_numpy(np.random.default_rng(options.seed).uniform(-1, 1, 2))


def _uncalibrated() -> Tensor:
    return torch.linspace(-3, 3, _QUANTILES, dtype=torch.float64, device="cpu")
