"""Where the σ under study comes from: the newest run or sweep, and the run behind a file."""

from pathlib import Path

from nlap_torch.errors import NlapError
from nlap_torch.runs.results import RESULT_FILE, read_result
from nlap_torch.runs.settings import RunSettings, stored_settings
from nlap_torch.runs.trained import run_folder
from nlap_torch.sigma.builtin import BUILTIN


def newest_sweep() -> Path:
    """The folder of the latest sweep under the working directory."""
    records = sorted(Path("multirun").glob("*/multirun.yaml"), key=_modified)
    if not records:
        raise NlapError("There is no sweep under multirun/. Give source=<sweep folder>.")
    return records[-1].parent


def newest_finished_run() -> Path | None:
    """The folder of the latest run under the working directory that finished, if any did."""
    records = [*Path("outputs").rglob(RESULT_FILE), *Path("multirun").rglob(RESULT_FILE)]
    for record in sorted(records, key=_modified, reverse=True):
        if _is_finished(record.parent):
            return record.parent
    return None


def run_behind(source: str) -> RunSettings | None:
    """The settings of the run that a folder, its sigma.json or one of its checkpoints is from."""
    if source in BUILTIN:
        return None
    folder = run_folder(Path(source).expanduser())
    if not (folder / RESULT_FILE).exists():
        return None
    return stored_settings(read_result(folder))


def _modified(path: Path) -> float:
    return path.stat().st_mtime


def _is_finished(folder: Path) -> bool:
    try:
        return read_result(folder)["status"] == "finished"
    except NlapError:
        return False
