"""How a trained classifier does on held-out matrices, before and after σ is made monotone."""

from typing import cast

import numpy as np
import torch

from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.sources import Source, Split
from nlap_torch.runs.results import (
    Monotonization,
    ReadoutFacts,
    StandardizationFacts,
    TrainingFacts,
)
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.fitted import Units, fitted_of
from nlap_torch.sigma.model import as_model
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.saved_classifier import SavedClassifier
from nlap_torch.training.scores import record, score


@torch.no_grad()
def held_out_facts(classifier: Classifier, monotone: Nonlinearity, source: Source) -> TrainingFacts:
    """The entries of result.json that describe the classifier, which moves to the data's device."""
    fitted = fitted_of(monotone)
    assert fitted.readout is not None
    options = classifier.options
    saved = SavedClassifier(monotone, fitted.readout, options.solver, classifier.objective)
    classifier.to(source.placement.device).eval()
    monotone.to(source.placement.device)

    # One pass serves both σ, since test batches are drawn or read anew each time.
    as_learned = []
    as_saved = []
    for batch in source.batches(Split.TEST):
        as_learned.append(array(record(batch, classifier(batch))))
        as_saved.append(array(record(batch, saved(batch))))
    validation = [
        array(record(batch, classifier(batch))) for batch in source.batches(Split.VALIDATION)
    ]
    monotone.cpu()

    facts = _scores("test", as_saved) | _scores("val", validation)
    accuracy_before = score(np.concatenate(as_learned))["accuracy"]
    facts["monotonization"] = _monotonization(classifier, monotone, accuracy_before)
    facts["test_samples"] = source.sizes[Split.TEST]
    if source.sides is not None:
        line = saved.line(source.sides)
        facts["readout"] = ReadoutFacts(alpha=line.alpha, gamma=line.gamma)
    if isinstance(source, DatasetSource):
        facts["standardization"] = _standardization(fitted.units, source)
        if source.items.notes:
            facts["data_notes"] = list(source.items.notes)
    return facts


def _standardization(units: Units | None, source: Source) -> StandardizationFacts:
    if units is None:
        return StandardizationFacts(centre=0.0, scale=1.0)
    facts = StandardizationFacts(centre=units.centre, scale=units.scale)
    if source.sides is None:
        facts["size"] = units.size
    return facts


def _scores(prefix: str, records: list[np.ndarray]) -> TrainingFacts:
    scores = score(np.concatenate(records))
    return cast(TrainingFacts, {f"{prefix}_{name}": value for name, value in scores.items()})


def _monotonization(
    classifier: Classifier, monotone: Nonlinearity, accuracy_before: float
) -> Monotonization:
    """σ is compared at the quantiles of the degrees, and so where the data falls."""
    x = array(classifier.quantiles)
    pairs = zip(as_model(classifier.sigma).functions, as_model(monotone).functions, strict=True)
    moved = np.array([after.numpy(x) - before.numpy(x) for before, after in pairs])
    return Monotonization(
        method=classifier.options.monotonize,
        range=[float(x[0]), float(x[-1])],
        sigma_moved_max=float(np.abs(moved).max()),
        sigma_moved_rms=float(np.sqrt(np.mean(moved**2))),
        test_accuracy_before=accuracy_before,
    )
