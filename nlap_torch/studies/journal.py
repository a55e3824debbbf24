"""A study's record of its simulations, from which it resumes after a kill."""

import time
from pathlib import Path
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.files import read_json, write_json

_FORMAT = 1
_SAVE_EVERY_SECONDS = 2.0


class Journal:
    """A study's settings and the simulations that it has finished, in `<study>.json`."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        self.path, self.settings = path, settings
        self.values: dict[str, list[list[float]]] = {}
        self._saved = time.monotonic()
        if path.exists():
            earlier = read_json(path, _FORMAT)
            if earlier.get("settings") != settings:
                raise NlapError(f"{path} is from a study with other settings. Use a new folder.")
            self.values = earlier.get("values", {})

    def save(self, now: bool = True) -> None:
        """Write the file, or with `now=False` only if it has been a while."""
        if now or time.monotonic() - self._saved > _SAVE_EVERY_SECONDS:
            write_json(
                self.path, {"format": _FORMAT, "settings": self.settings, "values": self.values}
            )
            self._saved = time.monotonic()
