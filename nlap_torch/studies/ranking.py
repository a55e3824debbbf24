"""Rank the runs of a sweep, and their settings, by a metric."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import Metric, default_metric
from nlap_torch.runs.results import has_fitted_noise
from nlap_torch.runs.sweep_table import SweepTable, read_sweep

# Figures from runs that differ in these cannot be compared, apart from β*.
_DATA_KEYS = (
    "data.n",
    "data.columns",
    "data.beta",
    "data.path",
    "data.labels",
    "data.label_column",
    "data.positive",
    "data.test_path",
)
# Runs that differ in these alone repeat one setting.
_REPEATS = ("seed", "data.fold")


@dataclass(frozen=True, kw_only=True)
class Ranking:
    """A sweep in order, best first. Each problem that it poses is ranked apart.

    Attributes:
        metric: What it is ranked by.
        problem_keys: The varied settings that change the problem, and not only the method.
        setting_keys: The keys that tell one setting from another: all but the seed and the fold.
        has_folds: Whether its runs are folds of a cross-validation.
        runs: A row for each run. `problem` and `setting` give its values of those keys as text.
            `cost` is its metric, signed so that less is better, and NaN unless it finished.
        settings: A row for each setting, with each figure's mean, sd and count over its seeds
            and folds.
    """

    metric: str
    problem_keys: list[str]
    setting_keys: list[str]
    has_folds: bool
    runs: pd.DataFrame
    settings: pd.DataFrame

    @property
    def finished(self) -> pd.DataFrame:
        """The runs that finished with a value of the metric."""
        return self.runs.dropna(subset="cost")

    @property
    def winners(self) -> pd.DataFrame:
        """The best run of each problem."""
        return self.finished.drop_duplicates("problem")


def rank_sweep(root: Path, by: Metric | None) -> Ranking:
    """Rank all runs under this folder, by the metric that suits them if none is given."""
    table = read_sweep(root)
    by = by or default_metric(table.results)
    metric = by.name
    runs = table.runs
    is_finished = runs.status == "finished"
    numbers = list(runs[table.figures].select_dtypes("number"))
    if metric not in numbers or runs.loc[is_finished, metric].isna().all():
        raise NlapError(
            f"{root} holds no finished run with a {metric}. Its runs have "
            f"{', '.join(runs[numbers].dropna(axis=1, how='all')) or 'no figure yet'}."
        )
    fits_noise = any(map(has_fitted_noise, table.results))
    problem_keys = [key for key in table.varied if _changes_the_problem(key, metric, fits_noise)]
    setting_keys = _setting_keys(table)
    runs["problem"] = describe(runs, problem_keys)
    runs["setting"] = describe(runs, setting_keys)
    runs["cost"] = by.sign * runs[metric].where(is_finished)
    runs = _ranked(runs)
    keys = [key for key in dict.fromkeys([*table.swept, *table.varied]) if key not in _REPEATS]
    settings = _ranked(_over_repeats(runs, keys, list(dict.fromkeys([metric, *numbers]))))
    return Ranking(
        metric=metric,
        problem_keys=problem_keys,
        setting_keys=setting_keys,
        has_folds="data.fold" in table.varied,
        runs=runs,
        settings=settings.drop(columns=["problem", "cost"]),
    )


def _setting_keys(table: SweepTable) -> list[str]:
    """The swept keys, which are the briefer, unless runs differ in something else too."""
    swept = [key for key in table.swept if key not in _REPEATS]
    varied = [key for key in table.varied if key not in _REPEATS]
    finished = table.runs[table.runs.status == "finished"]
    by_all = set(describe(finished, [*swept, *varied]))
    if len(set(describe(finished, swept))) == len(by_all):
        return swept
    return list(dict.fromkeys([*swept, *varied]))


def value_text(value: object) -> str:
    """A setting's value with significant digits, so that 1e-05 is not 0.0000."""
    if value is None:
        return "default"
    if isinstance(value, float):
        return "default" if math.isnan(value) else f"{value:.6g}"
    return str(value)


def _changes_the_problem(key: str, metric: str, fits_noise: bool) -> bool:
    """Where some run `fits_noise`, β* is for its data's own noise, or without a transform not."""
    if key.startswith("ensemble."):
        return True
    if metric == "beta_star" and key in ("data.path", "data.labels", "transform.name"):
        return fits_noise
    if key.startswith("objective"):
        return metric.endswith("loss")
    return key in _DATA_KEYS and metric != "beta_star"


def describe(runs: pd.DataFrame, keys: list[str]) -> list[str]:
    """Each run's values of these keys, as `key=value, ...`."""
    descriptions = []
    for values in runs[keys].to_numpy().tolist():
        pairs = zip(keys, values, strict=True)
        descriptions.append(", ".join(f"{key}={value_text(value)}" for key, value in pairs))
    return descriptions


def in_natural_order(label: str) -> list[str | float]:
    """A key by which n=36 comes before n=100."""
    pieces = re.split(r"(\d+\.?\d*(?:e-?\d+)?)", label)
    return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """In order of cost within each problem, with the `rank` there as the first column."""
    problems = sorted(set(table.problem), key=in_natural_order)
    table = table.sort_values("cost", kind="stable")
    table = table.sort_values("problem", key=lambda own: own.map(problems.index), kind="stable")
    table.insert(0, "rank", table.groupby("problem").cumcount() + 1)
    return table


def _over_repeats(ranked_runs: pd.DataFrame, keys: list[str], figures: list[str]) -> pd.DataFrame:
    """Runs that differ in their seed or their fold alone are one setting."""
    rows = []
    for setting, runs in ranked_runs.groupby("setting", sort=False):
        best = runs.iloc[0]
        finished = runs[runs.status == "finished"]
        row = {
            "problem": best.problem,
            "setting": setting,
            "cost": runs.cost.mean(),
            **{key: best[key] for key in keys},
            "runs": len(finished),
            "failed": int(runs.status.isin(["failed", "unreadable"]).sum()),
            "best_run": "" if pd.isna(best.cost) else best.run,
        }
        summary = finished[figures].agg(["mean", "std", "count"])
        for name in figures:
            mean, deviation, count = summary[name]
            row |= {f"{name}_mean": mean, f"{name}_sd": deviation, f"{name}_count": int(count)}
        rows.append(row)
    return pd.DataFrame(rows)
