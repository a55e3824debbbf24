"""What a search is given to work with, and what it gives back."""

from dataclasses import dataclass, field, replace

import numpy as np

from nlap_torch.find.blocks import Direction
from nlap_torch.find.progress import Progress, silent

# A block with more surprise than this, which is p < 1e-5, needs no further search to confirm it.
BEYOND_DOUBT = 12


@dataclass(frozen=True)
class Context:
    """What all the searches of one call share. They add to `notes` what a user should know."""

    rng: np.random.Generator
    progress: Progress = silent
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Stage:
    """The block that one method gave, and what refinement made of it."""

    name: str
    block: np.ndarray
    after_power: np.ndarray | None = None
    after_tabu: np.ndarray | None = None

    def renumbered(self, numbers: np.ndarray) -> "Stage":
        """With each vertex v as numbers[v]."""
        return Stage(
            name=self.name,
            block=numbers[self.block],
            after_power=None if self.after_power is None else numbers[self.after_power],
            after_tabu=None if self.after_tabu is None else numbers[self.after_tabu],
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    """A block as the last of its `stages`, with its `surprise` if there is a valid one."""

    stages: list[Stage]
    direction: Direction
    surprise: float | None

    @property
    def block(self) -> np.ndarray:
        return self.stages[-1].block

    @property
    def merit(self) -> float:
        """The surprise, or 0 where there is none."""
        return self.surprise or 0.0

    @property
    def is_beyond_doubt(self) -> bool:
        return self.merit > BEYOND_DOUBT

    def renumbered(self, numbers: np.ndarray) -> "Candidate":
        """With each vertex v as numbers[v]."""
        return replace(self, stages=[stage.renumbered(numbers) for stage in self.stages])


def ending_in(stages: list[Stage], block: np.ndarray) -> list[Stage]:
    """The same stages with another final answer."""
    return [*stages[:-1], Stage("search", block)]


def most_surprising(candidates: list[Candidate]) -> Candidate:
    """Of equals, the first."""
    return max(candidates, key=lambda candidate: candidate.merit)


def by_surprise(candidates: list[Candidate]) -> list[Candidate]:
    """Most surprising first. Equals keep their order."""
    return sorted(candidates, key=lambda candidate: -candidate.merit)
