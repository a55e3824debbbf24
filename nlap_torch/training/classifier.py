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
from nlap_torch.sigma.feature_names import in_order
from nlap_torch.sigma.feature_units import FieldWithUnits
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
from nlap_torch.training.options import OWN_OBJECTIVE, Options
from nlap_torch.training.readout import Readout
from nlap_torch.training.solving import BatchSolver, Top, rough_tolerance

QUANTILES = 257
TRAINED_ON_SYMMETRIC = "this model was trained on symmetric ones. Use ensemble=bicluster."


class Classifier(nn.Module):
    """From matrices to the logit of there being a signal. `nl.load_classifier` gives a run's.

    Attributes:
        readout: The map from the top eigenvalues to the logit.
        sigma: The model, with all that was fitted to its training set.
        quantiles: Of the degrees in the training data. None for a saved σ, which is bounded.
        solver: The name of the solver that is asked for.
        last_solver: What `auto` has chosen for a training step, and keeps to while it can.
        has_own_objective: Whether the loss is the user's own, which may use row features.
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
        self.has_own_objective = False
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
        return Classifier(sigma, Readout.of_saved(saved), solver, saved.compress).eval()

    @staticmethod
    def to_train(sigma: SigmaModel, options: Options) -> "Classifier":
        """A new one. Its σ is evaluated with an eye on the range of the data."""
        readout = _new_readout(options, has_bulk=not sigma.has_network)
        # Under recovery it still learns, so that accuracy can be reported.
        readout.steers_sigma = options.objective != "recovery"
        classifier = Classifier(sigma, readout, options.solver, options.compress)
        classifier.has_own_objective = options.objective == OWN_OBJECTIVE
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
    def takes_features(self) -> bool:
        """Whether anything would use row features."""
        return self.sigma.field.takes_features or self.has_own_objective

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
            top = self._batch_solver(batch, **wanted)(laplacians, batch)
            return top, self.readout(top.eigenvalues, laplacians, batch, corrected=True)

    def excess(self, batch: Batch) -> Tensor:
        """The eigenvalues as the readout's slopes meet them, (batch, count), for fitting those."""
        with full_precision(batch.device):
            laplacians = self.laplacians(batch)
            top = self._batch_solver(batch, tolerance=rough_tolerance(batch))(laplacians, batch)
            return self.readout.excess(top.eigenvalues, laplacians, batch)

    def _batch_solver(self, batch: Batch, **wanted: Any) -> BatchSolver:
        return BatchSolver(self.solver_for(batch), self.readout.count, **wanted)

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
        return builder.with_diagonals(builder.with_fields(batch.parts), self.compress)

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
        if isinstance(field, FieldWithUnits) and features is not None and is_eager():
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
        if has_own_features and not self.takes_features and self.sigma.has_network:
            raise NlapError("This network has no row features among its inputs. Leave them out.")
        if has_own_features and not self.takes_features:
            raise NlapError(
                "The batch has features, a fourth item that nothing here uses. Leave them out, or "
                "train with field=features or network, which in Python is nl.FeatureField or "
                "nl.NetworkField."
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
        function = self._clipped[0](self.quantiles)
        _, edge = function.with_edge(self.quantiles[:1].float())
        return self.readout.saved(edge, self.compress)


def _new_readout(options: Options, has_bulk: bool) -> Readout:
    count = options.eigenvalues
    if options.readout == "linear":  # It starts as nn.Linear does.
        weights = np.random.default_rng(options.seed).uniform(-1, 1, count + 1) / count**0.5
        return Readout(list(weights), centred=False)
    readout = Readout([0.0] * (count + 1), centred=has_bulk)
    if not readout.keeps_sign:  # Until it is fitted, it too has slope 1 in λ₁.
        readout.weights.data[0] = 1
    return readout


def _uncalibrated() -> Tensor:
    return torch.linspace(-3, 3, QUANTILES, dtype=torch.float64, device="cpu")
