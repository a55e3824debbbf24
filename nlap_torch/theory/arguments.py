"""What the theory's public functions accept, and the form in which they answer."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nlap_torch.errors import NlapError
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.outline import Outline, as_outline

# A float where one number was asked about, and otherwise an array in the shape of the question.
FloatOrArray: TypeAlias = float | np.ndarray


def shaped_like(question: np.ndarray, answers: Sequence[FloatOrArray] | np.ndarray) -> FloatOrArray:
    """The answers for `question.ravel()`, in the question's own shape."""
    shaped = np.asarray(answers).reshape(question.shape)
    return shaped[()]  # This turns an array of no dimensions into a float, and leaves others.


def as_strengths(beta: ArrayLike) -> np.ndarray:
    """One or many values of β, checked."""
    betas = np.asarray(beta, dtype=float)
    if not (np.isfinite(betas) & (betas >= 0)).all():
        raise NlapError(f"β must be finite and not negative; got {beta}.")  # type: ignore[str-bytes-safe]
    return betas


def one_sided_outline(sigma: SigmaLike) -> Outline:
    """The outline of a σ for symmetric matrices, which has exactly one function."""
    outline = as_outline(sigma)
    if outline.two_sided:
        raise NlapError(
            "This σ has two sides. Use nl.beta_star or nl.threshold_curve, or one side."
        )
    return outline
