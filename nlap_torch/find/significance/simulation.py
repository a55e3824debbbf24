"""Is there a block at all? A statistic of the input, against its values under a simulated null.

The null runs the very same statistic, so the test is exact wherever its draws and the input are
exchangeable.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nlap_torch.find.progress import Progress
from nlap_torch.find.results import LEVEL, Detection
from nlap_torch.find.significance.nulls import DESCRIPTIONS, Null
from nlap_torch.find.weights import Weights, as_weights

# The default numbers of simulations, at which p can be as low as 0.005, 0.01, 0.02 and 0.05.
_SIMULATIONS = (199, 99, 49, 19)
# The most of those are run that cost no more than this, in the units of `Null.cost`.
_BUDGET = 1e8
# If even the fewest cost more than this, none are run.
_BUDGET_FOR_FEWEST = 4e8
# A block with a p-value this small settles the question. That adds no more than this to any other.
_DECISIVE = 1e-5
# Small graphs give exact ties, which rounding must not break in the data's favour.
_TIE = 2e-6
_SETTLED = "a block is denser than the null explains"


class Statistic(Protocol):
    """A number that a block tends to raise."""

    @property
    def cost(self) -> float:
        """How many times `Null.cost` one value of it costs."""

    def __call__(self, weights: Weights) -> float: ...


@dataclass(frozen=True)
class SimulatedTest:
    """A Monte Carlo test. If `simulations` is None, it runs as many as the size allows."""

    statistic: Statistic
    null: Null
    simulations: int | None
    rng: np.random.Generator
    progress: Progress

    def run(self, weights: Weights, block_p_value: float | None = None) -> Detection:
        """Test an input.

        Args:
            weights: The input, as it was prepared.
            block_p_value: That of its best block, if known. Where the number of simulations is
                left open, it takes their place if it is decisive or if they would be slow.
        """
        if self.null.obstacle:
            return self._without_simulations(self.null.obstacle)
        if self.simulations == 0:
            return self._without_simulations("skipped, as asked")
        if self.null.doubt:
            note = f"the best block's own bound, as {self.null.doubt}"
            return self._without_simulations(note, block_p_value)
        note = DESCRIPTIONS[self.null.name]
        if self.simulations:
            return self._simulate(weights, self._observed(weights), self.simulations, note)

        count = self._affordable_count()
        if not count and block_p_value is None:
            return self._without_simulations("skipped at this size; --simulations 19 runs it")
        if not count:
            note = "the best block's own bound, as simulating would be slow"
            return self._without_simulations(note, block_p_value)
        observed = self._observed(weights)
        if block_p_value is not None and block_p_value <= _DECISIVE:
            note = f"the best block's own bound: {_SETTLED}"
            return self._without_simulations(note, block_p_value, observed)
        if count < max(_SIMULATIONS):
            note += "; fewer simulations at this size, --simulations asks for more"
        return self._simulate(weights, observed, count, note)

    @property
    def is_skipped(self) -> bool:
        return self.simulations == 0 or self.null.obstacle is not None

    @property
    def is_too_slow(self) -> bool:
        """Whether the size allows no simulations, and the user has not insisted."""
        return self.simulations is None and not self._affordable_count()

    def _observed(self, weights: Weights) -> float:
        return self.statistic(self.null.observed() if self.null.observed else weights)

    def _affordable_count(self) -> int:
        cost = self.null.cost * self.statistic.cost
        for count in _SIMULATIONS:
            if count * cost <= _BUDGET:
                return count
        fewest = min(_SIMULATIONS)
        return fewest if fewest * cost <= _BUDGET_FOR_FEWEST else 0

    def _simulate(self, weights: Weights, observed: float, count: int, note: str) -> Detection:
        draws = self.null.draws(self.rng)
        simulated = np.empty(count)
        for done in range(count):
            self.progress("Simulating the null", done, count)
            simulated[done] = self.statistic(as_weights(next(draws), weights.split))
        as_large = int((simulated >= observed - _TIE * max(abs(observed), 1)).sum())
        p_value = (1 + as_large) / (1 + count)
        return Detection(
            p_value=p_value,
            simulated_p_value=p_value,
            eigenvalue=observed,
            null=self.null.name,
            null_eigenvalues=simulated,
            note=note,
        )

    def _without_simulations(
        self, note: str, p_value: float | None = None, observed: float | None = None
    ) -> Detection:
        return Detection(
            p_value=p_value,
            eigenvalue=observed,
            null=self.null.name,
            null_eigenvalues=np.empty(0),
            note=note,
        )


def leaves_doubt(detection: Detection) -> bool:
    """Whether simulations ran, and some of them reached the input's statistic."""
    simulated = detection.simulated_p_value
    return simulated is not None and simulated > _least_p_value(detection)


def allowing_for_block(detection: Detection, block_p_value: float) -> Detection:
    """Hubs can hide a block from λ₁, so a decisive block overrules the simulations."""
    if block_p_value > _DECISIVE:
        return detection
    note = f"{detection.note}; λ₁ does not stand out, but {_SETTLED}"
    return replace(detection, p_value=_least_p_value(detection), note=note)


def no_larger_than(detection: Detection, block_p_value: float) -> Detection:
    """A significant block that is reported shows that there is one, whatever λ₁ says.

    The smaller of two p-values could double the false alarms, but the blocks' bound adds few.
    """
    if detection.p_value is None or block_p_value > LEVEL:
        return detection
    return replace(detection, p_value=min(detection.p_value, block_p_value))


def _least_p_value(detection: Detection) -> float:
    return 1 / (1 + len(detection.null_eigenvalues))
