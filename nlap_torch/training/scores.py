"""From a model's outputs to loss, accuracy and AUC."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.data.batch import Batch
from nlap_torch.metrics import auc
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.objectives import Objective, losses


class ScoreColumns(NamedTuple):
    """The columns of `record`'s rows. `eigenvalue` is λ₁. `overlap` is squared, or else NaN."""

    label: np.ndarray
    eigenvalue: np.ndarray
    logit: np.ndarray
    loss: np.ndarray
    overlap: np.ndarray


COLUMN_COUNT = len(ScoreColumns._fields)


def record(classifier: Classifier, objective: Objective, batch: Batch) -> Tensor:
    """A row for each matrix of a labelled batch. One tensor needs one exchange between ranks."""
    assert batch.label is not None
    top, logit = classifier.classify(batch, with_overlap=True, with_pairs=callable(objective))
    loss = losses(objective, top, logit, batch)
    overlap = torch.full_like(batch.label, math.nan) if top.overlap is None else top.overlap
    return torch.stack([batch.label, top.eigenvalues[:, 0], logit, loss, overlap], -1)


def score(rows: np.ndarray) -> dict[str, float]:
    """The loss of such rows and, where they exist, accuracy, AUC and the mean squared overlap."""
    columns = ScoreColumns(*rows.T)
    planted = columns.label == 1
    others = {
        "accuracy": ((columns.logit > 0) == planted).mean(),
        "auc": auc(columns.logit[~planted], columns.logit[planted])[0],
        "overlap_squared": columns.overlap[planted].mean() if planted.any() else math.nan,
    }
    existing = {name: float(value) for name, value in others.items() if not math.isnan(value)}
    return {"loss": float(columns.loss.mean())} | existing


def label_and_terms(classifier: Classifier, batch: Batch) -> Tensor:
    """A row for each matrix: its label, and then the terms that its readout is fitted to."""
    assert batch.label is not None
    return torch.column_stack([batch.label, classifier.readout.terms(classifier.excess(batch))])
