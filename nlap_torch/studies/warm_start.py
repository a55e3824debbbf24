"""Does starting message passing from the σ-Laplacian's eigenvector save iterations?"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from nlap_torch.ensembles.models import Sample
from nlap_torch.figures import BLUE, RED
from nlap_torch.schema import Settings
from nlap_torch.sigma import messages
from nlap_torch.sigma.model import as_model
from nlap_torch.spectral.builder import degrees_of
from nlap_torch.spectral.eigenpair import solve
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.measures import share_found, standard_error
from nlap_torch.studies.results import Comparison, Report

SIZE = (10, 3.2)
# A trial has succeeded once this share of the block is found.
_FOUND = 0.9


class Options(Settings):
    n: int = Field(ge=10)
    betas: list[PositiveFloat] = Field(min_length=1)
    trials: int = Field(ge=2)
    steps: PositiveInt


class Row(NamedTuple):
    beta: float
    start: str
    success_rate: float
    median_steps: float
    lanczos_products: float


class _Trials(NamedTuple):
    """What each eigenvector cost (trials,), and each start's share found (steps, trials)."""

    beta: float
    lanczos_products: np.ndarray
    cold: np.ndarray
    warm: np.ndarray


@dataclass(frozen=True)
class _Progress:
    """Measures how much of the block message passing has found at each step, from each start."""

    context: StudyContext
    beta: float
    steps: int

    def take(self, sample: Sample) -> list[Tensor]:
        laplacian = self.context.laplacian(sample.matrix, self.context.sigma, self.beta)
        # On a GPU, `auto` may take the dense solver, which has no products to count.
        is_open = self.context.solver == "auto" and not sample.matrix.is_cpu
        pair = solve(laplacian, "lanczos" if is_open else self.context.solver).first
        # Messages pass through the same matrix as σ saw, after any transform.
        matrix = laplacian.matrix
        block = self._expected_block(matrix.sides[0])
        cold = messages.cold_start(degrees_of(matrix), block)
        warm = messages.warm_start(matrix, pair.vector, laplacian.diagonal, block)
        columns = [pair.steps]
        for state in (cold, warm):
            for _ in range(self.steps):
                columns.append(share_found(state.field, sample.signal))
                state = messages.step(matrix, state, block)
        return columns

    def read(self, columns: np.ndarray) -> _Trials:
        cold, warm = np.split(columns[1:], 2)
        return _Trials(beta=self.beta, lanczos_products=columns[0], cold=cold, warm=warm)

    def _expected_block(self, n: int) -> messages.ExpectedBlock:
        model = as_model(self.context.sigma)
        shift = self.context.ensemble.shift
        lift = shift if model.transform is None else model.assumed.lift
        return messages.ExpectedBlock(sides=[n], betas=[self.beta / shift], lift=lift)


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    context.expect(len(options.betas) * options.trials)
    measured = [
        context.simulate(_Progress(context, beta, options.steps), options.n, beta, options.trials)
        for beta in options.betas
    ]
    table = pd.DataFrame(row for trials in measured for row in _rows(trials))
    _draw(figure, options, measured)
    remark = (
        f"median_steps: until {_FOUND:.0%} of the block is found, on the trials where both "
        "starts end there."
    )
    return Report(table, table, remarks=[remark], comparisons=[_compare(measured[0])])


def _rows(trials: _Trials) -> tuple[Row, Row]:
    """The cold start's row, and the warm start's."""
    both_succeed = (trials.cold[-1] >= _FOUND) & (trials.warm[-1] >= _FOUND)

    def row(start: str, shares: np.ndarray, lanczos_products: float) -> Row:
        found = shares >= _FOUND
        steps_needed = found[:, both_succeed].argmax(0) + 1
        return Row(
            beta=trials.beta,
            start=start,
            success_rate=found[-1].mean(),
            median_steps=np.median(steps_needed) if both_succeed.any() else math.nan,
            lanczos_products=lanczos_products,
        )

    return row("cold", trials.cold, 0.0), row("warm", trials.warm, trials.lanczos_products.mean())


def _draw(figure: Figure, options: Options, measured: list[_Trials]) -> None:
    (panels,) = figure.subplots(1, len(measured), sharey=True, squeeze=False)
    for axes, trials in zip(panels, measured, strict=True):
        _draw_progress(axes, trials.cold, "cold start", RED)
        _draw_progress(axes, trials.warm, "warm start", BLUE)
        axes.set(xlabel="AMP steps", title=f"n = {options.n}, β = {trials.beta:g}", ylim=(0, 1.02))
    panels[0].set_ylabel("share of block in top k")
    panels[-1].legend(loc="lower right")


def _draw_progress(axes: Axes, shares: np.ndarray, label: str, colour: str) -> None:
    steps = np.arange(1, len(shares) + 1)
    mean = shares.mean(-1)
    error = standard_error(shares)
    axes.plot(steps, mean, color=colour, label=label)
    axes.fill_between(steps, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)


def _compare(trials: _Trials) -> Comparison:
    cold, warm = _rows(trials)
    return Comparison(
        quantity=f"AMP steps at β = {trials.beta:g}",
        paper="fewer if warm (a guess)",
        ours=(
            f"{warm.median_steps:g} warm against {cold.median_steps:g} cold, "
            f"after {warm.lanczos_products:.0f} Lanczos products"
        ),
    )
