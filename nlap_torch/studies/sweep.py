"""Rank the settings of a sweep by their mean over seeds, and save the best σ."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from pydantic import field_validator

from nlap_torch.errors import NlapError
from nlap_torch.files import read_json
from nlap_torch.runs.metrics import Metric
from nlap_torch.runs.results import RESULT_FILE
from nlap_torch.schema import Settings
from nlap_torch.sigma.serialization import FORMAT
from nlap_torch.sigma.storage import load_sigma, save_sigma
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.ranking import Ranking, rank_sweep, value_text
from nlap_torch.studies.results import Report, write_table
from nlap_torch.studies.sweep_figure import draw_sweep

SIZE = (11, 4.5)
_OVER_FOLDS = ("test_auc", "test_loss")


class Options(Settings):
    metric: str | None

    @field_validator("metric")
    @classmethod
    def _is_known(cls, metric: str | None) -> str | None:
        Metric.parse_if_given(metric)
        return metric


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    if (context.folder / RESULT_FILE).exists():
        raise NlapError(
            f"{context.folder} is a run, whose sigma.json would be replaced. Use a new folder."
        )
    root = Path(context.source)
    ranking = rank_sweep(root, Metric.parse_if_given(options.metric))
    return summarise(root, ranking, context.folder, figure)


def summarise(root: Path, ranking: Ranking, folder: Path, figure: Figure) -> Report:
    """For the sweep under `root`, write its settings' table and its best σ to `folder`."""
    settings = ranking.settings.drop(columns="setting")
    write_table(folder / "sweep_settings.csv", settings)
    draw_sweep(figure, ranking, root)

    remarks = _failures(ranking)
    if len(ranking.winners) > 1:
        remarks += _winner_of_each_problem(ranking, root)
        _remove_earlier_best(folder / "sigma.json")
    else:
        remarks += _save_best(ranking, root, folder / "sigma.json")

    table = ranking.runs.drop(columns=["problem", "setting", "cost"])
    return Report(table, _digest(ranking), remarks)


def _digest(ranking: Ranking) -> pd.DataFrame:
    """What fits in a terminal. Folds are for the test's figures, so it has those too."""
    figures = dict.fromkeys([ranking.metric, *(_OVER_FOLDS if ranking.has_folds else ())])
    spreads = [f"{name}_{statistic}" for name in figures for statistic in ("mean", "sd")]
    columns = ["rank", *ranking.setting_keys, "runs", "failed", *spreads, "best_run"]
    digest = ranking.settings.filter(columns)
    return digest.assign(**{key: digest[key].map(value_text) for key in ranking.setting_keys})


def _failures(ranking: Ranking) -> list[str]:
    failed = ranking.runs.dropna(subset="error")
    stopped = ranking.runs.run[ranking.runs.status == "interrupted"]
    return [
        *(f"Run {row.run} {row.status}: {row.error}" for row in failed.itertuples()),
        *(f"Run {run} was stopped before its end, and is not counted." for run in stopped),
    ]


def _winner_of_each_problem(ranking: Ranking, root: Path) -> list[str]:
    heading = (
        f"These runs differ in {', '.join(ranking.problem_keys)}, so they are ranked for each "
        "problem apart, and no σ is saved. The first of each:"
    )
    winners = [f"  {row.problem}: {root / row.run}" for row in ranking.winners.itertuples()]
    return [heading, *winners]


def _remove_earlier_best(path: Path) -> None:
    """A sweep that has since grown to several problems has no best σ. This one was a copy."""
    if path.exists() and "ranked_by" in read_json(path, FORMAT).get("provenance", {}):
        path.unlink()


def _save_best(ranking: Ranking, root: Path, target: Path) -> list[str]:
    """Save the best run's σ, and give the remarks that say so."""
    best = ranking.winners.iloc[0]
    provenance = {
        "run": best.run,
        "ranked_by": ranking.metric,
        "beta_star": None if pd.isna(best.beta_star) else best.beta_star,
    }
    name = "β*" if ranking.metric == "beta_star" else ranking.metric
    remarks = [f"Best: run {best.run}, with {name} = {best[ranking.metric]:.4f}."]
    if ranking.has_folds:
        remarks.append("That is one fold. Report the mean over the folds, which is above.")
    if not (root / best.run / "sigma.json").exists():
        return [*remarks, f"It has no sigma.json. Its model is in {root / best.run}/checkpoints."]
    save_sigma(load_sigma(root / best.run), target, provenance)
    if isinstance(best.beta_star_for, str) and not pd.isna(best.beta_star):
        remarks.append(f"Its β* is for {best.beta_star_for}.")
    remarks.append(f"Its σ is in {target}. To open it: nl.load_sigma({str(target)!r})")
    return remarks
