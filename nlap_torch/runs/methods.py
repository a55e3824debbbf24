"""The ways of obtaining a σ that need no data, and what every way hands back."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError
from nlap_torch.runs.descent import admissible, descend
from nlap_torch.runs.initial import initial_sigma
from nlap_torch.runs.settings import RunSettings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.documents import FAMILIES
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.model import as_model
from nlap_torch.theory.optimum import optimal_table
from nlap_torch.theory.tuning import tune
from nlap_torch.training.assembly import adapt, assemble


@dataclass(frozen=True)
class Outcome:
    """σ as the method left it, its monotone form, entries for result.json, and what it is for."""

    learned: Nonlinearity
    monotone: Nonlinearity
    facts: dict[str, Any]
    ensemble: Ensemble


class FromTheory:
    """Closed form, search or descent. Layers and a transform before σ are left as they start."""

    writes = True

    def __init__(
        self, settings: RunSettings, ensemble: Ensemble, objects: Mapping[str, Any]
    ) -> None:
        self.settings, self.ensemble, self.resolved = settings, ensemble, dict[str, Any]()
        if getattr(ensemble, "balance", 1) != 1:
            raise NlapError("Tuning on the theory is for ensemble.balance=1. Use method=data.")
        self.start = initial_sigma(settings, ensemble, objects.get("sigma"))
        likelihood = settings.transform.name == "likelihood"
        if likelihood:
            self.start = assemble(as_model(self.start).without_transform(), "likelihood")
        sides = ensemble.sides(settings.data.size)
        adapt(self.start, ensemble, (sides[0] * sides[-1]) ** 0.5, likelihood)

    def __call__(self) -> Outcome:
        settings, method, law = self.settings, self.settings.method, self.ensemble.law
        start = as_model(self.start)
        sides = start.functions
        sigma: Nonlinearity
        if method.name == "closed_form":
            sigma = Table(*optimal_table(law, method.slack, settings.depth))
        elif method.name == "threshold":
            sigma = sides[0]
            with self._progress(method.steps) as progress:
                descend(sigma, law, method.steps, method.lr, progress)
        else:
            with self._progress(None) as progress:
                parameters, _ = tune(
                    settings.sigma.family,
                    method.name,
                    law,
                    restarts=method.restarts,
                    steps=settings.sigma.knots,
                    seed=settings.seed,
                    progress=progress,
                )
            sigma = FAMILIES[settings.sigma.family](**parameters)
        learned, monotone = (
            start.with_functions([s] * len(sides)).simplest() for s in (sigma, admissible(sigma))
        )
        return Outcome(learned, monotone, {}, self.ensemble)

    @contextmanager
    def _progress(self, total: int | None) -> Iterator[Callable[[float], None]]:
        name, shown = self.settings.method.name, self.settings.progress
        with tqdm(desc=name, total=total, unit=" σ", mininterval=0.5, disable=not shown) as bar:

            def advance(best: float) -> None:
                bar.set_postfix_str(f"best β* {best:.6f}", refresh=False)
                bar.update()

            yield advance
