"""The readout of the model that is saved. A few dozen steps of AdamW would leave it far off."""

from typing import cast

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from nlap_torch.data.datamodule import MatrixData
from nlap_torch.sigma.base import array
from nlap_torch.training.calibration import MATRICES_FOR_READOUT
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.learner import SigmaLearner
from nlap_torch.training.logistic import WEAK_PRIOR, LogisticFit, fit_logistic, has_both_classes
from nlap_torch.training.scores import label_and_terms


def saved_classifier(learner: SigmaLearner) -> Classifier:
    """What a run would save now, on the learner's device."""
    saved = Classifier.of_saved(learner.monotone_model(), learner.model.solver)
    saved.last_solver = learner.model.last_solver
    return saved.to(learner.device)


def fitted_line(learner: SigmaLearner, rows: np.ndarray) -> LogisticFit:
    """The map from terms to logits, for `label_and_terms` of training matrices."""
    labels = rows[:, 0]
    count = learner.model.readout.count
    if learner.fits_readout and has_both_classes(labels):
        # Several eigenvalues are nearly collinear, and need a stronger prior than one.
        return fit_logistic(rows[:, 1:], labels, WEAK_PRIOR * count)
    return LogisticFit(np.ones(count), 0.0)


class ValidateAsSaved(Callback):
    """Has each validation score the model that would be saved, with its readout fitted."""

    @torch.no_grad()
    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        learner = cast(SigmaLearner, pl_module)
        if not learner.model.calibrated:  # A sanity check comes before any training.
            return
        if learner.fits_readout:
            data = cast(MatrixData, trainer.datamodule)  # type: ignore[attr-defined]
            learner.model.readout.drop_correction()
            saved = saved_classifier(learner)
            batches = data.source.batches_to_fit(MATRICES_FOR_READOUT)
            rows = array(torch.cat([label_and_terms(saved, batch) for batch in batches]))
            learner.model.readout.correct(*fitted_line(learner, rows))
        learner.validated_instead[:] = [saved_classifier(learner)]

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        cast(SigmaLearner, pl_module).validated_instead.clear()
