"""What row features add: a learned field beside the matrix alone and the features alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field, PositiveInt
from torch import Tensor

from nlap_torch.ensembles.models import Ensemble, Sample
from nlap_torch.errors import NlapError
from nlap_torch.figures import BLUE, GREEN, GREY, ORANGE, SKY
from nlap_torch.metrics import auc
from nlap_torch.schema import Settings
from nlap_torch.sigma.deep import deepen
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.studies.algorithms import Algorithm, plain_pca
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.measures import share_found, standard_error
from nlap_torch.studies.results import Report
from nlap_torch.theory.verdict import floor_on
from nlap_torch.training.picture import draw_weights

SIZE = (12, 3.4)
_FEATURES_ALONE = "features"
# Unless it is given, the block has β√n rows with these β: well below any threshold without
# features, and a little above the one with them.
_FAINT_IF_MARKED = 0.56
_FAINT_IF_SIGNED = 0.9


class Options(Settings):
    """The block has k rows. The learned field is also tried at a greater `depth`."""

    n: int = Field(ge=10)
    k: PositiveInt | None
    trials: int = Field(ge=2)
    depth: int = Field(ge=2)


class Row(NamedTuple):
    method: str
    beta_star: float
    beta_star_floor: float | None
    auc: float
    auc_se: float
    share: float
    share_se: float
    n: int
    k: int
    trials: int


class _Trials(NamedTuple):
    """Of one method, each of shape (trials,)."""

    statistic: np.ndarray
    share: np.ndarray


@dataclass(frozen=True)
class _Methods:
    """Measures each method's statistic, and how much of the block is in its top k."""

    context: StudyContext
    field: FeatureField
    algorithms: Sequence[Algorithm]
    beta: float

    def take(self, sample: Sample) -> list[Tensor]:
        assert sample.features is not None
        log_weights = self.field.hints(sample.features).log_weight
        columns = [log_weights.logsumexp(-1), share_found(log_weights, sample.signal)]
        for algorithm in self.algorithms:
            pair = self.context.top(
                sample.matrix, algorithm.sigma, self.beta, features=sample.features
            )
            scores = pair.vector.abs() if self.context.ensemble.balanced_signs else pair.vector
            columns += [pair.value, share_found(scores, sample.signal)]
        return columns

    def read(self, columns: np.ndarray) -> dict[str, _Trials]:
        names = [_FEATURES_ALONE, *(algorithm.name for algorithm in self.algorithms)]
        return dict(zip(names, map(_Trials, columns[::2], columns[1::2]), strict=True))


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    field = as_model(context.sigma).field
    if not isinstance(field, FeatureField):
        raise NlapError(
            f"study=features is for a σ that uses row features, and {context.source} does not. "
            "Train one with nlap train experiment=features, and name its run as source."
        )
    k = options.k or _faint_size(context.ensemble, options.n)
    beta = context.ensemble.shift * k / math.sqrt(options.n)
    deep = deepen(context.sigma, options.depth, beta / context.ensemble.shift)
    algorithms = [
        plain_pca("PCA"),
        Algorithm("degrees", load_sigma("paper_tanh"), "σ of the degrees", ORANGE),
        Algorithm("learned", context.sigma, "learned field", BLUE),
        Algorithm("deep", deep, f"the same at depth {options.depth}", SKY),
    ]
    table = pd.DataFrame(_measure(_Methods(context, field, algorithms, beta), options, k))

    detection, recovery, weights = figure.subplots(1, 3)
    _draw_bars(detection, table, "auc", algorithms)
    _draw_bars(recovery, table, "share", algorithms)
    detection.axvline(0.5, color=GREY, ls="--", lw=0.8)
    detection.set(xlabel="AUC (0.5 is chance)", title=f"n = {options.n}, k = {k}")
    recovery.set(xlabel="share of the block in the top k", yticklabels=[])
    draw_weights(weights, field)
    figure.suptitle(f"For {context.words}", fontsize="medium")
    remark = f"β* is predicted, for {context.words}. The rest is measured, at β = {beta:.3f}."
    return Report(table, table.drop(columns=["n", "k", "trials"]), remarks=[remark])


def _faint_size(ensemble: Ensemble, n: int) -> int:
    beta = _FAINT_IF_SIGNED if ensemble.balanced_signs else _FAINT_IF_MARKED
    return max(1, round(beta * math.sqrt(n) / ensemble.shift))


def _measure(methods: _Methods, options: Options, k: int) -> list[Row]:
    context = methods.context
    context.expect(2 * options.trials)
    null = context.simulate(methods, options.n, 0.0, options.trials)
    planted = context.simulate(methods, options.n, methods.beta, options.trials)
    sigmas = {algorithm.name: algorithm.sigma for algorithm in methods.algorithms}
    rows = []
    for name, trials in planted.items():
        area, area_error = auc(null[name].statistic, trials.statistic)
        sigma = sigmas.get(name)
        floor = None
        if sigma is not None and name != plain_pca().name:
            floor = floor_on(sigma, context.ensemble)
        row = Row(
            method=name,
            beta_star=math.nan if sigma is None else context.threshold(sigma),
            beta_star_floor=floor,
            auc=area,
            auc_se=area_error,
            share=float(trials.share.mean()),
            share_se=float(standard_error(trials.share)),
            n=options.n,
            k=k,
            trials=options.trials,
        )
        rows.append(row)
    return rows


def _draw_bars(axes: Axes, table: pd.DataFrame, column: str, algorithms: list[Algorithm]) -> None:
    labels = ["the features alone", *(algorithm.label for algorithm in algorithms)]
    colours = [GREEN, *(algorithm.colour for algorithm in algorithms)]
    places = range(len(labels))
    axes.barh(places, table[column], xerr=table[f"{column}_se"], color=colours)
    axes.set_yticks(places, labels)
    axes.set_xlim(0, 1)
    axes.invert_yaxis()
