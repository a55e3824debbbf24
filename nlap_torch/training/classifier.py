"""The classifier α·λ₁(Ŷ + diag(σ(Ŷ1))) + γ."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.data.batch import AnyBatch, Batch
from nlap_torch.data.collate import require_valid
from nlap_torch.errors import NlapError
from nlap_torch.sigma import families
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.fitted import NOTHING_FITTED, SavedReadout
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.sigma.serialization import is_storable
from nlap_torch.spectral.builder import Built, LaplacianBuilder, degrees_of
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.fused import Fused
from nlap_torch.spectral.solvers.precision import full_precision
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.spectral.units import Scales
from nlap_torch.training.faults import NotFinite, require_finite, require_moderate, zero_if_finite
from nlap_torch.training.objectives import Output, OwnObjective, Top, output_of, solver_for, top_of
from nlap_torch.training.options import Options
from nlap_torch.training.stages import ClippedSigma, is_flat, training_builder

_QUANTILES = 257
# Enough degrees to leave 200 of them beyond each end of the default range.
_CALIBRATION_DEGREES = 200_000
# λ₁'s error is about the residual's square, and the gradient's is far below a batch's own noise.
_STEP_TOLERANCE = 2e-4
# The training set's extent is that of its first batches, until they hold so many matrices.
_MATRICES_FOR_EXTENT = 200


class Step(NamedTuple):
    """What makes a pass a training step, which needs less precision than a score.

    Attributes:
        tally: Where the solver counts its failures, if the host is not to wait for it.
    """

    solver: Solver
    tally: Tally | None


class Classifier(nn.Module):
    """σ and the affine map from λ₁ to a logit.

    The `centred` map keeps α positive, and measures λ₁ from a smooth estimate of where σ puts the
    bulk's edge. Otherwise every change to σ moves all logits together, and α can turn negative
    and flatten σ. The estimate involves σ alone, so a sample's loss does not depend on its batch.

    Attributes:
        readout: The map's slope, or its log if `centred`, and its bias.
        quantiles: Of the degrees in the training data.
        origin: The mean of λ₁ minus the estimated edge, on the first batches.
        fitted: The training set's units and extent, once the model has seen it.
        solver: The option of that name, until the learner pins what `auto` has chosen.
    """

    quantiles: Tensor
    origin: Tensor

    def __init__(
        self, sigma: Nonlinearity, options: Options, own_objective: OwnObjective | None = None
    ) -> None:
        super().__init__()
        self.sigma = sigma
        self.options = options
        self.solver = options.solver
        self.fitted = NOTHING_FITTED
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
        self.objective = own_objective or options.objective

    @property
    def takes_features(self) -> bool:
        """Whether the field or the loss may use row features."""
        return self.builder.field.takes_features or callable(self.objective)

    @property
    def two_sided(self) -> bool:
        """Whether rows and columns each have a σ of their own."""
        return len(self.functions) == 2

    @property
    def calibrated(self) -> bool:
        """Whether the model has seen data."""
        return not np.allclose(array(self.quantiles), array(_uncalibrated()))

    @torch.no_grad()
    def calibrate(self, batches: Iterable[AnyBatch]) -> None:
        """Take the range of the degrees, and the level of λ₁, from the first training batches."""
        degrees: list[Tensor] = []
        leading: list[Batch] = []
        for batch in batches:
            if any(part.invalid is not None and part.invalid.any() for part in batch.parts):
                require_valid(batch)
            if sum(len(part.degrees) for part in leading) < _MATRICES_FOR_EXTENT:
                leading += batch.parts
            degrees += [self._range_of_sigma(part).flatten() for part in batch.parts]
            if sum(map(len, degrees)) >= _CALIBRATION_DEGREES:
                break
        quantiles = np.quantile(array(torch.cat(degrees)), self._levels())
        if not quantiles[0] < quantiles[-1]:
            require_valid(batch)
            raise NlapError(
                "All rows of the data have the same sum, or the field gives them all one number or "
                "NaN, so σ has nothing to act on."
            )
        self.quantiles.copy_(torch.from_numpy(quantiles))
        levels = Scales.of([part.operator for part in leading])
        self.fitted = replace(self.fitted, extent=levels.extent(), typical=levels.typical())
        if self.options.readout == "centred":
            self.origin += (self(batch).logit / batch.noise_unit).mean()

    def _range_of_sigma(self, batch: Batch) -> Tensor:
        """The fields that ship stay on the scale of the degrees. A user's may be on any."""
        if not is_storable(self.builder.field):
            return self.builder.with_field(batch.entries).field
        matrix, degrees, _ = self.builder.transformed(batch.entries)
        return degrees_of(matrix) if degrees is None else degrees

    def _levels(self) -> np.ndarray:
        return np.linspace(self.options.tail, 1 - self.options.tail, _QUANTILES)

    def solver_for(self, batch: AnyBatch) -> Solver:
        """The one that is asked for, or under `auto` the one that has served so far."""
        options = self.options
        uses_eigenvector = options.objective != "bce"
        return solver_for(batch, options.solver, options.compress, self.solver, uses_eigenvector)

    def forward(self, batch: AnyBatch, step: Step | None = None) -> Output:
        """Classify a batch. This changes no state of the module.

        Args:
            batch: The matrices, with labels if a loss is wanted.
            step: Given if a gradient step follows.
        """
        first = batch.parts[0]
        if len(self.functions) > len(first.operator.sides):
            raise NlapError("This σ has two sides, and these matrices are symmetric. Give one σ.")
        with full_precision(first.degrees.device):
            functions = self._clipped_functions(step)
            builder = LaplacianBuilder(self.builder.transform, self.builder.field, functions)
            entries = [part.entries for part in batch.parts]
            builds = builder.build_all(entries, self.options.compress)
            edges = [built.edge for built in builds if built.edge is not None]
            edge = batch.spread(edges) if edges else functions[0].symmetric_edge(first.degrees)
            top = self._top(builds, batch, step)
            eigenvalue = top.eigenvalue
            if self.options.objective == "recovery" and batch.label is not None:
                # The readout still learns, so that accuracy can be reported, but does not steer σ.
                eigenvalue = eigenvalue.detach()
                edge = edge.detach()
            logit = self._logit(eigenvalue, edge, batch.noise_unit)
            return output_of(top, logit, batch, self.objective)

    def _top(self, builds: Sequence[Built], batch: AnyBatch, step: Step | None) -> Top:
        solver, tally = (self.solver_for(batch), None) if step is None else step
        laplacians = [built.laplacian for built in builds]
        if tally is None:
            laplacians[0] = self._seen_finite(builds, batch)
        rough = step is not None and builds[0].field.dtype == torch.float32
        return top_of(
            laplacians,
            batch,
            solver,
            self.objective,
            with_overlap=step is None or self.options.objective == "recovery",
            tolerance=_STEP_TOLERANCE if rough else None,
            tally=tally,
        )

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

    def _seen_finite(self, builds: Sequence[Built], batch: AnyBatch) -> Laplacian:
        """The first Laplacian, once all are seen to be finite: LAPACK would take NaN for a number.

        This is the pass's one read by the host.
        """
        laplacian = builds[0].laplacian
        # Adding 0 times a tensor carries over its NaN and nothing else.
        probe = _as_one([built.laplacian.diagonal.detach() for built in builds])
        probe = probe.add(_as_one([built.field.detach() for built in builds]), alpha=0)
        if self.builder.transform is not None:
            # An invalid batch is marked by NaN degrees, which a transform does not read.
            probe = probe.add(_as_one([part.degrees for part in batch.parts]), alpha=0)
        if torch.compiler.is_compiling():
            return replace(laplacian, diagonal=laplacian.diagonal + zero_if_finite(probe))
        try:
            require_finite(probe)
        except NotFinite:
            require_valid(batch)
            raise
        return laplacian

    def _logit(self, eigenvalue: Tensor, edge: Tensor, noise_unit: float | Tensor) -> Tensor:
        """α·λ₁ + γ, given the estimate of the bulk's edge."""
        slope, bias = self.readout.to(eigenvalue.dtype)
        if self.options.readout == "linear":
            return slope * eigenvalue + bias
        excess = eigenvalue - (self.origin.to(eigenvalue.dtype) + edge)
        # λ₁ varies by about 1/√n, so this starts the logits at unit scale.
        if isinstance(noise_unit, Tensor):
            return bias.addcmul(slope.exp(), excess * noise_unit)
        return bias.addcmul(slope.exp(), excess, value=noise_unit)

    @torch.no_grad()
    def saved_readout(self) -> SavedReadout:
        """The same map, as plain numbers."""
        slope, bias = self.readout
        is_centred = self.options.readout == "centred"
        function = self._clipped_functions()[0]
        like = self.quantiles.float()
        function(like[:1])  # An MLP's estimate of the edge comes from its grid.
        numbers = [slope.exp() if is_centred else slope, bias, self.origin]
        numbers.append(function.symmetric_edge(like).to(bias))
        slope, bias, origin, edge = torch.stack(numbers).tolist()
        require_moderate("the readout's slope", slope)
        require_moderate("σ", edge)
        return SavedReadout(slope, bias, is_centred, origin, edge, self.options.compress)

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


def _as_one(tensors: Sequence[Tensor]) -> Tensor:
    return tensors[0] if len(tensors) == 1 else torch.cat([one.flatten() for one in tensors])


def _initial_readout(options: Options) -> Tensor:
    if options.readout == "centred":
        return torch.zeros(2, dtype=torch.float64, device="cpu")
    # As nn.Linear(1, 1) starts.
    return torch.from_numpy(np.random.default_rng(options.seed).uniform(-1, 1, 2))


def _uncalibrated() -> Tensor:
    return torch.linspace(-3, 3, _QUANTILES, dtype=torch.float64, device="cpu")
