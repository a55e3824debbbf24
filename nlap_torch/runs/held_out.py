"""How a trained classifier does on held-out matrices, before and after σ is made monotone."""

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
import torch

from nlap_torch.data.batch import Batch
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.sources import Source, Split
from nlap_torch.errors import NumericalWarning
from nlap_torch.metrics import auc, auc_interval, is_clearly_worse
from nlap_torch.runs.baselines import baselines, plain_pca
from nlap_torch.runs.nulls import Nulls
from nlap_torch.runs.results import (
    ClassFacts,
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
from nlap_torch.training.logistic import fit_logistic, has_both_classes
from nlap_torch.training.refitting import refit, saved_classifier
from nlap_torch.training.scores import ScoreColumns, record, score

# Of drawn matrices, so many are enough to fit the readout to.
_DRAWN_FOR_READOUT = 4000


class Tested(NamedTuple):
    """The model to save, its entries of result.json and, of a user's data, each split's nulls."""

    classifier: Classifier
    facts: TrainingFacts
    nulls: dict[Split, Nulls]


@torch.no_grad()
def fit_and_test(learner: SigmaLearner, source: Source) -> Tested:
    """Fit the readout of the model that is saved, and score that model on held-out matrices."""
    own = source if isinstance(source, DatasetSource) else None
    learned = learner.to(source.placement.device).eval().model
    pca = plain_pca().to(learner.device)
    pca.last_solver = learned.last_solver

    def scored(batches: Iterable[Batch], with_pca: bool) -> list[ScoreColumns]:
        """As saved, as learned, and by PCA. They share one pass, since batches are made anew."""
        models = [(saved_classifier(learner), learner.objective), (learned, learner.objective)]
        models += [(pca, "bce")] * with_pca
        rows = [[record(*model, batch) for model in models] for batch in batches]
        return [ScoreColumns(*array(torch.cat(one)).T) for one in zip(*rows, strict=True)]

    learned.readout.drop_correction()
    training = []
    if learner.fits_readout or own:
        most = source.samples if own else _DRAWN_FOR_READOUT
        training = scored(source.batches_to_fit(most), with_pca=own is not None)
        refit(learner, training[0].label, training[0].logit)
    test = scored(source.batches(Split.TEST), with_pca=own is not None)
    validation = scored(source.batches(Split.VALIDATION), with_pca=False)
    saved = saved_classifier(learner).cpu()

    facts = _scores("test", test[0]) | _scores("val", validation[0])
    held_out = ScoreColumns(*np.hstack([test[0], validation[0]]))
    as_learned = _logits_as_learned(
        learner, training, np.append(test[1].logit, validation[1].logit)
    )
    facts["monotonization"] = _monotonization(learner, saved.sigma, test[0].label, as_learned)
    _warn_of_cost(held_out, as_learned)
    facts["test_samples"] = source.sizes[Split.TEST]
    if "test_auc" in facts:
        facts["test_auc_interval"] = _interval(test[0], own)
    if source.sides is not None:
        facts["readout"] = _as_a_line(saved, source.sides)
    if own is None:
        return Tested(saved, facts, nulls={})

    facts |= _about_the_data(own, saved.sigma.fitted.units)
    if has_both_classes(training[2].label):
        facts["baselines"] = baselines(own, training[2], test[2])
    held = {Split.TEST: test[0], Split.VALIDATION: validation[0]}
    return Tested(saved, facts, {split: _nulls(own, split, held[split]) for split in held})


def _logits_as_learned(
    learner: SigmaLearner, training: Sequence[ScoreColumns], logits: np.ndarray
) -> np.ndarray:
    """With a readout that is fitted to σ as learned, in place of the saved model's."""
    slope, bias = learner.model.readout.correction.tolist()
    if not (learner.fits_readout and has_both_classes(training[1].label) and slope):
        return logits
    return fit_logistic(training[1].logit, training[1].label).logits((logits - bias) / slope)


def _warn_of_cost(saved: ScoreColumns, as_learned: np.ndarray) -> None:
    planted = saved.label == 1
    if is_clearly_worse(saved.logit, as_learned, planted):
        before, _ = auc(as_learned[~planted], as_learned[planted])
        after, _ = auc(saved.logit[~planted], saved.logit[planted])
        warnings.warn(
            f"Making σ monotone lowers the held-out AUC from {before:.3f} to {after:.3f}. To save "
            "σ as it was learned, set monotonize.method=none.",
            NumericalWarning,
            stacklevel=2,
        )


def _interval(test: ScoreColumns, source: DatasetSource | None) -> list[float]:
    """The matrices of one group count as one."""
    independent = None
    if source is not None and source.groups is not None and not source.items.own_test:
        indices = source.indices[Split.TEST]
        groups = source.groups[indices]
        planted = source.labels[indices] == 1
        independent = (len(set(groups[~planted])), len(set(groups[planted])))
    logits = test.logit
    return list(auc_interval(logits[test.label == 0], logits[test.label == 1], independent))


def _about_the_data(source: DatasetSource, units: Units | None) -> TrainingFacts:
    items = source.items
    facts = TrainingFacts(
        standardization=_standardization(units, source),
        split_sizes=[source.sizes[split] for split in Split],
        classes=ClassFacts(positive=items.classes.positive, counts=items.classes.counts),
    )
    if source.groups is not None and not items.own_test:
        groups = len(set(source.groups[source.indices[Split.TEST]]))
        if groups < source.sizes[Split.TEST]:
            facts["test_groups"] = groups
    if items.notes:
        facts["data_notes"] = list(items.notes)
    return facts


def _nulls(source: DatasetSource, split: Split, scores: ScoreColumns) -> Nulls:
    shapes = np.array([source.items.forms[index].shape for index in source.order(split)])
    is_null = scores.label == 0
    return Nulls(scores.logit[is_null], shapes[is_null], split.name.lower())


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


def _scores(prefix: str, columns: ScoreColumns) -> TrainingFacts:
    scores = score(np.column_stack(columns))
    return cast(TrainingFacts, {f"{prefix}_{name}": value for name, value in scores.items()})


def _monotonization(
    learner: SigmaLearner, monotone: SigmaModel, labels: np.ndarray, as_learned: np.ndarray
) -> Monotonization:
    """σ is compared at the quantiles of the degrees, and so where the data falls."""
    assert learner.model.quantiles is not None
    x = array(learner.model.quantiles)
    pairs = zip(learner.model.sigma.functions, monotone.functions, strict=True)
    moved = np.array([after.numpy(x) - before.numpy(x) for before, after in pairs])
    logits = as_learned[: len(labels)]  # The test's come first.
    facts = Monotonization(
        method=learner.options.monotonize,
        range=[float(x[0]), float(x[-1])],
        sigma_moved_max=float(np.abs(moved).max()),
        sigma_moved_rms=float(np.sqrt(np.mean(moved**2))),
        test_accuracy_before=float(np.mean((logits > 0) == labels)),
    )
    if has_both_classes(labels):
        facts["test_auc_before"] = auc(logits[labels == 0], logits[labels == 1]).area
    return facts
