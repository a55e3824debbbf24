"""A run's row in TensorBoard's HParams table."""

import re
from collections.abc import Mapping
from pathlib import Path

from nlap_torch.runs.methods import METHODS, TRAINING_GROUPS
from nlap_torch.runs.metrics import metric_of
from nlap_torch.runs.results import PICTURE_FILE, RunResult
from nlap_torch.schema import flatten
from nlap_torch.training.rendering import add_picture

# What a cell of the table can hold.
Cell = int | float | str

_METRICS = (
    "beta_star",
    "val_loss",
    "test_accuracy",
    "test_loss",
    "test_auc",
    "test_overlap_squared",
)
_UNSAFE_IN_A_NAME = re.compile(r"[^\w=,.+\[\]-]")
# File systems commonly allow a name 255 bytes.
_LONGEST_NAME = 200
# So many characters fit in the list of runs, in a window 1400 pixels wide.
_LONGEST_WORD = 26


def events_folder(folder: Path, swept: Mapping[str, object]) -> Path:
    """TensorBoard names a run by its folder, so a sweep's job gets one that says what it is.

    The page wraps a name at its spaces, and cuts off any word that is too long for its column.
    """
    events = folder / "tensorboard"
    if not swept:
        return events
    begun = sorted(path for path in events.glob("*") if path.is_dir())
    if begun:  # An earlier release named it otherwise.
        return begun[0]
    words = ["at", *(_word(key, value) for key, value in swept.items())]
    return events / " ".join(words)[:_LONGEST_NAME].rstrip()


def _word(key: str, value: object) -> str:
    """Too long a word loses its key's group, and then gets a space to wrap at."""
    text = _UNSAFE_IN_A_NAME.sub("_", _short(value))
    key = _UNSAFE_IN_A_NAME.sub("_", key)
    last_part = key.rpartition(".")[2]
    for word in (f"{key}={text}", f"{last_part}={text}"):
        if len(word) <= _LONGEST_WORD:
            return word
    return f"{last_part}= {text}"


def hyperparameters(result: RunResult) -> dict[str, Cell]:
    """The row's settings. What was swept comes first, then the status, then all the rest."""
    # A key that was left to a default shows what that came to.
    settings = dict(flatten(_used_groups(result["settings"])))
    settings.update(result.get("resolved", {}))
    swept = {
        key: settings.get(key) if value is None else value
        for key, value in result.get("swept", {}).items()
    }
    row = {key: _cell(value) for key, value in swept.items()}
    row["status"] = result["status"]
    row["beta_star_for"] = result.get("beta_star_for", "")
    for key, value in settings.items():
        if key not in swept and value is not None:
            row[key] = _cell(value)
    # The page sorts its columns by name and shows the first five, and a bracket sorts first.
    for key, value in swept.items():
        if value is not None:
            row[f"(swept) {key}"] = _cell(value)
    return row


def final_metrics(result: RunResult) -> dict[str, float]:
    """The row's figures, under their tags. Those that the run did not reach are left out."""
    values = {f"final/{name}": metric_of(result, name) for name in _METRICS}
    return {tag: value for tag, value in values.items() if value is not None}


def log_row(folder: Path, result: RunResult, last_step: int | None = None) -> None:
    """Put a run in the table, unless it has turned TensorBoard off or has a logger of its own.

    The figure of a run that has trained is its picture at the `last_step`.
    """
    if result["settings"].get("trainer", {}).get("logger", True) is not True:
        return
    # TensorBoard is slow to import.
    from torch.utils.tensorboard import SummaryWriter
    from torch.utils.tensorboard.summary import hparams

    # Every job declares every metric, since TensorBoard takes its columns from any one job.
    declared = {f"final/{name}": 0 for name in _METRICS}
    summaries = hparams(hyperparameters(result), declared)
    events = events_folder(folder, result.get("swept", {}))
    with SummaryWriter(str(events), filename_suffix=".final") as writer:
        for summary in summaries:
            writer._get_file_writer().add_summary(summary)
        for tag, value in final_metrics(result).items():
            writer.add_scalar(tag, value)
        if last_step is not None:
            add_picture(writer, (folder / PICTURE_FILE).read_bytes(), last_step)


def _used_groups(settings: Mapping[str, object]) -> Mapping[str, object]:
    """Stored settings, less the groups that their method never looks at.

    They may be those of a job that was refused, so nothing about them is taken for granted.
    """
    method = settings.get("method")
    if not isinstance(method, Mapping):
        return settings
    kind = METHODS.get(str(method.get("name")))
    if kind is not None and kind.reads_data:
        return settings
    return {key: value for key, value in settings.items() if key not in TRAINING_GROUPS}


def _cell(value: object) -> Cell:
    return value if isinstance(value, Cell) else str(value)


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
