"""Read the runs of a sweep, and rank them and their settings by a metric."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import Metric, metric_of
from nlap_torch.runs.results import RESULT_FILE, has_fitted_noise, read_result
from nlap_torch.schema import flatten
from nlap_torch.sigma.storage import CHECKPOINT_KEY, read_checkpoint

_FIGURES = ("beta_star", "beta_star_floor", "test_accuracy", "test_loss", "val_loss")
_OVER_FOLDS = ("test_auc", "test_loss")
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
        setting_keys: All varied settings but the seed and the fold.
        runs: A row for each run. `problem` and `setting` give its values of those keys as text.
            `cost` is its metric, signed so that less is better, and NaN unless it finished.
        settings: A row for each setting, with the metric's mean and sd over its seeds and folds.
    """

    metric: str
    problem_keys: list[str]
    setting_keys: list[str]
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


def rank_sweep(root: Path, by: Metric) -> Ranking:
    """Rank all runs under this folder."""
    metric = by.name
    runs, varied = _read_runs(root, metric)
    fits_noise = bool(runs.pop("fits_noise").any())
    problem_keys = [key for key in varied if _changes_the_problem(key, metric, fits_noise)]
    method_keys = [key for key in varied if key not in (*problem_keys, *_REPEATS)]
    setting_keys = problem_keys + method_keys
    runs["problem"] = _describe(runs, problem_keys)
    runs["setting"] = _describe(runs, setting_keys)
    values = runs[metric].astype(float).where(runs.status == "finished")
    runs["cost"] = values * by.sign
    runs = _ranked(runs)
    settings = _ranked(_mean_over_seeds(runs, setting_keys, metric, "data.fold" in varied))
    return Ranking(
        metric=metric,
        problem_keys=problem_keys,
        setting_keys=setting_keys,
        runs=runs,
        settings=settings.drop(columns=["problem", "cost"]),
    )


def any_run_has(root: Path, metric: Metric) -> bool:
    """Whether there is anything to rank by it."""
    results = [_read_run(path.parent, metric.name) for path in root.rglob(RESULT_FILE)]
    return any(result.get(metric.name) is not None for result in results)


def value_text(value: object) -> str:
    """A setting's value with significant digits, so that 1e-05 is not 0.0000."""
    if value is None:
        return "default"
    if isinstance(value, float):
        return "default" if math.isnan(value) else f"{value:.6g}"
    return str(value)


def _read_runs(root: Path, metric: str) -> tuple[pd.DataFrame, list[str]]:
    """A row for each run, and the keys of the settings that differ between the finished ones."""
    folders = [path.parent for path in root.rglob(RESULT_FILE)]
    # Shorter names come first, so that run 2 is before run 10.
    folders.sort(key=lambda folder: (len(str(folder)), folder))
    results = [_read_run(folder, metric) for folder in folders]

    has_folds = any("folds" in dict(result["settings"].get("data", {})) for result in results)
    figures = list(dict.fromkeys([*_FIGURES, *(_OVER_FOLDS if has_folds else ()), metric]))
    runs = pd.DataFrame(
        results, columns=["status", *figures, "beta_star_for", "error", "fits_noise"]
    )
    finished = runs.status == "finished"
    if runs.loc[finished, metric].isna().all():
        raise NlapError(
            f"{root} holds no finished run with a {metric}. Check the metric, and that source "
            "is a sweep's folder."
        )
    runs.insert(0, "run", [str(folder.relative_to(root)) for folder in folders])

    settings = pd.DataFrame([dict(flatten(result["settings"])) for result in results], dtype=object)
    if "data.fold" in settings:  # A record leaves out the first fold, which is the default.
        settings["data.fold"] = settings["data.fold"].map(lambda fold: 0 if pd.isna(fold) else fold)
    # A value may be a list, which pandas cannot count.
    as_text = settings[finished].map(str)
    varied = [key for key in settings if as_text[key].nunique() > 1]
    return runs.join(settings[varied]), varied


def _read_run(folder: Path, metric: str) -> dict[str, Any]:
    """Its `result.json`. One that cannot be read is listed with its error."""
    try:
        record = read_result(folder)
        result = {**record, metric: metric_of(record, metric)}
        result["fits_noise"] = has_fitted_noise(record)
        if result["format"] == 1:
            result |= _validation_metrics(folder / "checkpoints/last.ckpt")
    except NlapError as error:
        return {"status": "unreadable", "error": str(error), "settings": {}}
    return result


def _validation_metrics(checkpoint: Path) -> dict[str, float]:
    """Runs of format 1 kept these in the checkpoint alone."""
    if not checkpoint.exists():
        return {}
    metrics = read_checkpoint(checkpoint)[CHECKPOINT_KEY].get("metrics", {})
    return {name.replace("/", "_"): value for name, value in metrics.items() if "val/" in name}


def _changes_the_problem(key: str, metric: str, fits_noise: bool) -> bool:
    """Where some run `fits_noise`, β* is for its data's own noise, or without a transform not."""
    if key.startswith("ensemble."):
        return True
    if metric == "beta_star" and key in ("data.path", "data.labels", "transform.name"):
        return fits_noise
    if key.startswith("objective"):
        return metric.endswith("loss")
    return key in _DATA_KEYS and metric != "beta_star"


def _describe(runs: pd.DataFrame, keys: list[str]) -> list[str]:
    """Each run's values of these keys, as `key=value, ...`."""
    descriptions = []
    for values in runs[keys].to_numpy().tolist():
        pairs = zip(keys, values, strict=True)
        descriptions.append(", ".join(f"{key}={value_text(value)}" for key, value in pairs))
    return descriptions


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """In order of cost within each problem, with the `rank` there as the first column."""
    table = table.sort_values(["problem", "cost"], kind="stable")
    table.insert(0, "rank", table.groupby("problem").cumcount() + 1)
    return table


def _mean_over_seeds(
    ranked_runs: pd.DataFrame, keys: list[str], metric: str, has_folds: bool
) -> pd.DataFrame:
    """Runs that differ in their seed or their fold alone are one setting.

    Folds are for the test's figures, which therefore stand beside the metric.
    """
    rows = []
    for setting, runs in ranked_runs.groupby("setting", sort=False):
        best = runs.iloc[0]
        values = runs.loc[runs.cost.notna(), metric].astype(float)
        row = {
            "problem": best.problem,
            "setting": setting,
            "cost": runs.cost.mean(),
            **{key: best[key] for key in keys},
            "runs": len(values),
            "failed": len(runs) - len(values),
            f"{metric}_mean": values.mean(),
            f"{metric}_sd": values.std(),
            "best_run": "" if values.empty else best.run,
        }
        for name in _OVER_FOLDS if has_folds else ():
            figures = runs.loc[runs.status == "finished", name].astype(float)
            row |= {f"{name}_mean": figures.mean(), f"{name}_sd": figures.std()}
        rows.append(row)
    return pd.DataFrame(rows)
