"""The readout of the model that is saved. A few dozen steps of AdamW would leave it far off."""

from collections.abc import Iterable
from typing import cast

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from nlap_torch.data.batch import Batch
from nlap_torch.data.datamodule import MatrixData
from nlap_torch.training.calibration import MATRICES_FOR_READOUT
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.learner import SigmaLearner
from nlap_torch.training.logistic import fit_logistic, has_both_classes
from nlap_torch.training.scores import labels_and_logits


def saved_classifier(learner: SigmaLearner) -> Classifier:
    """What a run would save now, on the learner's device."""
    saved = Classifier.of_saved(learner.monotone_model(), learner.model.solver)
    saved.last_solver = learner.model.last_solver
    return saved.to(learner.device)


def refit(learner: SigmaLearner, labels: np.ndarray, logits: np.ndarray) -> None:
    """Fit the readout to the logits that `saved_classifier` has given to training matrices."""
    if learner.fits_readout and has_both_classes(labels):
        (slope,), bias = fit_logistic(logits, labels)
        learner.model.readout.correct(slope, bias)


class ValidateAsSaved(Callback):
    """Has each validation score the model that would be saved, with its readout fitted."""

    @torch.no_grad()
    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        learner = cast(SigmaLearner, pl_module)
        if not learner.model.calibrated:  # A sanity check comes before any training.
            return
        if learner.fits_readout:
            data = cast(MatrixData, trainer.datamodule)  # type: ignore[attr-defined]
            batches: Iterable[Batch] = data.source.batches_to_fit(MATRICES_FOR_READOUT)
            refit(learner, *labels_and_logits(saved_classifier(learner), batches))
        learner.validated_instead[:] = [saved_classifier(learner)]

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        cast(SigmaLearner, pl_module).validated_instead.clear()
