"""The files of a run that describe its σ, and what the theory says of that σ."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

from nlap_torch.ensembles.problems import ensemble_for
from nlap_torch.errors import SettingWarning
from nlap_torch.figures import DOTS_PER_INCH, save, save_copies
from nlap_torch.files import write_atomically
from nlap_torch.runs.initial import LEARNED_SIGMA_FILE
from nlap_torch.runs.method_base import Outcome
from nlap_torch.runs.results import PICTURE_FILE, FeatureWeight, RunResult, TheoryFacts
from nlap_torch.runs.settings import RunSettings
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.model import SigmaModel, as_model, derived_from, with_fitted
from nlap_torch.sigma.serialization import describe, is_storable
from nlap_torch.sigma.storage import load_sigma, save_sigma
from nlap_torch.theory.gain import gain
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.theory.verdict import NOT_KNOWN, PROVED, floor_on, is_admissible, standing
from nlap_torch.training.picture import picture_of_run
from nlap_torch.training.rendering import as_png
from nlap_torch.training.validator import Validator


def save_outcome(
    outcome: Outcome, settings: RunSettings, folder: Path, figure_format: str
) -> TheoryFacts:
    """Write sigma.json, sigma_learned.json and sigma.png, and give β* and its companions.

    A field of the user's own leaves only the picture.
    """
    # The figures are those of exactly what is saved, so σ goes through its stored form first.
    validator = Validator.of(outcome.ensemble)
    fitted = replace(outcome.monotone.fitted, problem=validator.problem)
    sigma = with_fitted(outcome.monotone, fitted)
    can_be_stored = is_storable(sigma.field)
    if can_be_stored:
        sigma = as_model(load_sigma(describe(sigma)))
    facts = _theory_facts(sigma, validator, settings.data.size)
    provenance = {
        "seed": settings.seed,
        "ensemble": settings.document()["ensemble"],
        "method": settings.method.name,
    }
    if can_be_stored:
        save_sigma(derived_from(sigma, outcome.learned), folder / LEARNED_SIGMA_FILE, provenance)
        save_sigma(sigma, folder / "sigma.json", {**provenance, **facts})
    title = "the learned operator, which has no β*" if sigma.has_network else _title(facts)
    with picture_of_run(
        outcome.learned, outcome.monotone, outcome.ensemble, outcome.rows, title
    ) as figure:
        write_atomically(folder / PICTURE_FILE, as_png(figure, DOTS_PER_INCH))
        save_copies(figure, folder / PICTURE_FILE, figure_format)
    return facts


def add_figure_format(folder: Path, result: RunResult, figure_format: str) -> None:
    """Draw a finished run's figure from its files, if it lacks that format."""
    path = folder / f"sigma.{figure_format}"
    if figure_format == "png" or path.exists():
        return
    learned = folder / LEARNED_SIGMA_FILE
    saved = as_model(load_sigma(folder)) if learned.exists() else None
    problem = None if saved is None else saved.fitted.problem
    if saved is None or problem is None or saved.has_network:
        message = (
            "figure_format has no effect on a finished run with a network or a field of your own, "
            "or on one of an early release."
        )
        warnings.warn(message, SettingWarning, stacklevel=2)
        return
    ensemble = ensemble_for(problem)
    with picture_of_run(load_sigma(learned), saved, ensemble, None, _title(result)) as figure:
        save(figure, path)


def _theory_facts(
    model: SigmaModel, validator: Validator, size: int | tuple[int, int]
) -> TheoryFacts:
    ensemble = validator.ensemble
    beta_star = validator.beta_star(model)
    sides = ensemble.sides(size)
    rectangle = (sides[0], sides[1]) if len(sides) == 2 else None
    facts = TheoryFacts(
        beta_star=beta_star if math.isfinite(beta_star) else None,
        beta_star_floor=floor_on(model, ensemble),
        beta_star_for=validator.problem.words,
        beta_star_standing=standing(model, ensemble),
    )
    has_plain_field = not (model.field.takes_features or model.has_network)
    if has_plain_field and is_admissible(model.outline()):
        facts["bulk_edge"] = bulk_edge(model, rectangle)
    if isinstance(model.field, FeatureField):
        weights = zip(model.field.names, *model.field.weights(), strict=True)
        facts["feature_weights"] = {
            name: FeatureWeight(membership=float(membership), sign=float(sign))
            for name, membership, sign in weights
        }
    if model.transform is not None:
        facts["gain"] = gain(model, validator.problem.noise, model.assumed.shift)
    return facts


def _title(facts: TheoryFacts) -> str:
    if facts["beta_star_standing"].startswith(NOT_KNOWN):
        return "β* is not known"
    if facts["beta_star"] is None:
        return f"no β* for {facts['beta_star_for']}"
    predicted = "" if facts["beta_star_standing"] == PROVED else ", predicted"
    return f"β* = {facts['beta_star']:.4f}{predicted} for {facts['beta_star_for']}"
