"""What the theory says of one σ on one ensemble: the figures that a run or a study reports."""

import math
from typing import TYPE_CHECKING

from nlap_torch.errors import AssumptionError
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.outline import as_outline
from nlap_torch.theory.gain import best_gain, has_best_gain, own_gain
from nlap_torch.theory.optimum import beta_star_floor
from nlap_torch.theory.threshold import beta_star
from nlap_torch.theory.two_mode import two_mode_floor, two_mode_threshold

if TYPE_CHECKING:
    from nlap_torch.ensembles.models import Ensemble

# The `standing` of a threshold that the paper's theorem covers. It is stored in result.json.
PROVED = "proved"


def threshold_on(sigma: SigmaLike, ensemble: "Ensemble") -> float:
    """β* under the ensemble's own law, noise and shape. Infinite if no strength is enough."""
    outline = as_outline(sigma)
    try:
        own_gain(outline, ensemble.law, ensemble.noise_law)
    except AssumptionError:
        return math.inf
    balance = _balance(ensemble)
    if balance is not None:
        return two_mode_threshold(outline, balance, ensemble.noise_law)
    return beta_star(sigma, ensemble.law, noise=ensemble.noise_law)


def floor_on(sigma: SigmaLike, ensemble: "Ensemble") -> float | None:
    """The least β* of any σ with the same stages as this one, or None where that is not known."""
    outline = as_outline(sigma)
    has_transform = outline.transform is not None
    is_uneven = len(ensemble.law.atoms) > 1
    if is_uneven and (has_transform or outline.depth > 1):
        return None
    if not has_transform and ensemble.noise_law.heavy:
        return None
    if has_transform and not has_best_gain(ensemble.noise_law):
        return None

    balance = _balance(ensemble)
    if balance is None:
        floor = beta_star_floor(ensemble.law, outline.depth)
    else:
        floor = two_mode_floor(outline.depth, balance)
    if has_transform:
        floor /= best_gain(ensemble.noise_law, ensemble.shift)
    return floor


def standing(sigma: SigmaLike, ensemble: "Ensemble") -> str:
    """PROVED if the paper's theorem covers the case. Otherwise, in words, what goes beyond it."""
    outline = as_outline(sigma)
    if threshold_on(sigma, ensemble) == math.inf:
        if outline.transform is not None:
            return "none: the transform does not raise the block"
        return "none: with no fourth moment, single entries make λ₁; try transform=learned"

    beyond = []
    if outline.depth > 1:
        beyond.append(f"depth {outline.depth}")
    if outline.transform is not None:
        beyond.append("a transform")
    if ensemble.noise_law.name != "gaussian":
        beyond.append(f"{ensemble.noise_law.name} noise")
    if _balance(ensemble) is not None:
        beyond.append("two modes")
    return f"predicted for {', '.join(beyond)}" if beyond else PROVED


def _balance(ensemble: "Ensemble") -> float | None:
    """The ratio b/a of a block's two shifts. Only an ensemble with two modes has one."""
    return getattr(ensemble, "balance", None)
