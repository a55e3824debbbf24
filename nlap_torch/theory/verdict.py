"""What the theory says of one σ on one ensemble: the figures that a run or a study reports."""

import math
from typing import TYPE_CHECKING

from nlap_torch.ensembles.laws import Law
from nlap_torch.errors import AssumptionError
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.outline import Outline, as_outline
from nlap_torch.theory.gain import best_gain, has_best_gain, own_gain
from nlap_torch.theory.optimum import beta_star_floor
from nlap_torch.theory.quadrature import Quadrature
from nlap_torch.theory.threshold import beta_star, check_covered
from nlap_torch.theory.two_mode import two_mode_floor
from nlap_torch.theory.unproved import dense_beta_star

if TYPE_CHECKING:
    from nlap_torch.ensembles.models import Ensemble

# The `standing` of a threshold that the paper's theorem covers. It is stored in result.json.
PROVED = "proved"
# How the `standing` begins where the theory says nothing.
NOT_KNOWN = "not known"


def threshold_on(sigma: SigmaLike, ensemble: "Ensemble") -> float:
    """β* on this ensemble. It is infinite if no strength is enough, and NaN if it is not known."""
    if not_covered(sigma, ensemble):
        return math.nan
    if _has_none(as_outline(sigma, with_features=True), ensemble):
        return math.inf
    share = ensemble.fixed_density
    if share is None:
        return beta_star(sigma, ensemble)
    law = ensemble.law
    with_zeros = Law([0, *law.atoms], [1 - share, *(share * law.weights)])
    return dense_beta_star(sigma, with_zeros)


def not_covered(sigma: SigmaLike, ensemble: "Ensemble") -> str | None:
    """Why the theory says nothing of this model on this ensemble, if it does not."""
    try:
        outline = as_outline(sigma, with_features=True)
        check_covered(outline, ensemble)
    except AssumptionError as error:
        return str(error)
    if not is_admissible(outline):
        return "The theory needs a monotone, bounded σ, and this one is not."
    has_stages = outline.depth > 1 or outline.transform is not None
    if has_stages and ensemble.fixed_density is not None:
        return "For a signal of fixed density, only a plain σ of the degrees has a prediction."
    return None


def is_admissible(outline: Outline) -> bool:
    """Whether σ is monotone and bounded, on each side."""
    try:
        for function in outline.functions:
            Quadrature(function)
    except AssumptionError:
        return False
    return True


def _has_none(outline: Outline, ensemble: "Ensemble") -> bool:
    try:
        own_gain(outline, ensemble.law, ensemble.noise_law)
    except AssumptionError:
        return True
    return False


def floor_on(sigma: SigmaLike, ensemble: "Ensemble") -> float | None:
    """The least β* of any σ with the same stages as this one, or None where that is not known."""
    if not_covered(sigma, ensemble) or ensemble.fixed_density is not None:
        return None
    outline = as_outline(sigma, with_features=True)
    has_transform = outline.transform is not None
    is_uneven = len(ensemble.law.atoms) > 1
    if is_uneven and (has_transform or outline.depth > 1):
        return None
    if not has_transform and ensemble.noise_law.heavy:
        return None
    if has_transform and not has_best_gain(ensemble.noise_law):
        return None
    floor = _floor_without_transform(outline, ensemble)
    if floor is not None and has_transform:
        floor /= best_gain(ensemble.noise_law, ensemble.shift)
    return floor


def _floor_without_transform(outline: Outline, ensemble: "Ensemble") -> float | None:
    if outline.features is not None:
        return ensemble.floor_with_features(outline.depth)
    if ensemble.balanced_signs:
        return 1.0
    balance = ensemble.two_mode_balance
    if balance is None:
        return beta_star_floor(ensemble.law, outline.depth)
    return two_mode_floor(outline.depth, balance)


def standing(sigma: SigmaLike, ensemble: "Ensemble") -> str:
    """PROVED if the paper's theorem covers the case. Otherwise, in words, what goes beyond it."""
    reason = not_covered(sigma, ensemble)
    if reason:
        return f"{NOT_KNOWN}. {reason}"
    outline = as_outline(sigma, with_features=True)
    if _has_none(outline, ensemble):
        if outline.transform is not None:
            return "none: the transform does not raise the block"
        return "none: with no fourth moment, single entries make λ₁; try transform=learned"

    beyond = []
    if ensemble.fixed_density is not None:
        beyond.append("a signal of fixed density, by the paper's heuristic")
    if outline.features is not None:
        beyond.append("row features")
    if ensemble.balanced_signs:
        beyond.append("a signal of both signs")
    if outline.depth > 1:
        beyond.append(f"depth {outline.depth}")
    if outline.transform is not None:
        beyond.append("a transform")
    if ensemble.noise_law.name != "gaussian":
        beyond.append(f"{ensemble.noise_law.name} noise")
    if ensemble.two_mode_balance is not None:
        beyond.append("two modes")
    return f"predicted for {', '.join(beyond)}" if beyond else PROVED
