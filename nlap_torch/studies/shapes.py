"""What the studies that compare the shapes of σ have in common."""

import numpy as np

from nlap_torch.ensembles.laws import Law
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.model import as_model


def through_origin(sigma: Nonlinearity, x: np.ndarray) -> np.ndarray:
    """σ(x) − σ(0), without any stage before σ. Adding a constant to σ changes nothing."""
    function = as_model(sigma).rows
    return function.numpy(x) - function.numpy(np.zeros(1))


def is_papers_law(law: Law) -> bool:
    """Whether η is the point mass at 1, for which the paper tunes each shape."""
    return law.atoms.tolist() == [1.0]
