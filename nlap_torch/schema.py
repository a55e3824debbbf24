"""Settings that are checked in full before any work starts."""

import difflib
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer

from nlap_torch.errors import NlapError


class Settings(BaseModel):
    """A group of settings that refuses unknown keys and impossible values."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # Keys that came after format 1. At their defaults they are left out of what is stored, so that
    # the record of an unchanged study stays equal to the one that an earlier release wrote.
    later: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_later_defaults(self, dump: Any) -> dict[str, Any]:
        unset = set(self.later) - self.changed() if self.later else ()
        return {key: value for key, value in dump(self).items() if key not in unset}

    def changed(self, nested: bool = False) -> set[str]:
        """The keys that differ from their defaults; if `nested`, dotted ones within groups."""
        keys = set()
        for name, spec in type(self).model_fields.items():
            value = getattr(self, name)
            if nested and isinstance(value, Settings):
                keys |= {f"{name}.{key}" for key in value.changed()}
            elif value != spec.get_default(call_default_factory=True):
                keys.add(name)
        return keys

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
