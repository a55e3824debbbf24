"""The threshold β*, above which the σ-Laplacian has an outlier, and its gradient in σ."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from nlap_torch.ensembles.laws import Law, LawLike, as_law
from nlap_torch.ensembles.noises import NoiseLike
from nlap_torch.errors import AssumptionError
from nlap_torch.sigma.curve import Curve
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.outline import Outline, as_outline
from nlap_torch.theory.features import threshold_with_features
from nlap_torch.theory.gain import own_gain
from nlap_torch.theory.quadrature import AT_SUP, Quadrature, Rule, degree_shift, gaussian
from nlap_torch.theory.roots import first_crossing, increasing_root
from nlap_torch.theory.state_evolution import last_shift
from nlap_torch.theory.two_mode import two_mode_threshold

if TYPE_CHECKING:
    from nlap_torch.ensembles.models import Ensemble

# Where the outlier may come and go, β is scanned from here at so many points.
_SCAN_START = 0.05
_SCAN_POINTS = 200
# The scan ends this factor beyond a bound on the last root, so that rounding cannot hide it.
_PAST_THE_BOUND = 1.001
# The step of a central difference in β, as a share of β.
_DIFFERENCE_STEP = 1e-5
# A point at which any σ is taken to have reached its supremum.
_FAR_RIGHT = 1e6


def beta_star(
    sigma: SigmaLike, eta: "LawLike | Ensemble" = "delta", *, noise: NoiseLike | None = None
) -> float:
    """The signal strength β* at which the σ-Laplacian's top eigenvalue leaves the bulk, as n → ∞.

    Let y be drawn from η, with moments m₁ and m₂, and let g be a standard normal. With θ* as in
    `bulk_edge`, β* is the root of::

        β·E[y² / (θ* − σ(β·y·m₁/m₂ + g))] = m₂

    Ma and Kunisky prove this for one monotone, bounded and Lipschitz σ of the degrees, under
    Gaussian noise. For any other model the value is a prediction: by state evolution if it has
    layers, divided by the `gain` if it has a transform, and if it has two sides, for a block that
    shifts its rows and its columns alike. With row features, the laws of what σ sees are found
    from a million drawn rows, which gives β* to about 0.003.

    Args:
        sigma: A bounded, non-decreasing σ: a module, or any function of one number.
        eta: The law η of the signal's non-zero entries, in any units. It is `"delta"` (all equal,
            as in a planted submatrix), `"half_normal"`, a number, `{value: probability}`, a SciPy
            distribution or a sample. Or an `Ensemble`, which gives η, the noise, the shape of a
            block in two modes, and the laws of any row features. A σ that uses features needs one.
        noise: The law of the noise: a name, a `Noise`, a SciPy distribution or a sample. A σ with a
            transform is judged under it, by default under the noise that it was made for. For any
            other σ it is only checked to have a fourth moment.

    Returns:
        β*. Lower is better. Plain PCA has 1, and no σ goes below `beta_star_floor`.

    Raises:
        AssumptionError: If σ is not monotone or not bounded; if η has no positive mean or no third
            moment; if the noise has no fourth moment and σ no transform; if the transform does not
            raise the block; if η has several values and σ has a transform, two sides or features;
            or if σ has a field of your own.

    Warns:
        NumericalWarning: If the equation has several roots, as it can when η takes negative
            values. The first is returned.

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> round(nl.beta_star(lambda x: 1.71 * np.tanh(0.584 * x)), 4)
    0.755
    """
    if hasattr(eta, "draw_signal"):
        return _on_ensemble(sigma, cast("Ensemble", eta), noise)
    law = as_law(eta)
    outline = as_outline(sigma)
    if outline.two_sided:
        if len(law.atoms) > 1:
            raise AssumptionError("With two sides the theory is for η = δ₁ only.")
        return two_mode_threshold(outline, balance=1.0, noise=noise)
    gain = own_gain(outline, law, noise)
    return _threshold(Quadrature(outline.functions[0]), law, outline.gains) / gain


def _on_ensemble(sigma: SigmaLike, ensemble: "Ensemble", noise: NoiseLike | None) -> float:
    outline = as_outline(sigma, with_features=True)
    check_covered(outline, ensemble)
    noise = ensemble.noise_law if noise is None else noise
    if outline.features is not None or ensemble.balanced_signs:
        return threshold_with_features(outline, ensemble) / own_gain(outline, ensemble.law, noise)
    if ensemble.two_mode_balance is not None:
        return two_mode_threshold(outline, ensemble.two_mode_balance, noise)
    return beta_star(sigma, ensemble.law, noise=noise)


def check_covered(outline: Outline, ensemble: "Ensemble") -> None:
    """Refuse sparse graphs; and row features and both signs where their theory does not reach."""
    if ensemble.sparse_degree is not None:
        raise AssumptionError("The theory is for dense noise, and Communities are sparse graphs.")
    if outline.features is None and not ensemble.balanced_signs:
        return
    if outline.two_sided or ensemble.two_mode_balance is not None:
        raise AssumptionError("With row features the theory is for symmetric matrices only.")
    if outline.features is not None and not ensemble.has_features:
        raise AssumptionError(
            "β* depends on the laws of the features on and off the block. Only an ensemble that "
            "draws features gives those."
        )
    if outline.features is not None and outline.features.count != ensemble.feature_count:
        raise AssumptionError(
            f"This σ takes {outline.features.count} features, and this ensemble draws "
            f"{ensemble.feature_count}."
        )
    if len(ensemble.law.atoms) > 1:
        raise AssumptionError("With row features the theory is for a block of equal entries only.")
    if outline.transform is not None and ensemble.balanced_signs:
        raise AssumptionError("A transform's gain is known for a block that is raised only.")


def _threshold(quadrature: Quadrature, law: Law, gains: Sequence[float] = ()) -> float:
    if not law.signed and not gains:  # Then the margin rises with β.
        return increasing_root(partial(quadrature.margin, law))

    def margin(beta: float) -> float:
        return quadrature.margin(law, beta, last_shift(beta, gains, law))

    # f ≥ 1/(θ* − inf σ), so beyond β = θ* − inf σ the outlier is there for good.
    widest = quadrature.rule(math.inf, law.signed)
    end = _PAST_THE_BOUND * (widest.edge_offset + widest.gap[0])
    start = min(_SCAN_START, end / 2)
    return first_crossing(margin, np.geomspace(start, end, _SCAN_POINTS))


class Gradient(NamedTuple):
    """β*, and how it moves with σ: δβ* = Σ by_value·δσ(x) + Σ by_jump·δ(kink).

    Attributes:
        beta_star: β* itself.
        x: The points at which σ's values matter, (points,).
        by_value: The derivative in σ's value at each of them, (points,).
        by_jump: The derivative in the place of each kink, (kinks,). It is 0 unless σ jumps there.
    """

    beta_star: float
    x: np.ndarray
    by_value: np.ndarray
    by_jump: np.ndarray


def beta_star_gradient(sigma: SigmaLike | Curve, eta: LawLike = "delta") -> Gradient:
    """β* of one σ of the degrees, and its derivative in σ.

    With S = (β/m₂)·E[y²·f(cy + g)], the equations E[f(g)²] = 1 and S = 1 differentiate to

        δθ = E[f³·δσ] / E[f³],     δf = f²·(δσ − δθ),     δβ* = −δS / (∂S/∂β).
    """
    law = as_law(eta)
    quadrature = Quadrature(sigma)
    beta = _threshold(quadrature, law)
    rule, signal_weights = quadrature.signal(law, beta)
    f = rule.edge_resolvent

    # How S moves while θ stands still. Moving a kink to the right extends f's value before it.
    kinks = quadrature.curve.kinks
    f_before = 1 / (rule.edge_offset + quadrature.curve.gap(np.nextafter(kinks, -np.inf)))
    f_after = 1 / (rule.edge_offset + quadrature.curve.gap(kinks))
    by_value = signal_weights * f * f
    by_jump = _signal_density(law, beta, kinks) * (f_before - f_after)

    # How it moves through θ*. Raising θ is the same as lowering all of σ.
    by_theta = -by_value.sum()
    if rule.edge_offset == AT_SUP:  # θ* moves with sup σ alone.
        x = np.append(rule.x, _FAR_RIGHT)
        by_value = np.append(by_value, by_theta)
    else:
        x = rule.x
        cubes = rule.null_weights * f**3
        by_value += by_theta * cubes / cubes.sum()
        by_jump += by_theta * gaussian(kinks) * (f_before**2 - f_after**2) / (2 * cubes.sum())

    by_beta = _slope_in_beta(rule, law, beta)
    return Gradient(beta, x, by_value=-by_value / by_beta, by_jump=-by_jump / by_beta)


def _signal_density(law: Law, beta: float, x: np.ndarray) -> np.ndarray:
    """The density whose integral against f is S."""
    return beta / law.m2 * law.shifted_density(x, degree_shift(law, beta))


def _slope_in_beta(rule: Rule, law: Law, beta: float) -> float:
    """∂S/∂β at θ*."""
    step = _DIFFERENCE_STEP * beta
    above = _signal_density(law, beta + step, rule.x)
    below = _signal_density(law, beta - step, rule.x)
    return (above - below) @ (rule.weights * rule.edge_resolvent) / (2 * step)
