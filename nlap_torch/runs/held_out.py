"""How a trained classifier does on held-out matrices, before and after σ is made monotone."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import torch

from nlap_torch.data.batch import Batch
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.sources import Source, Split
from nlap_torch.runs.results import (
    Monotonization,
    ReadoutFacts,
    StandardizationFacts,
    TrainingFacts,
)
from nlap_torch.sigma.base import array
from nlap_torch.sigma.fitted import Units
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.spectral.builder import Entries, LaplacianBuilder, Staged
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.learner import SigmaLearner
from nlap_torch.training.scores import record, score


@torch.no_grad()
def held_out_facts(learner: SigmaLearner, monotone: SigmaModel, source: Source) -> TrainingFacts:
    """The entries of result.json that describe the classifier, which moves to the data's device."""
    learned = learner.to(source.placement.device).eval().model
    saved = Classifier.of_saved(monotone, learned.solver).to(source.placement.device)

    def rows(classifier: Classifier, batch: Batch) -> np.ndarray:
        return array(record(classifier, learner.objective, batch))

    # One pass serves both σ, since test batches are drawn or read anew each time.
    as_learned = []
    as_saved = []
    for batch in source.batches(Split.TEST):
        as_learned.append(rows(learned, batch))
        as_saved.append(rows(saved, batch))
    validation = [rows(learned, batch) for batch in source.batches(Split.VALIDATION)]
    saved.cpu()

    facts = _scores("test", as_saved) | _scores("val", validation)
    accuracy_before = score(np.concatenate(as_learned))["accuracy"]
    facts["monotonization"] = _monotonization(learner, monotone, accuracy_before)
    facts["test_samples"] = source.sizes[Split.TEST]
    if source.sides is not None:
        facts["readout"] = _as_a_line(saved, source.sides)
    if isinstance(source, DatasetSource):
        facts["standardization"] = _standardization(monotone.fitted.units, source)
        if source.items.notes:
            facts["data_notes"] = list(source.items.notes)
    return facts


def _as_a_line(classifier: Classifier, sides: Sequence[int]) -> ReadoutFacts:
    """α and γ for matrices of one shape, from the logits at λ₁ = 0 and λ₁ = 1."""
    eigenvalues = torch.tensor([0, 1], dtype=torch.float64, device="cpu")
    zero = eigenvalues.new_zeros(()).expand(1, sides[0], sides[-1])
    matrix = TwoMode(zero) if len(sides) == 2 else Dense(zero)
    field = eigenvalues.new_zeros(1, sum(sides))
    builder = LaplacianBuilder.of(classifier.sigma)
    laplacians = builder.with_diagonals([Staged(matrix, field)], compress=False)
    batch = Batch([Entries(matrix, field)], label=None)
    at_zero, at_one = classifier.readout(eigenvalues, laplacians, batch).tolist()
    return ReadoutFacts(alpha=at_one - at_zero, gamma=at_zero)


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
    learner: SigmaLearner, monotone: SigmaModel, accuracy_before: float
) -> Monotonization:
    """σ is compared at the quantiles of the degrees, and so where the data falls."""
    assert learner.model.quantiles is not None
    x = array(learner.model.quantiles)
    pairs = zip(learner.model.sigma.functions, monotone.functions, strict=True)
    moved = np.array([after.numpy(x) - before.numpy(x) for before, after in pairs])
    return Monotonization(
        method=learner.options.monotonize,
        range=[float(x[0]), float(x[-1])],
        sigma_moved_max=float(np.abs(moved).max()),
        sigma_moved_rms=float(np.sqrt(np.mean(moved**2))),
        test_accuracy_before=accuracy_before,
    )
