"""What the theory says of one σ on one ensemble: the figures that a run or a study reports."""

import math
from typing import Any

from nlap_torch.errors import AssumptionError
from nlap_torch.sigma.outline import as_outline
from nlap_torch.theory.gain import best_gain, strength_factor
from nlap_torch.theory.optimum import beta_star_floor
from nlap_torch.theory.threshold import beta_star, increasing_root
from nlap_torch.theory.two_mode import along_ray, ideal_margin


def threshold_on(sigma: Any, ensemble: Any) -> float:
    """β* under the ensemble's own law, noise and shape. Infinite if no strength is enough."""
    law, noise = ensemble.law, ensemble.noise_law
    try:
        strength_factor(sigma, law, noise)
    except AssumptionError:
        return math.inf
    if hasattr(ensemble, "balance"):
        return along_ray(sigma, ensemble.balance, noise)
    return beta_star(sigma, law, noise=noise)


def floor_on(sigma: Any, ensemble: Any) -> float | None:
    """The least β* of any σ that is built like this one, where that is known."""
    law, found = ensemble.law, as_outline(sigma)
    if (found.gains or found.transform) and len(law.atoms) > 1:
        return None
    if not found.transform and ensemble.noise_law.heavy:
        return None
    if hasattr(ensemble, "balance"):
        excess, tilt = ideal_margin(found.depth), math.sqrt(ensemble.balance)
        floor = increasing_root(lambda beta: excess(beta / tilt, beta * tilt))
    else:
        floor = beta_star_floor(law, found.depth)
    return floor / best_gain(ensemble.noise_law, ensemble.shift) if found.transform else floor


def standing(sigma: Any, ensemble: Any) -> str:
    """Whether the paper's theorem covers this case, and if not, what it goes beyond."""
    found, noise = as_outline(sigma), ensemble.noise_law.name
    if threshold_on(sigma, ensemble) == math.inf:
        if found.transform:
            return "none: the transform does not raise the block"
        return "none: with no fourth moment, single entries make λ₁; try transform=learned"
    beyond = [
        *([f"depth {found.depth}"] if found.gains else []),
        *(["a transform"] if found.transform else []),
        *([f"{noise} noise"] if noise != "gaussian" else []),
        *(["two modes"] if hasattr(ensemble, "balance") else []),
    ]
    return f"predicted for {', '.join(beyond)}" if beyond else "proved"
