"""When a prior direction other than the all-ones vector helps, and when it hurts."""

import math
from typing import Annotated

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
from nlap_torch.studies.context import Context, Report
from nlap_torch.studies.measures import share_found, standard_error

SIZE = (5.5, 3.6)


class Options(Settings):
    n: int = Field(ge=10)
    beta: PositiveFloat
    trials: int = Field(ge=2)
    share: float = Field(gt=0, lt=1)
    accuracies: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)


def run(context: Context, options: Options, figure: Figure) -> Report:
    sigma = tuned_to(context.sigma, options.beta)

    def measure(sample: Sample) -> list[Tensor]:
        priors = [None, *(_suspects(sample.signal, options.share, a) for a in options.accuracies)]
        operators = (sigma_laplacian(sample.matrix, sigma, v) for v in priors)
        return [
            share_found(top_eigenpair(*operator, context.solver).vector, sample.signal)
            for operator in operators
        ]

    context.expect(options.trials)
    values = context.simulate(measure, options.n, options.beta, options.trials, PlantedSubmatrix())
    mean, error = values.mean(0), standard_error(values)
    table = pd.DataFrame(
        {
            "accuracy": options.accuracies,
            "share_found": mean[1:],
            "share_found_se": error[1:],
            "share_found_without_prior": mean[0],
        }
    )
    axes, even = figure.add_subplot(), math.sqrt(options.share)
    axes.errorbar(
        table.accuracy,
        table.share_found,
        table.share_found_se,
        marker="o",
        color=BLUE,
        label=f"prior: a list of {options.share:.0%} of the rows",
    )
    axes.axhline(mean[0], color=GREY, label="no prior")
    axes.axvline(even, color=GREY, linestyle=":", label="predicted break-even")
    axes.set(
        xlabel="share of the block that is on the list",
        ylabel="share of block in top k",
        title=f"n = {options.n}, β = {options.beta:g}, ± one standard error",
    )
    axes.legend(loc="upper left")
    return Report(
        table,
        table,
        [f"Predicted: the list helps once it holds more than {even:.0%} of the block."],
    )


def _suspects(signal: Tensor, share: float, accuracy: float) -> Tensor:
    """1 on a list that holds `accuracy` of the block and `share` of the other rows."""
    block = signal != 0
    listed = block & (block.cumsum(-1) <= (accuracy * block.sum(-1, keepdim=True)).round())
    return torch.where(
        block, listed, (~block).cumsum(-1) <= math.ceil(share * signal.shape[-1])
    ).to(signal)
