"""The ways of finding σ that need no data, because they minimise the theory's β*."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from nlap_torch.errors import NlapError
from nlap_torch.runs.descent import admissible, descend
from nlap_torch.runs.initial import initial_sigma
from nlap_torch.runs.method_base import Method, Outcome, RunSetup
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Table
from nlap_torch.sigma.fitted import NOTHING_FITTED
from nlap_torch.sigma.model import SigmaModel, with_fitted
from nlap_torch.sigma.serialization import FAMILIES
from nlap_torch.theory.optimum import optimal_table
from nlap_torch.theory.tuning import tune
from nlap_torch.training.assembly import adapt, assemble


class FromTheory(Method):
    """Finds one function, for rows and columns alike. Layers and a transform stay as they start."""

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self.ensemble = setup.ensemble
        if (self.ensemble.two_mode_balance or 1.0) != 1:
            raise NlapError("Tuning on the theory is for ensemble.balance=1. Use method=data.")
        if self.ensemble.sparse_degree is not None:
            raise NlapError("The theory does not cover ensemble=communities. Use method=data.")
        start = initial_sigma(self.settings, self.ensemble, setup.objects.sigma)
        likelihood = self.settings.transform.name == "likelihood"
        if likelihood:
            start = assemble(start.without_transform(), "likelihood")
        sides = self.ensemble.sides(self.settings.data.size)
        adapt(start, self.ensemble, math.sqrt(sides[0] * sides[-1]), likelihood)
        self.start = with_fitted(start, NOTHING_FITTED)  # init's data plays no part.

    def find_sigma(self) -> Outcome:
        function = self._find_function()
        return Outcome(
            learned=self._behind_stages(function),
            monotone=self._behind_stages(admissible(function)),
            ensemble=self.ensemble,
            facts={},
        )

    def _find_function(self) -> Nonlinearity:
        """σ itself, without the stages before it."""
        settings = self.settings
        method = settings.method
        law = self.ensemble.law
        if method.name == "closed_form":
            return Table(*optimal_table(law, method.slack, settings.depth))
        if method.name == "threshold":
            with self._progress_bar(method.steps) as advance:
                descend(self.start.rows, law, method.steps, method.lr, advance)
            return self.start.rows
        # The other methods search a family's few parameters, without derivatives.
        with self._progress_bar(total=None) as advance:
            parameters, _ = tune(
                settings.sigma.family,
                method.name,
                law,
                restarts=method.restarts,
                steps=settings.sigma.knots,
                seed=settings.seed,
                progress=advance,
            )
        return FAMILIES[settings.sigma.family](**parameters)

    def _behind_stages(self, function: Nonlinearity) -> SigmaModel:
        return self.start.with_functions([function for _ in self.start.functions])

    @contextmanager
    def _progress_bar(self, total: int | None) -> Iterator[Callable[[float], None]]:
        """Gives a function to call for each σ tried, with the best β* so far."""
        with tqdm(
            desc=self.settings.method.name,
            total=total,
            unit=" σ",
            mininterval=0.5,
            disable=not self.shows_progress,
        ) as bar:

            def advance(best: float) -> None:
                bar.set_postfix_str(f"best β* {best:.6f}", refresh=False)
                bar.update()

            yield advance
