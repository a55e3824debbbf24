"""Rank the settings of a sweep by their mean over seeds, and save the best σ."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from pydantic import field_validator

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.figures import BLUE, GREY
from nlap_torch.files import write_csv
from nlap_torch.runs.dotted_keys import flatten
from nlap_torch.runs.results import METRIC_SIGNS, RESULT_FILE, read_result
from nlap_torch.schema import Settings
from nlap_torch.sigma.storage import CHECKPOINT_KEY, load_sigma, read_checkpoint, save_sigma
from nlap_torch.studies.context import Context, Report, csv_rows

SIZE = (7.5, 4.5)
_COLUMNS = ["status", "beta_star", "beta_star_floor", "test_accuracy", "test_loss", "val_loss"]
_DRAWN = 25
# What makes two runs' figures incomparable. β* depends on the ensemble, and on no training size.
_SIZES = ("data.n", "data.columns", "data.beta", "data.path", "data.labels")


class Options(Settings):
    metric: str

    @field_validator("metric")
    @classmethod
    def _is_known(cls, metric: str) -> str:
        require_choice("it", metric, METRIC_SIGNS)
        return metric


def run(context: Context, options: Options, figure: Figure) -> Report:
    root, metric = Path(context.source), options.metric
    if (context.folder / RESULT_FILE).exists():
        raise NlapError(
            f"{context.folder} is a run, whose sigma.json would be replaced. Use a new folder."
        )
    table, varied = _runs(root, metric)
    problem = [key for key in varied if _sets_the_problem(key, metric)]
    keys = problem + [key for key in varied if key not in (*problem, "seed")]
    table["problem"] = _labels(table, problem)
    table["setting"] = _labels(table, keys)
    table["order"] = (
        table[metric].astype(float).where(table.status == "finished") * METRIC_SIGNS[metric]
    )
    table = table.sort_values(["problem", "order"], kind="stable")
    table.insert(0, "rank", table.groupby("problem").cumcount() + 1)
    groups = _groups(table, keys, metric)
    write_csv(context.folder / "sweep_settings.csv", *csv_rows(groups.drop(columns="setting")))
    _draw(figure, table, groups, metric)

    remarks = [
        f"Run {row.run} {row.status}: {row.error}"
        for row in table.dropna(subset="error").itertuples()
    ]
    winners = table.dropna(subset="order").drop_duplicates("problem")
    if len(winners) > 1:
        remarks.append(
            f"These runs differ in {', '.join(problem)}, so they are ranked for each problem "
            "apart, "
            "and no σ is saved. The first of each:"
        )
        remarks += [f"  {row.problem}: {root / row.run}" for row in winners.itertuples()]
    else:
        best, target = winners.iloc[0], context.folder / "sigma.json"
        threshold = None if pd.isna(best.beta_star) else best.beta_star
        provenance = {"run": best.run, "ranked_by": metric, "beta_star": threshold}
        save_sigma(load_sigma(root / best.run), target, provenance)
        name = "β*" if metric == "beta_star" else metric
        remarks.append(
            f"Best: run {best.run}, with {name} = {best[metric]:.4f}. Its σ is in {target}"
        )
    digest = groups.drop(columns="setting").assign(**{key: groups[key].map(_text) for key in keys})
    hidden = ["problem", "setting", "order"]
    return Report(table.drop(columns=hidden), digest, remarks)


def _runs(root: Path, metric: str) -> tuple[pd.DataFrame, list[str]]:
    """A row for each run, and the settings that differ between them."""
    folders = sorted((p.parent for p in root.rglob(RESULT_FILE)), key=lambda p: (len(str(p)), p))
    results = [_read(folder) for folder in folders]
    table = pd.DataFrame(results, columns=list(dict.fromkeys([*_COLUMNS, metric, "error"])))
    if table[metric][table.status == "finished"].isna().all():
        raise NlapError(
            f"{root} holds no finished run with a {metric}. Give source=<sweep folder>."
        )
    table.insert(0, "run", [str(folder.relative_to(root)) for folder in folders])
    settings = pd.DataFrame([dict(flatten(result["settings"])) for result in results], dtype=object)
    finished = settings[table.status == "finished"].map(str)
    varied = [key for key in settings if finished[key].nunique() > 1]
    return table.join(settings[varied]), varied


def _read(folder: Path) -> dict[str, Any]:
    try:
        result: dict[str, Any] = dict(read_result(folder))
        last = folder / "checkpoints/last.ckpt"
        if result["format"] == 1 and last.exists():  # That kept it in the checkpoint alone.
            stored = read_checkpoint(last)[CHECKPOINT_KEY].get("metrics", {})
            result |= {name.replace("/", "_"): v for name, v in stored.items() if "val/" in name}
        return result
    except NlapError as error:
        return {"status": "unreadable", "error": str(error), "settings": {}}


def _sets_the_problem(key: str, metric: str) -> bool:
    on_data = key in _SIZES or (key == "objective" and metric.endswith("loss"))
    return key.startswith("ensemble.") or (on_data and metric != "beta_star")


def _text(value: Any) -> str:
    """Significant digits, so that 1e-05 is not 0.0000."""
    if isinstance(value, float):
        return "default" if value != value else f"{value:.6g}"
    return "default" if value is None else str(value)


def _labels(table: pd.DataFrame, keys: list[str]) -> list[str]:
    rows = table[keys].to_numpy().tolist()
    return [
        ", ".join(f"{key}={_text(v)}" for key, v in zip(keys, row, strict=True)) for row in rows
    ]


def _groups(table: pd.DataFrame, keys: list[str], metric: str) -> pd.DataFrame:
    """Runs that differ in their seed alone are one setting."""
    rows = []
    for setting, runs in table.groupby("setting", sort=False):
        first, values = runs.iloc[0], runs[metric][runs.order.notna()].astype(float)
        rows.append(
            {"problem": first.problem, "setting": setting, "order": runs.order.mean()}
            | {key: first[key] for key in keys}
            | {"runs": len(values), "failed": len(runs) - len(values)}
            | {f"{metric}_mean": values.mean(), f"{metric}_sd": values.std()}
            | {"best_run": first.run if len(values) else ""}
        )
    groups = pd.DataFrame(rows).sort_values(["problem", "order"], kind="stable")
    groups.insert(0, "rank", groups.groupby("problem").cumcount() + 1)
    return groups.drop(columns=["problem", "order"])


def _draw(figure: Figure, table: pd.DataFrame, groups: pd.DataFrame, metric: str) -> None:
    shown, axes = groups[groups.runs > 0].head(_DRAWN), figure.add_subplot()
    places = range(len(shown))
    for place, setting in enumerate(shown.setting):
        values = table[metric][(table.setting == setting) & table.order.notna()]
        axes.plot(values, [place] * len(values), "|", color=GREY, label=None if place else "a run")
    mean, spread = shown[f"{metric}_mean"], shown[f"{metric}_sd"].fillna(0)
    axes.errorbar(mean, places, xerr=spread, fmt="o", color=BLUE, label="mean ± sd over seeds")
    axes.set_yticks(places, [label[:70] or "all runs" for label in shown.setting])
    axes.set(
        xlabel=metric,
        ylim=(len(shown) - 0.5, -0.5),
        title=f"{len(shown)} of {len(groups)} settings",
    )
    axes.legend()
