"""Nonlinear Laplacians in PyTorch.

Names load on first use, so that importing the package, or asking for `nlap --help`, costs nothing.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from nlap_torch.forks import guard_against_forks

if TYPE_CHECKING:
    from nlap_torch.data.datamodule import MatrixData as MatrixData
    from nlap_torch.ensembles.communities import Communities as Communities
    from nlap_torch.ensembles.models import Bicluster as Bicluster
    from nlap_torch.ensembles.models import Ensemble as Ensemble
    from nlap_torch.ensembles.models import PlantedClique as PlantedClique
    from nlap_torch.ensembles.models import PlantedSubmatrix as PlantedSubmatrix
    from nlap_torch.ensembles.models import Sample as Sample
    from nlap_torch.ensembles.models import SparseBiasedPCA as SparseBiasedPCA
    from nlap_torch.ensembles.noises import Noise as Noise
    from nlap_torch.ensembles.with_features import MarkedSubmatrix as MarkedSubmatrix
    from nlap_torch.ensembles.with_features import SignedSubmatrix as SignedSubmatrix
    from nlap_torch.errors import AssumptionError as AssumptionError
    from nlap_torch.errors import NlapError as NlapError
    from nlap_torch.errors import NumericalWarning as NumericalWarning
    from nlap_torch.errors import SettingWarning as SettingWarning
    from nlap_torch.find.api import detect as detect
    from nlap_torch.find.api import find as find
    from nlap_torch.find.results import Block as Block
    from nlap_torch.find.results import Detection as Detection
    from nlap_torch.find.results import Findings as Findings
    from nlap_torch.runs.run import train as train
    from nlap_torch.runs.sweep_table import load_sweep as load_sweep
    from nlap_torch.runs.trained import load_classifier as load_classifier
    from nlap_torch.sigma.base import Nonlinearity as Nonlinearity
    from nlap_torch.sigma.deep import deepen as deepen
    from nlap_torch.sigma.families import Spline as Spline
    from nlap_torch.sigma.families import Step as Step
    from nlap_torch.sigma.families import Table as Table
    from nlap_torch.sigma.families import Tanh as Tanh
    from nlap_torch.sigma.families import Zero as Zero
    from nlap_torch.sigma.families import ZShape as ZShape
    from nlap_torch.sigma.feature_field import FeatureField as FeatureField
    from nlap_torch.sigma.field import Field as Field
    from nlap_torch.sigma.mlp import MLP as MLP
    from nlap_torch.sigma.monotone import monotonize as monotonize
    from nlap_torch.sigma.network import NetworkField as NetworkField
    from nlap_torch.sigma.storage import load_sigma as load_sigma
    from nlap_torch.sigma.storage import save_sigma as save_sigma
    from nlap_torch.spectral.eigenpair import Eigenpair as Eigenpair
    from nlap_torch.spectral.eigenpair import Eigenpairs as Eigenpairs
    from nlap_torch.spectral.eigenpair import top_eigenpair as top_eigenpair
    from nlap_torch.spectral.eigenpair import top_eigenpairs as top_eigenpairs
    from nlap_torch.spectral.laplacian import sigma_diagonal as sigma_diagonal
    from nlap_torch.spectral.laplacian import sigma_laplacian as sigma_laplacian
    from nlap_torch.theory.density import density as density
    from nlap_torch.theory.gain import gain as gain
    from nlap_torch.theory.optimum import beta_star_floor as beta_star_floor
    from nlap_torch.theory.outlier import Prediction as Prediction
    from nlap_torch.theory.outlier import bulk_edge as bulk_edge
    from nlap_torch.theory.outlier import predict as predict
    from nlap_torch.theory.threshold import beta_star as beta_star
    from nlap_torch.theory.two_mode import threshold_curve as threshold_curve
    from nlap_torch.theory.unproved import dense_beta_star as dense_beta_star
    from nlap_torch.theory.unproved import dense_eigenvalue as dense_eigenvalue
    from nlap_torch.theory.unproved import null_eigenvalue as null_eigenvalue
    from nlap_torch.training.learner import SigmaLearner as SigmaLearner

__version__ = "0.2.0"

guard_against_forks()

_PUBLIC = {
    "ensembles.models": [
        "Bicluster",
        "Ensemble",
        "PlantedClique",
        "PlantedSubmatrix",
        "Sample",
        "SparseBiasedPCA",
    ],
    "ensembles.communities": ["Communities"],
    "ensembles.noises": ["Noise"],
    "ensembles.with_features": ["MarkedSubmatrix", "SignedSubmatrix"],
    "errors": ["AssumptionError", "NlapError", "NumericalWarning", "SettingWarning"],
    "find.api": ["detect", "find"],
    "find.results": ["Block", "Detection", "Findings"],
    "sigma.base": ["Nonlinearity"],
    "sigma.deep": ["deepen"],
    "sigma.families": ["Spline", "Step", "Table", "Tanh", "Zero", "ZShape"],
    "sigma.feature_field": ["FeatureField"],
    "sigma.field": ["Field"],
    "sigma.mlp": ["MLP"],
    "sigma.monotone": ["monotonize"],
    "sigma.network": ["NetworkField"],
    "sigma.storage": ["load_sigma", "save_sigma"],
    "spectral.laplacian": ["sigma_diagonal", "sigma_laplacian"],
    "spectral.eigenpair": ["Eigenpair", "Eigenpairs", "top_eigenpair", "top_eigenpairs"],
    "theory.density": ["density"],
    "theory.optimum": ["beta_star_floor"],
    "theory.outlier": ["Prediction", "bulk_edge", "predict"],
    "theory.threshold": ["beta_star"],
    "theory.unproved": ["dense_beta_star", "dense_eigenvalue", "null_eigenvalue"],
    "theory.gain": ["gain"],
    "theory.two_mode": ["threshold_curve"],
    "data.datamodule": ["MatrixData"],
    "training.learner": ["SigmaLearner"],
    "runs.run": ["train"],
    "runs.sweep_table": ["load_sweep"],
    "runs.trained": ["load_classifier"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nlap_torch' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"nlap_torch.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)


class _Package(ModuleType):
    """`nl.find` is the function, although importing the subpackage `find` would bind that here."""

    def __setattr__(self, name: str, value: object) -> None:
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
