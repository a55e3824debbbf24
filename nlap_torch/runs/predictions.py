"""Score new matrices with a trained classifier."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from nlap_torch.data.batch import Batch
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.items import Items
from nlap_torch.data.paths import OnDisk
from nlap_torch.data.sources import Batching, Placement
from nlap_torch.errors import NlapError, SettingWarning
from nlap_torch.sigma.base import array
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.spectral.units import Scales, warn_of_scale
from nlap_torch.training.classifier import TRAINED_ON_SYMMETRIC, Classifier
from nlap_torch.transfer import upload

_ALL_TO_BE_SCORED = Batching(split=(0, 0, 1), batch_size=None, seed=0)


class Score(NamedTuple):
    """Of one matrix. The fields are the columns of `nlap predict`'s table.

    Attributes:
        name: Its file's name within the folder, or its index in the stack.
        logit: The log-odds that it holds a signal.
        probability: The same as a probability, where signals are as common as in training.
        eigenvalue: λ₁ of its σ-Laplacian, in the theory's units.
    """

    name: str | int
    logit: float
    probability: float
    eigenvalue: float


def read_matrices(classifier: Classifier, path: Path, reading: Mapping[str, Any]) -> Items:
    """Files are read as those of the training set were, unless `reading` says otherwise."""
    on_disk = OnDisk(path, reading=reading, usual_reading=classifier.sigma.fitted.reading or {})
    return on_disk.read(classifier.two_mode, labelled=False)


def score_matrices(classifier: Classifier, items: Items, device: torch.device) -> list[Score]:
    """In their order, with a warning if any is plainly on another scale than the training set."""
    two_mode = classifier.two_mode
    if not two_mode:
        _require_squares(items)
    fitted = classifier.sigma.fitted
    in_doubles = Placement(device, torch.float64)
    source = DatasetSource(_ALL_TO_BE_SCORED, items, in_doubles, two_mode, fitted.units)
    field = classifier.sigma.field
    names = classifier.sigma.feature_names
    if names is not None:
        source.give_features(names)
    elif items.feature_count and not field.takes_features:
        warnings.warn("This σ does not use the data's features.", SettingWarning, stacklevel=2)
        source.leave_features()
    field.double()  # That of a user may insist on its own precision.
    classifier.to(device)
    columns = []
    strays = []
    for batch in source.prediction_batches():
        top, logit = classifier.classify(batch)
        features = batch.parts[0].features
        if isinstance(field, FeatureField) and features is not None:
            field.warn_of_other_units(array(features))
        columns.append(torch.stack([logit, logit.sigmoid(), top.eigenvalue], 1))
        strays.append(_off_scale(batch, classifier))
    _warn_of_strays(np.flatnonzero(np.concatenate(strays)), items, classifier)
    rows = torch.cat(columns).tolist()
    return [Score(items.name(index), *row) for index, row in enumerate(rows)]


def _require_squares(items: Items) -> None:
    for index, form in enumerate(items.forms):
        rows, columns = form.shape
        if rows != columns:
            shape = f"{rows} × {columns}"
            raise NlapError(f"{items.title(index)} is a {shape} matrix, and {TRAINED_ON_SYMMETRIC}")


def _off_scale(batch: Batch, classifier: Classifier) -> np.ndarray:
    extent = classifier.sigma.fitted.extent
    by_part = [Scales.of([matrix]).outside(extent) for matrix in batch.operators]
    return batch.joined([upload(outside, batch.device) for outside in by_part]).cpu().numpy()


def _warn_of_strays(indices: np.ndarray, items: Items, classifier: Classifier) -> None:
    if not len(indices):
        return
    subject = f"{items.title(indices[0])} is"
    if len(indices) > 1:
        subject = f"{items.title(indices[0])} and {len(indices) - 1:,} more of {len(items):,} are"
    warn_of_scale(subject, classifier.sigma.fitted.units)
