"""Three simple classifiers, fitted on a run's own split, that its model has to beat."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import logit

from nlap_torch.data.datasets import DatasetSource
from nlap_torch.data.items import HostMatrix
from nlap_torch.data.sources import Split
from nlap_torch.metrics import auc
from nlap_torch.runs.results import BaselineScores
from nlap_torch.sigma.families import Zero
from nlap_torch.sigma.fitted import Fitted, SavedReadout
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.logistic import cross_entropy, fit_logistic
from nlap_torch.training.scores import ScoreColumns

_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
# As scikit-learn's default is, on standardized inputs.
_PRIOR_FOR_DEGREES = 1.0


def plain_pca() -> Classifier:
    """Its logit is λ₁ with σ = 0."""
    readout = SavedReadout(1.0, 0.0, centred=False, origin=0.0, symmetric_edge=0.0, compress=False)
    return Classifier.of_saved(SigmaModel([Zero()], fitted=Fitted(readout=readout)))


def baselines(
    source: DatasetSource, pca_in_training: ScoreColumns, pca_in_test: ScoreColumns
) -> dict[str, BaselineScores]:
    """The scores of a constant, of λ₁ with σ = 0, and of statistics of the degrees."""
    training = source.indices[Split.TRAIN]
    test = source.indices[Split.TEST]
    labels = source.labels
    constant = np.full(len(test), logit(labels[training].mean()))
    pca = fit_logistic(pca_in_training.eigenvalue, pca_in_training.label)
    degrees = fit_logistic(_statistics(source, training), labels[training], _PRIOR_FOR_DEGREES)
    return {
        "constant": _scores(constant, labels[test]),
        "pca": _scores(pca.logits(pca_in_test.eigenvalue), pca_in_test.label),
        "degrees": _scores(degrees.logits(_statistics(source, test)), labels[test]),
    }


def _statistics(source: DatasetSource, indices: Iterable[int]) -> np.ndarray:
    items = (source.items.as_given(index)[0] for index in indices)
    return np.array([_of_degrees(item.matrix, source.two_mode) for item in items])


def _of_degrees(matrix: HostMatrix, two_mode: bool) -> np.ndarray:
    """Of the row sums, and of a table's column sums too, in the user's units."""
    statistics = []
    for axis in (1, 0) if two_mode else (1,):
        degrees = matrix.sum(axis, dtype=float)
        moments = [math.log(len(degrees)), degrees.mean(), degrees.std()]
        statistics += [*moments, *np.quantile(degrees, _QUANTILES)]
    return np.array(statistics)


def _scores(logits: np.ndarray, labels: np.ndarray) -> BaselineScores:
    scores = BaselineScores(test_loss=float(cross_entropy(logits, labels).mean()))
    area, _ = auc(logits[labels == 0], logits[labels == 1])
    if not math.isnan(area):
        scores["test_auc"] = area
    return scores
