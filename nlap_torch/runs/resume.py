"""Whether a run starts anew in its folder, goes on with the run that is there, or is refused."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from nlap_torch.data.items import Items
from nlap_torch.data.sources import SPLIT
from nlap_torch.errors import NlapError, count
from nlap_torch.runs.initial import usual_monotonization
from nlap_torch.runs.results import RunResult, result_if_any
from nlap_torch.runs.settings import RunSettings, stored_settings
from nlap_torch.runs.targets import UserObjects
from nlap_torch.sigma.storage import load_sigma, read_checkpoint

# trainer.max_epochs of a run in format 1 that did not set it.
_FORMAT_1_EPOCHS = 12
_LOCK_FILE = ".lock"


class Fingerprints(NamedTuple):
    """Checksums of a run's Dataset or background, and of its files. None where it has none."""

    dataset: int | None
    files: int | None


def fingerprints(settings: RunSettings, dataset: Items | None, in_format_2: bool) -> Fingerprints:
    """As this release takes them, or as earlier ones did."""
    if dataset is None:
        return Fingerprints(settings.ensemble.fingerprint(), _of_files(settings, in_format_2))
    checksum = dataset.fingerprint_in_format_2() if in_format_2 else dataset.fingerprint()
    return Fingerprints(checksum, None)


def _of_files(settings: RunSettings, in_format_2: bool) -> int | None:
    """A finished run can be looked at without its files."""
    data = settings.data
    paths = [Path(path).expanduser() for path in (data.path, data.labels, data.test_path) if path]
    if not (data.path and all(path.exists() for path in paths)):
        return None
    from nlap_torch.data.paths import on_disk  # The readers are slow to import.

    groups = data.groups if isinstance(data.groups, str) else None
    sets = on_disk(data.path, data.labels, data.label_column, groups, data.reading, data.test_path)
    if in_format_2:
        return sets[0].fingerprint_in_format_2()
    return zlib.crc32(repr([one.fingerprint() for one in sets]).encode())


def earlier_run(folder: Path) -> RunResult | None:
    """The record of the run that has started in the folder, if one has."""
    earlier = result_if_any(folder)
    if earlier is None:
        if (folder / "sigma.json").exists() or (folder / "checkpoints").exists():
            raise NlapError(f"{folder} holds files that this run would replace. Use a new folder.")
        return None
    return None if earlier.get("started") is False else earlier


def require_same_data(earlier: RunResult, ours: Fingerprints, folder: Path) -> None:
    """Refuse to go on, or to give a stored result, once the data has changed."""
    if earlier.get("dataset") != ours.dataset:
        raise NlapError(
            f"{folder} holds a run on another Dataset or background. Use a new folder, or that "
            "one. A run on a Dataset goes on when you repeat its nl.train call."
        )
    if ours.files is not None and earlier.get("data_files", ours.files) != ours.files:
        raise NlapError(
            f"{folder} holds a run on other data: the matrices or the labels at data.path have "
            f"changed. Use a new folder. To start from this run's σ, add init={folder}."
        )


@contextmanager
def sole_use(folder: Path, earlier: RunResult | None) -> Iterator[None]:
    """Keep other runs out of the folder, which must still be as it was when `earlier` was read.

    The system frees the lock of a process that is killed.
    """
    in_use = f"Another run is using {folder}. Give each run a folder of its own."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK_FILE, timeout=0).acquire()
    except Timeout as error:
        raise NlapError(in_use) from error
    except OSError as error:
        raise NlapError(
            f"Cannot write {folder}: {error.strerror}. Choose a place that you can write to."
        ) from error
    with lock:
        if earlier_run(folder) != earlier:
            raise NlapError(in_use)
        yield


def resumed_settings(
    settings: RunSettings, objects: UserObjects, earlier: RunResult, folder: Path
) -> RunSettings:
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
        if "eigenvalues" not in settings.model.model_fields_set and stored.model.eigenvalues > 1:
            ours["model"]["eigenvalues"] = stored.model.eigenvalues
        if "field" not in settings.model_fields_set and "field" not in ours and "field" in theirs:
            ours["field"] = theirs["field"]
    if settings.model.compress is None:
        ours["model"]["compress"] = theirs["model"]["compress"]
    if settings.monotonize.method is None:
        ours["monotonize"]["method"] = usual_monotonization(stored, objects)
    if settings.data.split is None and stored.data.split == SPLIT:
        ours["data"]["split"] = theirs["data"]["split"]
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


def has_its_sigma(folder: Path, settings: RunSettings) -> bool:
    """Whether `sigma.json` is sound. A run with a field of the user's own writes none."""
    if "field" in settings.targets and not any(folder.glob("sigma*.json")):
        return True
    try:
        load_sigma(folder / "sigma.json")
    except NlapError:
        return False
    return True


def is_complete(result: RunResult, settings: RunSettings) -> bool:
    """Whether a run has no training left to do under these settings."""
    if result["status"] != "finished" or settings.max_epochs != stored_settings(result).max_epochs:
        return False
    # Format 1 also said "finished" of a run that had run out of time.
    return result["format"] > 1 or not _ran_out_of_time(result)


def _ran_out_of_time(result: RunResult) -> bool:
    trainer = result["settings"].get("trainer", {})
    if not trainer.get("max_time") or "max_steps" in trainer:
        return False
    return result.get("epochs", math.inf) < trainer.get("max_epochs", _FORMAT_1_EPOCHS)
