"""Does starting message passing from the σ-Laplacian's eigenvector save iterations?"""

from functools import partial

import numpy as np
import pandas as pd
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
from nlap_torch.studies.context import Comparison, Context, Report
from nlap_torch.studies.measures import share_found, standard_error

SIZE = (10, 3.2)
_FOUND = 0.9


class Options(Settings):
    n: int = Field(ge=10)
    betas: list[PositiveFloat] = Field(min_length=1)
    trials: int = Field(ge=2)
    steps: PositiveInt


def run(context: Context, options: Options, figure: Figure) -> Report:
    context.expect(len(options.betas) * options.trials)
    panels, rows = figure.subplots(1, len(options.betas), sharey=True, squeeze=False)[0], []
    for axes, beta in zip(panels, options.betas, strict=True):
        values = context.simulate(
            partial(_measure, context, beta, options.steps), options.n, beta, options.trials
        )
        paths = dict(zip(("cold", "warm"), np.split(values[:, 1:], 2, axis=1), strict=True))
        both = np.all([path[:, -1] >= _FOUND for path in paths.values()], axis=0)
        for (start, path), colour in zip(paths.items(), (RED, BLUE), strict=True):
            needed = (path[both] >= _FOUND).argmax(1) + 1
            rows.append(
                {
                    "beta": beta,
                    "start": start,
                    "success_rate": (path[:, -1] >= _FOUND).mean(),
                    "median_steps": np.median(needed) if both.any() else np.nan,
                    "lanczos_products": values[:, 0].mean() * (start == "warm"),
                }
            )
            steps, mean, error = np.arange(1, options.steps + 1), path.mean(0), standard_error(path)
            axes.plot(steps, mean, color=colour, label=f"{start} start")
            axes.fill_between(
                steps, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0
            )
        axes.set(xlabel="AMP steps", title=f"n = {options.n}, β = {beta:g}", ylim=(0, 1.02))
    panels[0].set_ylabel("share of block in top k")
    panels[-1].legend(loc="lower right")
    table, (cold, warm) = pd.DataFrame(rows), rows[:2]
    remark = (
        f"median_steps: until {_FOUND:.0%} of the block is found, on the trials where both "
        "starts end there."
    )
    ours = (
        f"{warm['median_steps']:g} warm against {cold['median_steps']:g} cold, after "
        f"{warm['lanczos_products']:.0f} Lanczos products"
    )
    return Report(
        table,
        table,
        [remark],
        [Comparison(f"AMP steps at β = {cold['beta']:g}", "fewer if warm (a guess)", ours)],
    )


def _measure(context: Context, beta: float, steps: int, sample: Sample) -> list[Tensor]:
    operator = context.laplacian(sample.matrix, context.sigma, beta)
    model = as_model(context.sigma)
    pair, product = solve(operator, context.solver), operator.matrix
    shift = context.ensemble.shift
    block = messages.Expected(
        product.sides, [beta / shift], shift if model.transform is None else model.assumed.lift
    )
    columns = [pair.steps]
    for state in (
        messages.cold_start(degrees_of(product), block),
        messages.warm_start(product, pair.vector, operator.diagonal, block),
    ):
        for _ in range(steps):
            columns.append(share_found(state.field, sample.signal))
            state = messages.step(product, state, block)
    return columns
