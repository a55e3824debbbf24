"""How a trained classifier does on held-out matrices, before and after σ is made monotone."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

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
from nlap_torch.training.logistic import LogisticFit, has_both_classes
from nlap_torch.training.refitting import fitted_line, saved_classifier
from nlap_torch.training.scores import ScoreColumns, label_and_terms, record, score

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

    learned.readout.drop_correction()
    as_learned = partial(label_and_terms, learned)
    by_pca = [partial(record, pca, "bce")] if own else []
    line_as_learned = LogisticFit(np.ones(learned.readout.count), 0.0)
    if learner.fits_readout or own:
        batches = source.batches_to_fit(source.samples if own else _DRAWN_FOR_READOUT)
        to_fit = partial(label_and_terms, saved_classifier(learner))
        of_saved, of_learned, *pca_in_training = _measured(batches, to_fit, as_learned, *by_pca)
        learned.readout.correct(*fitted_line(learner, of_saved))
        line_as_learned = fitted_line(learner, of_learned)

    saved = saved_classifier(learner)
    as_saved = partial(record, saved, learner.objective)
    test_rows, test_terms, *pca_in_test = _measured(
        source.batches(Split.TEST), as_saved, as_learned, *by_pca
    )
    validation_rows, validation_terms = _measured(
        source.batches(Split.VALIDATION), as_saved, as_learned
    )
    saved.cpu()
    test = ScoreColumns(*test_rows.T)
    validation = ScoreColumns(*validation_rows.T)

    facts = _scores("test", test) | _scores("val", validation)
    before = line_as_learned.logits(np.vstack([test_terms, validation_terms])[:, 1:])
    facts["monotonization"] = _monotonization(learner, saved.sigma, test.label, before)
    _warn_of_cost(ScoreColumns(*np.hstack([test, validation])), before)
    facts["test_samples"] = source.sizes[Split.TEST]
    if "test_auc" in facts:
        facts["test_auc_interval"] = _interval(test, own)
    if source.sides is not None:
        facts["readout"] = _as_a_line(saved, source.sides)
    if own is None:
        return Tested(saved, facts, nulls={})

    facts |= _about_the_data(own, saved.sigma.fitted.units)
    if has_both_classes(own.labels[own.indices[Split.TRAIN]]):
        pca_scores = (ScoreColumns(*rows.T) for rows in (*pca_in_training, *pca_in_test))
        facts["baselines"] = baselines(own, *pca_scores)
    held = {Split.TEST: test, Split.VALIDATION: validation}
    return Tested(saved, facts, {split: _nulls(own, split, held[split]) for split in held})


def _measured(batches: Iterable[Batch], *measures: Callable[[Batch], Tensor]) -> list[np.ndarray]:
    """Each measure's rows. They share one pass, since batches are made anew."""
    rows = [[measure(batch) for measure in measures] for batch in batches]
    return [array(torch.cat(of_measure)) for of_measure in zip(*rows, strict=True)]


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
    """α and γ for matrices of one shape, from the logits at λ = 0 and at each unit vector."""
    count = classifier.readout.count
    eigenvalues = torch.from_numpy(np.eye(count + 1, count, k=-1))
    zero = eigenvalues.new_zeros(()).expand(1, sides[0], sides[-1])
    matrix = TwoMode(zero) if len(sides) == 2 else Dense(zero)
    field = eigenvalues.new_zeros(1, sum(sides))
    builder = LaplacianBuilder.of(classifier.sigma)
    laplacians = builder.with_diagonals([Staged(matrix, field)], compress=False)
    batch = Batch([Entries(matrix, field)], label=None)
    logits = classifier.readout(eigenvalues, laplacians, batch)
    return ReadoutFacts(alpha=(logits[1:] - logits[0]).squeeze().tolist(), gamma=logits[0].item())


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
