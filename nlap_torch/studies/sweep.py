"""Rank the settings of a sweep by their mean over seeds, and save the best σ."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from pydantic import field_validator

from nlap_torch.errors import NlapError
from nlap_torch.figures import BLUE, GREY
from nlap_torch.runs.metrics import Metric
from nlap_torch.runs.results import RESULT_FILE
from nlap_torch.schema import Settings
from nlap_torch.sigma.storage import load_sigma, save_sigma
from nlap_torch.studies.context import Context
from nlap_torch.studies.ranking import Ranking, rank_sweep, value_text
from nlap_torch.studies.results import Report, write_table

SIZE = (7.5, 4.5)
# The figure shows this many settings, and this many characters of each.
_MOST_DRAWN = 25
_LONGEST_LABEL = 70


class Options(Settings):
    metric: str

    @field_validator("metric")
    @classmethod
    def _is_known(cls, metric: str) -> str:
        Metric.parse(metric)
        return metric


def run(context: Context, options: Options, figure: Figure) -> Report:
    if (context.folder / RESULT_FILE).exists():
        raise NlapError(
            f"{context.folder} is a run, whose sigma.json would be replaced. Use a new folder."
        )
    root = Path(context.source)
    ranking = rank_sweep(root, Metric.parse(options.metric))
    settings = ranking.settings.drop(columns="setting")
    write_table(context.folder / "sweep_settings.csv", settings)
    _draw(figure, ranking)

    remarks = _failures(ranking)
    if len(ranking.winners) > 1:
        remarks += _winner_of_each_problem(ranking, root)
    else:
        remarks.append(_save_best(ranking, root, context.folder / "sigma.json"))

    table = ranking.runs.drop(columns=["problem", "setting", "cost"])
    digest = settings.copy()
    for key in ranking.setting_keys:
        digest[key] = settings[key].map(value_text)
    return Report(table, digest, remarks)


def _failures(ranking: Ranking) -> list[str]:
    failed = ranking.runs.dropna(subset="error")
    return [f"Run {row.run} {row.status}: {row.error}" for row in failed.itertuples()]


def _winner_of_each_problem(ranking: Ranking, root: Path) -> list[str]:
    heading = (
        f"These runs differ in {', '.join(ranking.problem_keys)}, so they are ranked for each "
        "problem apart, and no σ is saved. The first of each:"
    )
    winners = [f"  {row.problem}: {root / row.run}" for row in ranking.winners.itertuples()]
    return [heading, *winners]


def _save_best(ranking: Ranking, root: Path, target: Path) -> str:
    """Save the best run's σ, and give the remark that says so."""
    best = ranking.winners.iloc[0]
    provenance = {
        "run": best.run,
        "ranked_by": ranking.metric,
        "beta_star": None if pd.isna(best.beta_star) else best.beta_star,
    }
    save_sigma(load_sigma(root / best.run), target, provenance)
    name = "β*" if ranking.metric == "beta_star" else ranking.metric
    return f"Best: run {best.run}, with {name} = {best[ranking.metric]:.4f}. Its σ is in {target}"


def _draw(figure: Figure, ranking: Ranking) -> None:
    axes = figure.add_subplot()
    metric = ranking.metric
    finished = ranking.finished
    shown = ranking.settings[ranking.settings.runs > 0].head(_MOST_DRAWN)
    places = range(len(shown))
    for place, setting in enumerate(shown.setting):
        values = finished.loc[finished.setting == setting, metric]
        label = "a run" if place == 0 else None
        axes.plot(values, [place] * len(values), "|", color=GREY, label=label)
    axes.errorbar(
        shown[f"{metric}_mean"],
        places,
        xerr=shown[f"{metric}_sd"].fillna(0),
        fmt="o",
        color=BLUE,
        label="mean ± sd over seeds",
    )
    axes.set_yticks(places, [setting[:_LONGEST_LABEL] or "all runs" for setting in shown.setting])
    axes.set(
        xlabel=metric,
        ylim=(len(shown) - 0.5, -0.5),
        title=f"{len(shown)} of {len(ranking.settings)} settings",
    )
    axes.legend()
