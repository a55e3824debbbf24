"""The classifier that a `sigma.json` holds: the saved σ, and its readout."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from nlap_torch.data.batch import AnyBatch
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.fitted import SavedReadout
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.builder import square_edges
from nlap_torch.spectral.solvers.precision import full_precision
from nlap_torch.training.objectives import Objective, Output, output_of, solver_for, top_of
from nlap_torch.training.stages import training_builder


class Line(NamedTuple):
    """The logit as α·λ₁ + γ."""

    alpha: float
    gamma: float


class SavedClassifier:
    """A run is tested with this, and `nlap predict` scores with it."""

    def __init__(
        self,
        sigma: Nonlinearity,
        readout: SavedReadout,
        solver: str = "auto",
        objective: Objective = "bce",
    ) -> None:
        self.builder = training_builder(as_model(sigma))
        self.readout = readout
        self.solver = solver
        self.objective = objective

    @torch.no_grad()
    def __call__(self, batch: AnyBatch) -> Output:
        """For a batch on σ's device."""
        entries = [part.entries for part in batch.parts]
        compress = self.readout.compress
        with full_precision(batch.parts[0].degrees.device):
            builds = self.builder.build_all(entries, compress)
            solver = solver_for(batch, self.solver, compress)
            top = top_of([built.laplacian for built in builds], batch, solver, self.objective)
        edges = [built.edge for built in builds if built.edge is not None]
        edge = batch.spread(edges) if edges else None
        logit = self.readout.logit(top.eigenvalue, batch.noise_unit, edge)
        return output_of(top, logit, batch, self.objective)

    @torch.no_grad()
    def line(self, sides: Sequence[int]) -> Line:
        """For matrices of one shape, with σ on the CPU. Its values at 0 and 1 give the line."""
        eigenvalues = torch.tensor([0, 1], dtype=torch.float64, device="cpu")
        edge = None
        if len(sides) == 2:
            functions = self.builder.functions
            edge = square_edges(functions[0], functions[-1], eigenvalues).aligned(sides).edge
        at_zero, at_one = self.readout.logit(eigenvalues, noise_unit(sides), edge).tolist()
        return Line(alpha=at_one - at_zero, gamma=at_zero)
