"""When a prior direction other than the all-ones vector helps, and when it hurts."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat
from torch import Tensor

from nlap_torch.ensembles.models import PlantedSubmatrix, Sample
from nlap_torch.figures import BLUE, GREY
from nlap_torch.schema import Settings
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.spectral.eigenpair import top_eigenpair
from nlap_torch.spectral.laplacian import sigma_laplacian
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.measures import share_found, standard_error
from nlap_torch.studies.results import Report

SIZE = (5.5, 3.6)


class Options(Settings):
    """The prior is a list with a `share` of the rows. Its accuracy is its share of the block."""

    n: int = Field(ge=10)
    beta: PositiveFloat
    trials: int = Field(ge=2)
    share: float = Field(gt=0, lt=1)
    accuracies: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)


class _Trials(NamedTuple):
    """The share of the block that is found: (trials,) and (accuracies, trials)."""

    without_prior: np.ndarray
    with_priors: np.ndarray


@dataclass(frozen=True)
class _SharesFound:
    """Measures how much of the block the eigenvector finds, with no prior and with each."""

    context: StudyContext
    options: Options

    def take(self, sample: Sample) -> list[Tensor]:
        columns = [self._share_found(sample, prior=None)]
        for accuracy in self.options.accuracies:
            prior = _suspects(sample.signal, self.options.share, accuracy)
            columns.append(self._share_found(sample, prior))
        return columns

    def read(self, columns: np.ndarray) -> _Trials:
        return _Trials(without_prior=columns[0], with_priors=columns[1:])

    def _share_found(self, sample: Sample, prior: Tensor | None) -> Tensor:
        sigma = tuned_to(self.context.sigma, self.options.beta)
        matrix, diagonal = sigma_laplacian(sample.matrix, sigma, prior)
        vector = top_eigenpair(matrix, diagonal, self.context.solver).vector
        return share_found(vector, sample.signal)


def _suspects(signal: Tensor, share: float, accuracy: float) -> Tensor:
    """1 on a list that holds `accuracy` of the block and `share` of the other rows."""
    in_block = signal != 0
    members_listed = (accuracy * in_block.sum(-1, keepdim=True)).round()
    others_listed = math.ceil(share * signal.shape[-1])
    among_first_members = in_block.cumsum(-1) <= members_listed
    among_first_others = (~in_block).cumsum(-1) <= others_listed
    return torch.where(in_block, among_first_members, among_first_others).to(signal)


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    context.expect(options.trials)
    measure = _SharesFound(context, options)
    trials = context.simulate(measure, options.n, options.beta, options.trials, PlantedSubmatrix())
    table = pd.DataFrame(
        {
            "accuracy": options.accuracies,
            "share_found": trials.with_priors.mean(-1),
            "share_found_se": standard_error(trials.with_priors),
            "share_found_without_prior": trials.without_prior.mean(),
        }
    )
    # The list multiplies the shift of the block's degrees by accuracy/√share.
    break_even = math.sqrt(options.share)
    _draw(figure, options, table, break_even)
    remark = f"Predicted: the list helps once it holds more than {break_even:.0%} of the block."
    return Report(table, table, remarks=[remark])


def _draw(figure: Figure, options: Options, table: pd.DataFrame, break_even: float) -> None:
    axes = figure.add_subplot()
    axes.errorbar(
        table.accuracy,
        table.share_found,
        table.share_found_se,
        marker="o",
        color=BLUE,
        label=f"prior: a list of {options.share:.0%} of the rows",
    )
    axes.axhline(table.share_found_without_prior.iloc[0], color=GREY, label="no prior")
    axes.axvline(break_even, color=GREY, linestyle=":", label="predicted break-even")
    axes.set(
        xlabel="share of the block that is on the list",
        ylabel="share of block in top k",
        title=f"n = {options.n}, β = {options.beta:g}, ± one standard error",
    )
    axes.legend(loc="upper left")
