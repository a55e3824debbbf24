"""`result.json`: what a run was asked to do, how far it got, and what it found."""

from pathlib import Path
from typing import Any

from nlap_torch import __version__
from nlap_torch.errors import NlapError
from nlap_torch.files import read_json, write_json

FORMAT = 2
NAME = "result.json"


def write_result(
    folder: Path, status: str, settings: dict[str, Any], **facts: Any
) -> dict[str, Any]:
    """Record a run as `running`, `finished`, `interrupted` or `failed`."""
    result = {"format": FORMAT, "status": status, "beta_star": None, "beta_star_floor": None}
    result |= facts | {"version": __version__, "settings": settings}
    write_json(folder / NAME, result)
    return result


def read_result(folder: Path) -> dict[str, Any]:
    """A run's record."""
    if not (folder / NAME).is_file():
        raise NlapError(f"{folder} has no {NAME}, so no run has started there. Name a run folder.")
    result = read_json(folder / NAME, FORMAT)
    if not (isinstance(result.get("settings"), dict) and isinstance(result.get("status"), str)):
        raise NlapError(f"{folder / NAME} has lost its status or settings. Start a new run.")
    return result
