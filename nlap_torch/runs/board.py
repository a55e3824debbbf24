"""A run's row in TensorBoard's HParams table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

# The figures that runs can be ranked by: 1 where less is better, −1 where more is.
RANKED_BY = {"beta_star": 1, "val_loss": 1, "test_loss": 1} | dict.fromkeys(
    ("val_accuracy", "val_auc", "test_accuracy", "test_auc"), -1
)
METRICS = ("beta_star", "val_loss", "test_accuracy", "test_loss", "test_auc")


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted key."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def events_folder(folder: Path, swept: Mapping[str, Any]) -> Path:
    """TensorBoard names a run by its folder, so a sweep's job gets one that says what it is."""
    label = ",".join(f"{key}={_short(value)}" for key, value in swept.items())
    return folder / "tensorboard" / re.sub(r"[^\w=,.+\[\]-]", "_", label)[:200]


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def hyperparameters(
    settings: Mapping[str, Any], swept: Mapping[str, Any], resolved: Mapping[str, Any], status: str
) -> dict[str, Any]:
    """What was swept comes first. A key that was left to a default shows what that came to."""
    values = dict(flatten(settings)) | dict(resolved)
    first = {
        key: values.get(key, value) if value is None else value for key, value in swept.items()
    }
    ordered = first | {"status": status} | {k: v for k, v in values.items() if k not in first}
    # The page sorts its columns by name, and shows the first five.
    ordered |= {f"(swept) {key}": value for key, value in first.items()}
    return {
        key: value if isinstance(value, int | float | str) else str(value)
        for key, value in ordered.items()
        if value is not None or key in first
    }


def write_row(events: Path, values: dict[str, Any], result: Mapping[str, Any]) -> None:
    """Every job declares every metric, since TensorBoard takes its columns from any one job."""
    from torch.utils.tensorboard import SummaryWriter
    from torch.utils.tensorboard.summary import hparams

    summaries: Sequence[Any] = hparams(values, {f"final/{name}": 0 for name in METRICS})
    with SummaryWriter(str(events), filename_suffix=".final") as writer:
        for summary in summaries:
            writer._get_file_writer().add_summary(summary)
        for name in METRICS:
            if result.get(name) is not None:
                writer.add_scalar(f"final/{name}", result[name])
