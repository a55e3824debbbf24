"""Whether a run starts anew in its folder, goes on with the run that is there, or is refused."""

import math
from pathlib import Path

from nlap_torch.data.paths import OnDisk
from nlap_torch.errors import NlapError, count
from nlap_torch.runs.results import RESULT_FILE, RunResult, read_result
from nlap_torch.runs.settings import RunSettings, stored_settings
from nlap_torch.sigma.storage import read_checkpoint

# trainer.max_epochs of a run in format 1 that did not set it.
_FORMAT_1_EPOCHS = 12


def files_fingerprint(settings: RunSettings) -> int | None:
    """Of the files at `data.path`. A finished run can be looked at without them."""
    data = settings.data
    if not data.path:
        return None
    path = Path(data.path).expanduser()
    labels = Path(data.labels).expanduser() if data.labels else None
    if not (path.exists() and (labels is None or labels.exists())):
        return None
    return OnDisk(path, labels, data.reading).fingerprint()


def earlier_run(folder: Path, fingerprint: int | None, files: int | None) -> RunResult | None:
    """The record of the run on this data that has started in the folder, if one has."""
    if not (folder / RESULT_FILE).exists():
        if (folder / "sigma.json").exists() or (folder / "checkpoints").exists():
            raise NlapError(f"{folder} holds files that this run would replace. Use a new folder.")
        return None
    earlier = read_result(folder)
    if earlier.get("started") is False:
        return None
    if earlier.get("dataset") != fingerprint:
        raise NlapError(
            f"{folder} holds a run on another Dataset or background. Use a new folder, or that "
            "one. A run on a Dataset goes on when you repeat its nl.train call."
        )
    if files is not None and earlier.get("data_files", files) != files:
        raise NlapError(
            f"{folder} holds a run on other data: the matrices or the labels at data.path have "
            f"changed. Use a new folder. To start from this run's σ, add init={folder}."
        )
    return earlier


def resumed_settings(settings: RunSettings, earlier: RunResult, folder: Path) -> RunSettings:
    """The earlier run's settings, provided that these ask for the same run, of any length."""
    stored = stored_settings(earlier)
    is_extended = "max_epochs" in settings.trainer and settings.max_epochs != stored.max_epochs
    if is_extended:
        stored = stored.with_max_epochs(settings.max_epochs)
    theirs = stored.document()
    ours = settings.document()
    if settings.init:  # What init settled stands, even if init itself has gone by now.
        if not settings.names_sigma or earlier["format"] == 1:
            ours["sigma"] = theirs["sigma"]
        if not settings.names_transform:
            ours["transform"] = theirs["transform"]
        if "field" not in settings.model_fields_set and "field" not in ours and "field" in theirs:
            ours["field"] = theirs["field"]
    if settings.model.compress is None:
        ours["model"]["compress"] = theirs["model"]["compress"]
    if ours != theirs:
        raise NlapError(
            f"{folder} holds a run with other settings, which is left as it is. "
            f"Use a new folder, or go on with that run: resume={folder}"
        )
    if is_extended:
        _check_can_go_on(stored, earlier, folder)
    return stored


def _check_can_go_on(settings: RunSettings, earlier: RunResult, folder: Path) -> None:
    """A new number of epochs must act, and must not undo any that have been trained."""
    if not settings.method.kind.reads_data:
        raise NlapError(
            f"{folder} holds a run with other settings, and method={settings.method.name} has no "
            "epochs. To train on from its σ, use init=FOLDER."
        )
    last = folder / "checkpoints/last.ckpt"
    if not last.exists():
        if earlier["status"] == "finished":
            raise NlapError(
                f"{folder} holds a run with other settings, and has no checkpoint to go on from. "
                "To train on from its σ, use init=FOLDER."
            )
        return
    checkpoint = read_checkpoint(last)
    done = checkpoint["epoch"] + 1
    if isinstance(settings.max_epochs, int) and 0 <= settings.max_epochs < done:
        raise NlapError(
            f"{folder} holds a run with other settings, which has trained {count(done, 'epoch')}. "
            "To extend it, give trainer.max_epochs as the total, or else use a new folder."
        )
    if checkpoint["global_step"] == settings.trainer.get("max_steps"):
        raise NlapError(
            f"{folder} has reached its trainer.max_steps, so more epochs would add nothing. "
            "To train on from its σ, use init=FOLDER."
        )


def is_complete(result: RunResult, settings: RunSettings) -> bool:
    """Whether a run has nothing left to do under these settings."""
    if result["status"] != "finished" or settings.max_epochs != stored_settings(result).max_epochs:
        return False
    # Format 1 also said "finished" of a run that had run out of time.
    return result["format"] > 1 or not _ran_out_of_time(result)


def _ran_out_of_time(result: RunResult) -> bool:
    trainer = result["settings"].get("trainer", {})
    if not trainer.get("max_time") or "max_steps" in trainer:
        return False
    return result.get("epochs", math.inf) < trainer.get("max_epochs", _FORMAT_1_EPOCHS)
