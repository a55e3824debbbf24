"""A study's record of its simulations, from which it resumes after a kill."""

import time
from collections.abc import Mapping
from pathlib import Path

from nlap_torch.errors import NlapError
from nlap_torch.files import read_json, write_json

_FORMAT = 1
# Each save writes the whole file, so it is not done after every batch.
_SAVE_EVERY_SECONDS = 2.0

# The numbers that were measured on one matrix.
Row = list[float]


class Journal:
    """A study's settings and the simulations that it has finished, in `<study>.json`."""

    def __init__(self, path: Path, settings: Mapping[str, object]) -> None:
        self._path = path
        self._settings = settings
        self._rows: dict[str, list[Row]] = {}
        self._saved_at = time.monotonic()
        if path.exists():
            earlier = read_json(path, _FORMAT)
            if earlier.get("settings") != settings:
                raise NlapError(f"{path} is from a study with other settings. Use a new folder.")
            self._rows = earlier.get("values", {})

    def rows(self, simulation: str) -> list[Row]:
        """A row for each matrix of this simulation that has been measured."""
        return self._rows.setdefault(simulation, [])

    def add(self, simulation: str, rows: list[Row]) -> None:
        """Record more of its matrices, and write the file if it has been a while."""
        self.rows(simulation).extend(rows)
        if time.monotonic() - self._saved_at > _SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        """Write the file now."""
        document = {"format": _FORMAT, "settings": self._settings, "values": self._rows}
        write_json(self._path, document)
        self._saved_at = time.monotonic()
