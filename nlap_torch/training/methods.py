"""The ways of obtaining a σ that need no data, and what every way hands back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import Deep
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.storage import FAMILIES
from nlap_torch.theory.optimum import optimal_table
from nlap_torch.theory.tuning import tune
from nlap_torch.training.descent import admissible, descend
from nlap_torch.training.initial import initial_sigma
from nlap_torch.training.settings import RunSettings


@dataclass(frozen=True)
class Outcome:
    """σ as the method left it, its monotone form, and the method's own entries for result.json."""

    learned: Nonlinearity
    monotone: Nonlinearity
    facts: dict[str, Any] = field(default_factory=dict)


class FromTheory:
    """Closed form, search or descent. Layers before the σ are left as they start."""

    writes = True

    def __init__(self, settings: RunSettings) -> None:
        self.settings = settings
        self.start = initial_sigma(settings)

    def __call__(self) -> Outcome:
        settings, method = self.settings, self.settings.method
        law = settings.ensemble.build().law
        sigma: Nonlinearity
        if method.name == "closed_form":
            sigma = Table(*optimal_table(law, method.slack, settings.depth))
        elif method.name == "threshold":
            sigma = self.start.last if isinstance(self.start, Deep) else self.start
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
        monotone = admissible(sigma)
        if isinstance(self.start, Deep):
            return Outcome(self.start.with_last(sigma), self.start.with_last(monotone))
        return Outcome(sigma, monotone)

    @contextmanager
    def _progress(self, total: int | None) -> Iterator[Callable[[float], None]]:
        name, shown = self.settings.method.name, self.settings.progress
        with tqdm(desc=name, total=total, unit=" σ", mininterval=0.5, disable=not shown) as bar:

            def advance(best: float) -> None:
                bar.set_postfix_str(f"best β* {best:.6f}", refresh=False)
                bar.update()

            yield advance
