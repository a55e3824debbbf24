"""Settings that are checked in full before any work starts."""

import difflib
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from nlap_torch.errors import NlapError


class Settings(BaseModel):
    """A group of settings that refuses unknown keys and impossible values."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        """Validate, and on failure name the key as it is typed on the command line."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
        key = prefix + ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            raise NlapError(f"{key} is not a setting. See the settings with --help.")
        if problem["type"] == "value_error":
            raise NlapError(f"{key + ': ' if key else ''}{problem['ctx']['error']}")
        raise NlapError(f"{key}={problem['input']!r} is not possible. {problem['msg']}.")


def suggestion(word: str, known: list[str]) -> str:
    """A pointer to the nearest known word, or nothing."""
    near = difflib.get_close_matches(word, known, n=1, cutoff=0.7)
    return f" Did you mean {near[0]}?" if near else ""
