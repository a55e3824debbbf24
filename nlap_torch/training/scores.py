"""From a model's outputs to loss, accuracy and AUC."""

import math

import numpy as np
import torch
from torch import Tensor

from nlap_torch.inference.metrics import auc
from nlap_torch.training.batch import Batch
from nlap_torch.training.classifier import Output


def record(batch: Batch, output: Output) -> Tensor:
    """One row per matrix: label, λ₁, logit, loss, squared overlap."""
    overlap = torch.full_like(batch.label, math.nan) if output.overlap is None else output.overlap
    return torch.stack([batch.label, output.eigenvalue, output.logit, output.loss, overlap], -1)


def score(rows: np.ndarray) -> dict[str, float]:
    """Loss, accuracy, AUC and, where they exist, the mean squared overlap of such rows."""
    label, _, logit, loss, overlap = rows.T
    planted = label == 1
    scores = {
        "loss": loss.mean(),
        "accuracy": ((logit > 0) == planted).mean(),
        "auc": auc(logit[~planted], logit[planted])[0],
        "overlap_squared": overlap[planted].mean() if planted.any() else math.nan,
    }
    return {
        name: float(value) for name, value in scores.items() if name == "loss" or value == value
    }
