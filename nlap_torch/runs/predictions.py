"""Score new matrices with a trained classifier."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from nlap_torch.data.batch import Batch
from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.items import Items
from nlap_torch.data.label_tables import Labelling
from nlap_torch.data.paths import OnDisk
from nlap_torch.data.sources import Batching, Placement
from nlap_torch.errors import NlapError, NumericalWarning, SettingWarning
from nlap_torch.runs.nulls import Nulls
from nlap_torch.runs.results import ClassFacts, result_if_any
from nlap_torch.sigma.base import array
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.spectral.units import Scales, warn_of_scale
from nlap_torch.training.classifier import TRAINED_ON_SYMMETRIC, Classifier
from nlap_torch.transfer import upload

_ALL_TO_BE_SCORED = Batching(split=(0, 0, 1), batch_size=None, seed=0)
_ZERO_AND_ONE = ClassFacts(positive="1", counts={"0": 0, "1": 0})


class Scores(NamedTuple):
    """Of each matrix, in their order.

    Attributes:
        logits: The log-odds that it has label 1.
        eigenvalues: λ₁ of its σ-Laplacian, in the theory's units.
        vectors: The top eigenvectors, if they were asked for.
    """

    logits: np.ndarray
    eigenvalues: np.ndarray
    vectors: Sequence[np.ndarray] = ()


def read_matrices(
    classifier: Classifier,
    path: Path,
    reading: Mapping[str, Any],
    labelling: Labelling | None = None,
) -> Items:
    """Files are read as those of the training set were, unless `reading` says otherwise."""
    usual = classifier.sigma.fitted.reading or {}
    return OnDisk(path, labelling, reading, usual).read(classifier.two_mode)


def score_matrices(
    classifier: Classifier, items: Items, device: torch.device, with_vectors: bool = False
) -> Scores:
    """With a warning if any is plainly on another scale than the training set."""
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
    vectors: list[np.ndarray] = []
    strays = []
    for batch in source.prediction_batches():
        top, logit = classifier.classify(batch, with_pairs=with_vectors)
        features = batch.parts[0].features
        if isinstance(field, FieldWithUnits) and features is not None:
            field.warn_of_other_units(array(features))
        columns.append(torch.stack([logit, top.eigenvalues[:, 0]]))
        if with_vectors:
            vectors += map(array, batch.unpacked([pairs.first.vector for pairs in top.pairs]))
        strays.append(_off_scale(batch, classifier))
    _warn_of_strays(np.flatnonzero(np.concatenate(strays)), items, classifier)
    logits, eigenvalues = array(torch.cat(columns, 1))
    return Scores(logits, eigenvalues, vectors)


def given_nulls(
    classifier: Classifier, run: Path, path: Path, reading: Mapping[str, Any], device: torch.device
) -> Nulls:
    """All the matrices of a set or, if it is labelled as the run's was, those of label 0."""
    result = result_if_any(run)
    data = result["settings"]["data"] if result else {}
    if data.get("path") and Path(data["path"]).expanduser().resolve() == path.resolve():
        message = "These nulls were trained on, so the p-values are too small. Leave out --null."
        warnings.warn(message, NumericalWarning, stacklevel=2)
    classes = result.get("classes", _ZERO_AND_ONE) if result else _ZERO_AND_ONE
    items = _labelled_alike(classifier, path, reading, data.get("label_column"), classes)
    if items is None:
        items = read_matrices(classifier, path, reading)
        is_null = np.ones(len(items), bool)
    else:
        is_null = np.array(items.class_names) != classes["positive"]
    origin = f"all the matrices of {path}"
    if not is_null.all():
        origin = f"the matrices of {path} that are not of class {classes['positive']}"
    logits = score_matrices(classifier, items, device).logits
    shapes = np.array([form.shape for form in items.forms])
    return Nulls(logits[is_null], shapes[is_null], origin)


def _labelled_alike(
    classifier: Classifier,
    path: Path,
    reading: Mapping[str, Any],
    column: str | None,
    classes: ClassFacts,
) -> Items | None:
    """The set with its labels, if most of those are classes that the run was trained on."""
    try:
        items = read_matrices(classifier, path, reading, Labelling(column=column))
        known = [name in classes["counts"] for name in items.class_names]
    except NlapError:  # It has no such labels. Any other fault shows when it is read without.
        return None
    return items if np.mean(known) > 0.5 else None


def name_of_label_1(run: Path) -> str | None:
    """The class that a run counted as 1, unless its classes were 0 and 1 themselves."""
    result = result_if_any(run)
    if result is None or "classes" not in result:
        return None
    positive = result["classes"]["positive"]
    is_plain = positive == "1" and set(result["classes"]["counts"]) == {"0", "1"}
    return None if is_plain else positive


def evidence_by_row(items: Items, scores: Scores, two_mode: bool) -> Iterator[tuple[object, ...]]:
    """For each row of each matrix: the matrix's name, the row's, and its share v₁² of the evidence.

    A table's columns follow its rows. Each side's shares sum to 1, and a fourth cell names it.
    """
    for index, vector in enumerate(scores.vectors):
        shape = items.forms[index].shape
        sides = dict(zip(("row", "column"), shape if two_mode else shape[:1], strict=False))
        names = iter(items.row_names(index) or [row for n in sides.values() for row in range(n)])
        for side, weights in zip(sides, np.split(vector**2, shape[:1]), strict=False):
            for share in (weights / (weights.sum() or 1)).tolist():
                cells = (items.name(index), next(names), share)
                yield (*cells, side) if two_mode else cells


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
