"""The one β* of a model, and the problem that it is for."""

from dataclasses import dataclass
from functools import cached_property

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.ensembles.problems import ensemble_for, problem_of
from nlap_torch.sigma.fitted import ProblemRecord
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.theory.verdict import threshold_on


@dataclass(frozen=True)
class Validator:
    """Gives β* on an ensemble, and holds the record of that ensemble which a model stores."""

    ensemble: Ensemble
    problem: ProblemRecord

    @staticmethod
    def of(ensemble: Ensemble) -> "Validator":
        """For an ensemble that is at hand."""
        return Validator(ensemble, problem_of(ensemble))

    @staticmethod
    def recorded(problem: ProblemRecord) -> "Validator":
        """For one that is known by its record."""
        return Validator(ensemble_for(problem), problem)

    def beta_star(self, sigma: SigmaModel) -> float:
        """β*. It comes from the record, so that it is the same wherever the model is loaded."""
        return threshold_on(sigma, self._as_recorded)

    @cached_property
    def _as_recorded(self) -> Ensemble:
        is_in_code_only = self.ensemble.has_features and self.problem.features is None
        return self.ensemble if is_in_code_only else ensemble_for(self.problem)
