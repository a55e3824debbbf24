"""From the σ that is being learned to the one that a run saves, and that has a β*."""

import copy
from dataclasses import replace

import numpy as np

from nlap_torch.sigma.base import array
from nlap_torch.sigma.fitted import NOTHING_FITTED, ProblemRecord
from nlap_torch.sigma.model import SigmaModel, as_model, with_fitted
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.training.assembly import refresh_lift
from nlap_torch.training.calibration import quantile_probabilities
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.options import Options


def monotone_model(classifier: Classifier, options: Options, problem: ProblemRecord) -> SigmaModel:
    """A copy on the CPU: non-decreasing, and constant outside the range of the data.

    Once the classifier has seen data, the copy carries its units, its readout and the problem.
    """
    assert classifier.quantiles is not None
    quantiles = array(classifier.quantiles)
    probabilities = quantile_probabilities(options.tail)
    monotone = monotonize(
        classifier.sigma,
        options.monotonize,
        low=quantiles[0],
        high=quantiles[-1],
        points=options.points,
        cdf=lambda x: np.interp(x, quantiles, probabilities),
    )
    model = as_model(monotone)
    if options.monotonize == "none" and not options.clip:  # It has learned beyond the range too.
        model = model.with_functions(copy.deepcopy(classifier.sigma.functions))
    if model.transform is not None:
        model = copy.deepcopy(model)  # The transform is still the one that is being trained.
    refresh_lift(model.cpu().eval())
    if not classifier.calibrated:
        return with_fitted(model, NOTHING_FITTED)
    readout = classifier.saved_readout()
    return with_fitted(model, replace(classifier.sigma.fitted, problem=problem, readout=readout))
