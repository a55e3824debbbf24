"""Whether a run starts anew in its folder, goes on with the run that is there, or is refused."""

import math
from pathlib import Path

from nlap_torch.errors import NlapError
from nlap_torch.runs.results import RESULT_FILE, RunResult, read_result
from nlap_torch.runs.settings import RunSettings, stored_settings

# trainer.max_epochs of a run in format 1 that did not set it.
_FORMAT_1_EPOCHS = 12


def earlier_run(folder: Path, fingerprint: int | None) -> RunResult | None:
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
            f"{folder} holds a run on another Dataset or background. Use a new folder, or that one."
        )
    return earlier


def resumed_settings(settings: RunSettings, earlier: RunResult, folder: Path) -> RunSettings:
    """The earlier run's settings, provided that these ask for the same run."""
    stored = stored_settings(earlier)
    theirs = stored.document()
    ours = settings.document()
    if settings.init:  # What init settled stands, even if init itself has gone by now.
        if not settings.names_sigma or earlier["format"] == 1:
            ours["sigma"] = theirs["sigma"]
        if not settings.names_transform:
            ours["transform"] = theirs["transform"]
    if settings.model.compress is None:
        ours["model"]["compress"] = theirs["model"]["compress"]
    if ours != theirs:
        raise NlapError(
            f"{folder} holds a run with other settings, which is left as it is. "
            f"Use a new folder, or go on with that run: resume={folder}"
        )
    return stored


def is_complete(result: RunResult) -> bool:
    """Whether a run has nothing left to do."""
    if result["status"] != "finished":
        return False
    # Format 1 also said "finished" of a run that had run out of time.
    return result["format"] > 1 or not _ran_out_of_time(result)


def _ran_out_of_time(result: RunResult) -> bool:
    trainer = result["settings"].get("trainer", {})
    if not trainer.get("max_time") or "max_steps" in trainer:
        return False
    return result.get("epochs", math.inf) < trainer.get("max_epochs", _FORMAT_1_EPOCHS)
