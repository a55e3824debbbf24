"""From an ensemble to the record of it that a model keeps, and back."""

from nlap_torch.ensembles.communities import Communities
from nlap_torch.ensembles.laws import HalfNormal, Law
from nlap_torch.ensembles.models import (
    Bicluster,
    Ensemble,
    PlantedClique,
    PlantedSubmatrix,
    SparseBiasedPCA,
)
from nlap_torch.ensembles.noises import NOISES, Noise, Resampled, Sign, StoredNoise, as_noise
from nlap_torch.ensembles.with_features import MarkedSubmatrix, SignedBlock, SignedSubmatrix
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.fitted import ProblemRecord
from nlap_torch.sigma.model import as_model, fitted_of

_BLOCKS = {
    PlantedSubmatrix: "a planted submatrix",
    PlantedClique: "a planted clique",
    Bicluster: "a planted bicluster",
    MarkedSubmatrix: "a marked submatrix",
    SignedSubmatrix: "a signed submatrix",
}


def problem_of(ensemble: Ensemble) -> ProblemRecord:
    """All that the theory needs of an ensemble, as plain values."""
    return ProblemRecord(
        words=in_words(ensemble),
        noise=ensemble.noise_law.description(),
        eta=_describe_law(ensemble.law),
        shift=float(ensemble.shift),
        balance=ensemble.two_mode_balance,
        is_clique=isinstance(ensemble, PlantedClique),
        balanced_signs=ensemble.balanced_signs,
        features=_describe_features(ensemble),
        density=ensemble.fixed_density,
        degree=ensemble.sparse_degree,
    )


def ensemble_for(problem: ProblemRecord) -> Ensemble:
    """One that ships, with that noise and that law of the signal."""
    if problem.degree is not None:
        return Communities(problem.degree)
    noise = as_noise(problem.noise)
    if problem.features is not None:
        kind = SignedSubmatrix if problem.balanced_signs else MarkedSubmatrix
        return kind(**problem.features, noise=noise, shift=problem.shift)
    if problem.balanced_signs:
        return SignedBlock(noise, problem.shift)
    if problem.balance is not None:
        return Bicluster(noise, problem.shift, problem.balance)
    if problem.is_clique:
        return PlantedClique(noise, problem.shift)
    if problem.eta == "delta" and problem.density is None:
        return PlantedSubmatrix(noise, problem.shift)
    eta = problem.eta
    law = eta if isinstance(eta, str) else Law(eta["values"], eta["weights"])
    ensemble = SparseBiasedPCA(law, problem.density)
    ensemble.noise = noise
    return ensemble


def own_problem(sigma: Nonlinearity) -> ProblemRecord | None:
    """What a σ says that it is for. One of an earlier release tells only through a transform."""
    recorded = fitted_of(sigma).problem
    model = as_model(sigma)
    if recorded is not None or model.transform is None:
        return recorded
    noise = as_noise(model.assumed.noise)
    if not model.two_sided:
        return problem_of(PlantedSubmatrix(noise, model.assumed.shift))
    balance = 1.0 if model.layers is None else model.layers.balance
    return problem_of(Bicluster(noise, model.assumed.shift, balance))


def in_words(ensemble: Ensemble) -> str:
    """Its signal and its noise.

    >>> in_words(PlantedSubmatrix("student", shift=2))
    'a planted submatrix (shift 2) in Student noise (freedom 3)'
    """
    if isinstance(ensemble, Communities):
        return f"two communities in a graph of mean degree {ensemble.degree:g}"
    if type(ensemble) is PlantedClique and isinstance(ensemble.noise_law, Sign):
        return f"{_signal_in_words(ensemble)} in a random graph"
    return f"{_signal_in_words(ensemble)} in {_noise_in_words(ensemble.noise_law)}"


def _signal_in_words(ensemble: Ensemble) -> str:
    if type(ensemble) is SparseBiasedPCA:
        eta = _describe_law(ensemble.law)
        entries = {"delta": "equal", "half_normal": "half-normal"}.get(str(eta), "unequal")
        if ensemble.fixed_density is not None:
            return (
                f"a signal with {entries} entries in {100 * ensemble.fixed_density:g}% of the rows"
            )
        return f"a sparse signal with {entries} entries"
    if type(ensemble) not in _BLOCKS:
        return f"the signal of {type(ensemble).__name__}"
    options = {"shift": ensemble.shift, "balance": (ensemble.two_mode_balance or 1.0)}
    unusual = {name: value for name, value in options.items() if value != 1}
    unusual = (_describe_features(ensemble) or {}) | unusual
    return f"{_BLOCKS[type(ensemble)]}{_in_brackets(unusual)}"


def _noise_in_words(noise: Noise) -> str:
    if isinstance(noise, StoredNoise):
        return "the noise that σ was trained in"
    if isinstance(noise, Resampled):
        return "noise that is drawn from given values"
    if type(noise) not in NOISES.values():
        return f"{type(noise).__name__} noise"
    parameters = noise.description()
    name = parameters.pop("name")
    is_named_for_a_person = name in ("gaussian", "student", "laplace")
    return f"{name.title() if is_named_for_a_person else name} noise{_in_brackets(parameters)}"


def _in_brackets(options: dict[str, float]) -> str:
    listed = ", ".join(f"{name} {value:g}" for name, value in options.items())
    return f" ({listed})" if listed else ""


def _describe_law(law: Law) -> str | dict[str, list[float]]:
    if len(law.atoms) == 1:
        return "delta"  # The theory does not depend on η's scale.
    if isinstance(law, HalfNormal):
        return "half_normal"
    return {"values": law.atoms.tolist(), "weights": law.weights.tolist()}


def _describe_features(ensemble: Ensemble) -> dict[str, float] | None:
    """Those of a user's own ensemble are in its code."""
    if type(ensemble) is MarkedSubmatrix:
        return {"features": int(ensemble.features), "separation": float(ensemble.separation)}
    if type(ensemble) is SignedSubmatrix:
        return {"features": int(ensemble.features), "blur": float(ensemble.blur)}
    return None
