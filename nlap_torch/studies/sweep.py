"""Rank the runs of a sweep, and save the best σ."""

from pathlib import Path
from typing import Any, Literal

import pandas as pd
from matplotlib.figure import Figure

from nlap_torch.errors import NlapError
from nlap_torch.figures import BLUE, GREY
from nlap_torch.schema import Settings
from nlap_torch.sigma.storage import load_sigma, save_sigma
from nlap_torch.studies.context import Context, Report
from nlap_torch.training.results import NAME, read_result

SIZE = (7.5, 4.5)
_COLUMNS = ["status", "beta_star", "beta_star_floor", "test_accuracy", "test_loss", "error"]
_DRAWN = 25


class Options(Settings):
    metric: Literal["beta_star", "test_loss", "test_accuracy"]


def run(context: Context, options: Options, figure: Figure) -> Report:
    root, metric = Path(context.source), options.metric
    folders = sorted(path.parent for path in root.rglob(NAME))
    results = [_read(folder) for folder in folders]
    table = pd.DataFrame(results, columns=_COLUMNS)
    if table[metric].isna().all():
        raise NlapError(
            f"{root} holds no finished run with a {metric}. Give source=<sweep folder>."
        )
    # Only the settings that differ between runs say anything about them.
    settings = pd.json_normalize([result["settings"] for result in results])
    finished = settings[table.status == "finished"].astype(str)
    varied = [key for key in settings if finished[key].nunique() > 1]
    table.insert(0, "run", [str(folder.relative_to(root)) for folder in folders])
    table = table.join(settings[varied]).sort_values(
        metric, ascending=metric != "test_accuracy", kind="stable"
    )
    table.insert(0, "rank", range(1, len(table) + 1))
    best, target = table.iloc[0], context.folder / "sigma.json"
    if (context.folder / NAME).exists():
        raise NlapError(
            f"{context.folder} is a run, whose sigma.json would be replaced. Use a new folder."
        )
    provenance = {"run": best.run, "ranked_by": metric, "beta_star": best.beta_star}
    save_sigma(load_sigma(root / best.run), target, provenance)
    shown, axes = table.dropna(subset=metric).head(_DRAWN), figure.add_subplot()
    labels = [
        ", ".join([row["run"], *(f"{key} {row[key]}" for key in varied[:3])])
        for _, row in shown.iterrows()
    ]
    axes.plot(shown[metric], range(len(shown)), "o", color=BLUE, markersize=5)
    if metric == "beta_star":
        axes.plot(
            shown.beta_star_floor, range(len(shown)), "|", color=GREY, markersize=12, label="floor"
        )
        axes.legend()
    axes.set_yticks(range(len(shown)), labels)
    axes.set(
        xlabel=metric,
        ylim=(len(shown) - 0.5, -0.5),
        title=f"The best {len(shown)} of {len(table)} runs",
    )
    remarks = [
        f"Run {row.run} {row.status}: {row.error}"
        for row in table.dropna(subset="error").itertuples()
    ]
    remarks.append(f"Best: run {best.run}, with β* = {best.beta_star:.4f}. Its σ is in {target}")
    return Report(table, table.drop(columns="error").dropna(axis=1, how="all"), remarks)


def _read(folder: Path) -> dict[str, Any]:
    try:
        return read_result(folder)
    except NlapError as error:
        return {"status": "unreadable", "error": str(error), "settings": {}}
