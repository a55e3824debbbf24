"""The classifier α·λ₁(Ŷ + diag(σ(Ŷ1))) + γ. One class is trained, tested, saved and applied."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import collate
from nlap_torch.data.graphs import as_graphs, geometric_features
from nlap_torch.data.items import is_one_matrix
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import array
from nlap_torch.sigma.families import Step
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.feature_names import in_order
from nlap_torch.sigma.fitted import SavedReadout, Units
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.spectral.builder import Built, LaplacianBuilder, fast_transform
from nlap_torch.spectral.modes import full_precision, is_eager
from nlap_torch.spectral.operators.base import Laplacian, Operator
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.choice import REGISTRY, choose_solver
from nlap_torch.spectral.units import Scales, units_to_apply, warn_of_scale
from nlap_torch.training.clipping import ClippedSigma, is_flat
from nlap_torch.training.faults import require_moderate
from nlap_torch.training.options import OWN_OBJECTIVE, Options
from nlap_torch.training.solving import BatchSolver, Top

QUANTILES = 257
_NO_CORRECTION = (1.0, 0.0)
TRAINED_ON_SYMMETRIC = "this model was trained on symmetric ones. Use ensemble=bicluster."


class Readout(nn.Module):
    """The affine map from λ₁ to a logit.

    The `centred` map keeps the sign of α, and measures λ₁ from a smooth estimate of where σ puts
    the bulk's edge. Otherwise every change to σ moves all logits together, and α can change sign
    and flatten σ. The estimate involves σ alone, so a sample's loss does not depend on its batch.

    Attributes:
        weights: The slope, or its log if `centred`, and the bias.
        gain: A factor of a `centred` slope, which is fitted before training, and has its sign.
        correction: The slope and the bias of a map of the logit, fitted for the model that is
            saved. Scores go through it, and training steps do not.
        origin: The mean of λ₁ minus the estimated edge, on the first batches.
        symmetric_edge: The estimate for symmetric matrices, once σ no longer changes.
        steers_sigma: Whether a loss on the logit sends a gradient on to σ.
    """

    origin: Tensor
    gain: Tensor
    correction: Tensor

    def __init__(self, weights: Sequence[float], centred: bool, origin: float = 0.0) -> None:
        super().__init__()
        self.centred = centred
        self.weights = nn.Parameter(torch.tensor(weights, dtype=torch.float64, device="cpu"))
        self.register_buffer("origin", torch.tensor(origin, dtype=torch.float64, device="cpu"))
        self.register_buffer("gain", self.origin.new_tensor(1.0))
        self.register_buffer("correction", self.origin.new_tensor(_NO_CORRECTION))
        self.symmetric_edge = 0.0
        self.steers_sigma = True

    def correct(self, slope: float, bias: float) -> None:
        """Have the logits of scores go through this map too."""
        old_slope, old_bias = self.correction.tolist()
        self.correction.copy_(self.origin.new_tensor([slope * old_slope, slope * old_bias + bias]))

    def drop_correction(self) -> None:
        """It holds only until σ learns on."""
        self.correction.copy_(self.origin.new_tensor(_NO_CORRECTION))

    def corrected(self, logit: Tensor) -> Tensor:
        """The logit of a score."""
        slope, bias = self.correction.to(logit.dtype)
        return bias.addcmul(slope, logit)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        if f"{prefix}weights" in state_dict:  # Those of earlier releases lack these two.
            state_dict.setdefault(f"{prefix}gain", torch.tensor(1.0))
            state_dict.setdefault(f"{prefix}correction", torch.tensor(_NO_CORRECTION))
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def forward(self, eigenvalue: Tensor, laplacians: Sequence[Built], batch: Batch) -> Tensor:
        edges = [part.edge for part in laplacians if part.edge is not None]
        if not self.steers_sigma and batch.label is not None:
            eigenvalue = eigenvalue.detach()
            edges = [edge.detach() for edge in edges]
        slope, bias = self.weights.to(eigenvalue.dtype)
        if not self.centred:
            return slope * eigenvalue + bias
        edge = edges[0] if edges else self.symmetric_edge
        if len(edges) > 1:  # Each part has one, since a rectangle's depends on its shape.
            edge = batch.spread(edges)
        excess = eigenvalue - (self.origin.to(eigenvalue.dtype) + edge)
        slope = slope.exp() * self.gain.to(slope.dtype)
        # λ₁ varies by about 1/√n, so this starts the logits at unit scale.
        if isinstance(batch.noise_unit, Tensor):
            return bias.addcmul(slope, excess * batch.noise_unit)
        return bias.addcmul(slope, excess, value=batch.noise_unit)


class Classifier(nn.Module):
    """From matrices to the logit of there being a signal. `nl.load_classifier` gives a run's.

    Attributes:
        readout: The map from λ₁ to the logit.
        sigma: The model, with all that was fitted to its training set.
        quantiles: Of the degrees in the training data. None for a saved σ, which is bounded.
        solver: The name of the solver that is asked for.
        last_solver: What `auto` has chosen for a training step, and keeps to while it can.
        takes_features: Whether anything would use row features.
        two_mode: Whether it is for tables, and so takes even a square matrix as one.
    """

    quantiles: Tensor | None

    def __init__(
        self, sigma: SigmaModel, readout: Readout, solver: str, compress: bool = False
    ) -> None:
        super().__init__()
        # A stored optimizer knows its parameters by their place, so this order has to stay.
        self.readout = readout
        self.sigma = sigma
        self.solver = self.last_solver = solver
        self.compress = compress
        self.takes_features = sigma.field.takes_features
        problem = sigma.fitted.problem
        self.two_mode = sigma.two_sided or (problem is not None and problem.balance is not None)
        self.register_buffer("quantiles", None)
        self.transform = fast_transform(sigma.transform)
        # For each σ that is being learned, a `ClippedSigma` that still lacks its range.
        self._clipped: list[Callable[..., ClippedSigma]] = []

    @staticmethod
    def of_saved(sigma: SigmaModel, solver: str = "auto") -> "Classifier":
        """For a σ that carries its readout, ready to score."""
        saved = sigma.fitted.readout
        assert saved is not None
        slope = 0.0 if saved.centred else saved.slope
        readout = Readout([slope, saved.bias], saved.centred, saved.origin)
        readout.gain.fill_(saved.slope if saved.centred else 1.0)
        readout.symmetric_edge = saved.symmetric_edge
        return Classifier(sigma, readout, solver, saved.compress).eval()

    @staticmethod
    def to_train(sigma: SigmaModel, options: Options) -> "Classifier":
        """A new one. Its σ is evaluated with an eye on the range of the data."""
        is_centred = options.readout == "centred"
        # A linear one starts as nn.Linear(1, 1) does.
        weights = (
            [0.0, 0.0] if is_centred else np.random.default_rng(options.seed).uniform(-1, 1, 2)
        )
        readout = Readout(list(weights), is_centred)
        # Under recovery it still learns, so that accuracy can be reported.
        readout.steers_sigma = options.objective != "recovery"
        classifier = Classifier(sigma, readout, options.solver, options.compress)
        classifier.takes_features |= options.objective == OWN_OBJECTIVE
        classifier.quantiles = _uncalibrated()
        for function in sigma.functions:
            if isinstance(function, Step) and function.family == Step.family:
                function.knots.requires_grad_(False)  # The loss is flat in them.
            is_mlp = isinstance(function, MLP) and function.family == MLP.family
            grid = options.grid if is_mlp else 0
            clipped = partial(ClippedSigma, function, options.clip, grid, is_flat(function))
            classifier._clipped.append(clipped)
        return classifier

    @property
    def calibrated(self) -> bool:
        """Whether the model has seen data."""
        quantiles = self.quantiles
        return quantiles is None or not np.allclose(array(quantiles), array(_uncalibrated()))

    def forward(self, matrix: Any, features: Any = None) -> Tensor:
        """Score matrices.

        Args:
            matrix: Of shape (..., n, n) or (..., m, n), dense or sparse, from torch, NumPy or
                SciPy; a graph of NetworkX or PyTorch Geometric; or a list of matrices of any sizes.
                They are in the units of the training set.
            features: Each row's features, (..., n, d), or a list of them, if the field takes any.

        Returns:
            The logit of there being a signal, of shape (...).

        Warns:
            NumericalWarning: If the matrices are plainly on another scale than the training set.
        """
        matrix = as_graphs(matrix)
        if features is None and self.sigma.field.takes_features:
            features = geometric_features(matrix)
        features = in_order(features, self.sigma.feature_names)
        given = matrix
        leading_shape = None
        if is_one_matrix(matrix):
            given = {"matrix": [matrix], "features": None if features is None else [features]}
            leading_shape = ()
        elif getattr(matrix, "ndim", 0) > 3:
            leading_shape = tuple(matrix.shape[:-2])
            if getattr(features, "ndim", 0) > 3:
                features = features.reshape(-1, *features.shape[-2:])
            given = {"matrix": matrix.reshape(-1, *matrix.shape[-2:]), "features": features}
        elif features is not None:
            given = {"matrix": matrix, "features": features}
        _, logit = self.classify(self.prepare_batch(given, labelled=False))
        return logit if leading_shape is None else logit.reshape(leading_shape)

    def classify(self, batch: Batch, **wanted: bool) -> tuple[Top, Tensor]:
        """The top eigenpairs and the logits. `wanted` is for `BatchSolver`. No state changes."""
        with full_precision(batch.device):
            laplacians = self.laplacians(batch)
            top = BatchSolver(self.solver_for(batch), **wanted)(laplacians, batch)  # type: ignore[arg-type]
            return top, self.readout.corrected(self.readout(top.eigenvalue, laplacians, batch))

    def laplacians(self, batch: Batch, of_step: BatchSolver | None = None) -> list[Built]:
        """Ŷ + diag σ(x) for each part of a batch.

        A training step names its solver. That changes only how σ's gradient is found.
        """
        functions: Sequence[Any]
        with_edge = None
        if self.quantiles is None:
            functions = self.sigma.functions
        else:
            solver = None if of_step is None else of_step.solver
            functions = [clipped(self.quantiles, solver) for clipped in self._clipped]
            with_edge = functions[0].with_edge if self.readout.centred else None
        builder = LaplacianBuilder(self.transform, self.sigma.field, functions, with_edge)
        staged = [builder.with_field(part) for part in batch.parts]
        return builder.with_diagonals(staged, self.compress)

    def solver_for(self, batch: Batch, resolves: bool = False) -> Solver:
        """The choice depends only on shapes and types, which no stage changes."""
        if torch.compiler.is_exporting():
            # Only the dense solver is made of torch's own operations.
            return REGISTRY["eigvalsh" if self.solver == "auto" else self.solver]
        matrix, degrees, _ = batch.hardest
        laplacian = Laplacian(matrix, degrees, self.compress)
        return choose_solver(self.solver, laplacian, self.last_solver, resolves)

    def prepare_batch(self, given: object, labelled: bool) -> Batch:
        """A batch to score, with a warning if it is on another scale than the training set."""
        fitted = self.sigma.fitted
        if not isinstance(given, Batch):
            given = collate(given, self.two_mode, labelled, self._units_of)
        elif given.ensemble is None and self._has_a_scale():
            is_misscaled = Scales.of(given.operators).mostly_outside(fitted.extent)
            if is_misscaled:
                warn_of_scale("These matrices are", fitted.units)
        field = self.sigma.field
        features = given.parts[0].features
        if isinstance(field, FeatureField) and features is not None and is_eager():
            field.warn_of_other_units(array(features))
        self.require_fit(given)
        return given.to(self.readout.origin.device)

    def require_fit(self, batch: Batch) -> None:
        """An ensemble's features may be passed over, which gives the baseline without them."""
        if len(self.sigma.functions) > len(batch.hardest.matrix.sides):
            raise NlapError("This σ has two sides, and these matrices are symmetric. Give one σ.")
        is_saved = self.quantiles is None
        if is_saved and len(batch.hardest.matrix.sides) == 2 and not self.two_mode:
            raise NlapError(f"A matrix is not square, and {TRAINED_ON_SYMMETRIC}")
        has_own_features = batch.ensemble is None and batch.hardest.features is not None
        if has_own_features and not self.takes_features:
            raise NlapError(
                "The batch has features, a fourth item that nothing here uses. Leave them out, or "
                "train with field=features, which in Python is nl.FeatureField."
            )

    def _units_of(self, matrices: Sequence[Operator]) -> Units | None:
        fitted = self.sigma.fitted
        return units_to_apply(matrices, fitted) if self._has_a_scale() else fitted.units

    def _has_a_scale(self) -> bool:
        """An untrained model has none, and under torch.func no values can be looked at."""
        return is_eager() and self.calibrated

    @torch.no_grad()
    def saved_readout(self) -> SavedReadout:
        """The readout of a classifier that is being trained, as plain numbers."""
        assert self.quantiles is not None
        slope, bias = self.readout.weights
        if self.readout.centred:
            slope = slope.exp() * self.readout.gain
        slope = slope * self.readout.correction[0]
        bias = self.readout.corrected(bias)
        function = self._clipped[0](self.quantiles)
        _, edge = function.with_edge(self.quantiles[:1].float())
        numbers = torch.stack([slope, bias, self.readout.origin, edge.to(bias)]).tolist()
        slope, bias, origin, edge = numbers
        require_moderate("the readout's slope", abs(slope))
        require_moderate("σ", edge)
        return SavedReadout(slope, bias, self.readout.centred, origin, edge, self.compress)


def _uncalibrated() -> Tensor:
    return torch.linspace(-3, 3, QUANTILES, dtype=torch.float64, device="cpu")
