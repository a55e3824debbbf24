"""What every way of finding σ is given, and what it hands back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.runs.results import RunResult, TrainingFacts
from nlap_torch.runs.settings import RunSettings
from nlap_torch.runs.targets import UserObjects
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.training.picture import RowSample


@dataclass(frozen=True)
class RunSetup:
    """All that one run has to go on.

    `events` is its folder for TensorBoard. `finished` is its record, if it has ended already and
    has since lost a file. A job that is `in_sweep` shares its drawn data with later jobs.
    """

    settings: RunSettings
    ensemble: Ensemble
    objects: UserObjects
    folder: Path
    events: Path
    finished: RunResult | None = None
    in_sweep: bool = False

    @property
    def shows_progress(self) -> bool:
        """A sweep has one bar for all its jobs."""
        return self.settings.progress and not self.in_sweep


@dataclass(frozen=True)
class Outcome:
    """What a method found.

    Attributes:
        learned: σ as the method left it.
        monotone: Its non-decreasing, bounded form, which is the run's σ.
        ensemble: The problem that σ is for, and so the one that its β* is computed on.
        facts: The method's own entries for result.json.
        rows: For the figure, what a network makes of some rows.
        steps: How many the optimizer has taken, if it trained on data.
    """

    learned: SigmaModel
    monotone: SigmaModel
    ensemble: Ensemble
    facts: TrainingFacts
    rows: RowSample | None = None
    steps: int | None = None


class Method(ABC):
    """One way of finding σ. Making it checks everything and writes nothing.

    Attributes:
        writes_folder: False in all but the first process of a distributed run.
        resolved: What the settings that were left to a default came to, by their dotted keys.
    """

    def __init__(self, setup: RunSetup) -> None:
        self.settings = setup.settings
        self.shows_progress = setup.shows_progress
        self.writes_folder = True
        self.resolved: dict[str, float] = {}

    @abstractmethod
    def find_sigma(self) -> Outcome:
        """Do the work."""

    def log_result(self, result: RunResult) -> None:  # noqa: B027  Most methods have no loggers.
        """Pass the run's result on to any loggers of the user's own."""
