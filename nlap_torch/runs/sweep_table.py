"""The runs under a folder as one table."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import logged_figures
from nlap_torch.runs.results import RESULT_FILE, RunResult, read_result
from nlap_torch.schema import flatten
from nlap_torch.sigma.storage import CHECKPOINT_KEY, read_checkpoint

# Every table has these, even if no run has reached them.
_FIRST_COLUMNS = (
    "status",
    "beta_star",
    "beta_star_floor",
    "test_accuracy",
    "test_loss",
    "val_loss",
    "test_auc",
    "test_overlap_squared",
    "fit_seconds",
)
_LAST_COLUMNS = ("beta_star_for", "error")
# Entries of result.json that say how a run was made, and not what it found.
_NO_FIGURES = (
    "format",
    "version",
    "settings",
    "swept",
    "logged",
    "started",
    "dataset",
    "data_files",
    "working_folder",
)


class SweepTable(NamedTuple):
    """A row for each run, and which of its columns are what.

    Attributes:
        swept: The keys that the sweep's command gave several values, such as `sigma`.
        varied: The settings that differ between runs, such as `sigma.family`.
        figures: What the runs have recorded.
        results: The records that could be read.
    """

    runs: pd.DataFrame
    swept: list[str]
    varied: list[str]
    figures: list[str]
    results: list[RunResult]


class _Run(NamedTuple):
    swept: dict[str, Any]
    settings: dict[str, Any]
    figures: dict[str, Any]
    result: RunResult | None = None

    @property
    def has_started(self) -> bool:
        return self.result is not None and self.result.get("started", True)


def load_sweep(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """A table of the runs under a folder. The sweep may be running, or of any release.

    Args:
        folder: A sweep's folder, or any other that holds run folders.

    Returns:
        A pandas DataFrame with a row for each run. `run` is its folder within `folder`. Then come
        the swept keys, any other settings that differ between the runs, and the entries of
        `result.json`. Nested ones have dotted names, such as `baselines.pca.test_auc`. The last
        logged values are there too, as in `train_loss`. What a run has not reached is NaN.

    Raises:
        NlapError: If the folder holds no run, and no sweep has begun in it.

    >>> import tempfile
    >>> import nlap_torch as nl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for depth in (1, 2):
    ...         _ = nl.train(f"{folder}/{depth}", method="closed_form", depth=depth)
    ...     runs = nl.load_sweep(folder)
    >>> runs.depth.tolist(), runs.beta_star.is_monotonic_decreasing
    ([1, 2], True)
    """
    return read_sweep(Path(folder).expanduser()).runs.infer_objects()


def read_sweep(root: Path) -> SweepTable:
    """The keys' columns hold Python objects, so that a whole number stays one beside a None."""
    folders = [path.parent for path in root.rglob(RESULT_FILE)]
    if not folders and not (root / "multirun.yaml").exists():
        raise NlapError(f"{root} holds no run. Name a sweep's folder.")
    # Shorter names come first, so that run 2 is before run 10.
    folders.sort(key=lambda folder: (len(str(folder)), folder))
    runs = [_read_run(folder) for folder in folders]

    swept = list(dict.fromkeys(key for run in runs for key in run.swept))
    rows = [run.settings | run.swept for run in runs]
    # A value may be a list, which no set can hold. A refused job's settings were never completed.
    started = [row for row, run in zip(rows, runs, strict=True) if run.has_started]
    keys = dict.fromkeys(key for run in runs if run.has_started for key in run.settings)
    keys |= dict.fromkeys(key for key in swept if "." in key)
    varied = [key for key in keys if len({str(row.get(key)) for row in started}) > 1]
    key_columns = list(dict.fromkeys([*swept, *varied]))

    recorded = [name for run in runs for name in run.figures if name not in _LAST_COLUMNS]
    figures = list(dict.fromkeys([*_FIRST_COLUMNS, *recorded, *_LAST_COLUMNS]))
    figures = [name for name in figures if name not in key_columns]
    table = pd.DataFrame(
        {"run": [str(folder.relative_to(root)) for folder in folders]}
        | {key: pd.Series([row.get(key) for row in rows], dtype=object) for key in key_columns}
        | {name: [run.figures.get(name, float("nan")) for run in runs] for name in figures}
    )
    table = table.astype(dict.fromkeys(_LAST_COLUMNS, object))  # They are text, even when empty.
    return SweepTable(table, swept, varied, figures, [run.result for run in runs if run.result])


def _read_run(folder: Path) -> _Run:
    """One whose `result.json` cannot be read is listed with its error."""
    try:
        result = read_result(folder)
        own = {name: value for name, value in result.items() if name not in _NO_FIGURES}
        figures = {name: value for name, value in flatten(own) if value is not None}
        if result["format"] == 1:
            figures |= _validation_metrics(folder / "checkpoints/last.ckpt")
    except NlapError as error:
        return _Run({}, {}, {"status": "unreadable", "error": str(error)})
    figures |= {name: value for name, value in logged_figures(result).items() if name not in own}
    settings = dict(flatten(result["settings"]))
    if "data.folds" in settings:  # A record leaves out the first fold, which is the default.
        settings.setdefault("data.fold", 0)
    return _Run(dict(result.get("swept", {})), settings, figures, result)


def _validation_metrics(checkpoint: Path) -> dict[str, float]:
    """Runs of format 1 kept these in the checkpoint alone."""
    if not checkpoint.exists():
        return {}
    metrics = read_checkpoint(checkpoint)[CHECKPOINT_KEY].get("metrics", {})
    return {name.replace("/", "_"): value for name, value in metrics.items() if "val/" in name}
