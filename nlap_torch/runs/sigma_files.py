"""The files of a run that describe its σ, and what the theory says of that σ."""

import math
from pathlib import Path

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.figures import save, styled
from nlap_torch.runs.initial import LEARNED_SIGMA_FILE
from nlap_torch.runs.method_base import Outcome
from nlap_torch.runs.results import TheoryFacts
from nlap_torch.runs.settings import RunSettings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.documents import describe
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma, save_sigma
from nlap_torch.theory.gain import gain
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.theory.verdict import floor_on, standing, threshold_on
from nlap_torch.training.picture import draw_run, picture_size


def save_outcome(outcome: Outcome, settings: RunSettings, folder: Path) -> TheoryFacts:
    """Write sigma.json, sigma_learned.json and sigma.png, and give β* and its companions."""
    # The figures are those of exactly what is saved, so σ goes through its stored form first.
    sigma = load_sigma(describe(outcome.monotone))
    facts = _theory_facts(sigma, outcome.ensemble, settings.data.size)
    provenance = {
        "seed": settings.seed,
        "ensemble": settings.document()["ensemble"],
        "method": settings.method.name,
    }
    save_sigma(outcome.learned, folder / LEARNED_SIGMA_FILE, provenance)
    save_sigma(sigma, folder / "sigma.json", {**provenance, **facts})
    with styled(*picture_size(sigma)) as figure:
        axes = draw_run(figure, outcome.learned, outcome.monotone, outcome.ensemble)
        axes.set_title(_title(facts))
        save(figure, folder / "sigma.png")
    return facts


def _theory_facts(
    sigma: Nonlinearity, ensemble: Ensemble, size: int | tuple[int, int]
) -> TheoryFacts:
    threshold = threshold_on(sigma, ensemble)
    sides = ensemble.sides(size)
    rectangle = (sides[0], sides[1]) if len(sides) == 2 else None
    facts = TheoryFacts(
        beta_star=threshold if math.isfinite(threshold) else None,
        beta_star_floor=floor_on(sigma, ensemble),
        beta_star_standing=standing(sigma, ensemble),
        bulk_edge=bulk_edge(sigma, rectangle),
    )
    model = as_model(sigma)
    if model.transform is not None:
        facts["gain"] = gain(sigma, ensemble.noise_law, model.assumed.shift)
    return facts


def _title(facts: TheoryFacts) -> str:
    if facts["beta_star"] is None:
        return "no threshold under this noise"
    title = f"β* = {facts['beta_star']:.4f}"
    return title if facts["beta_star_standing"] == "proved" else f"{title}, predicted"
