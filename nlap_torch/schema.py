"""Settings that are checked in full before any work starts."""

import difflib
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
)

from nlap_torch.errors import NlapError, require_choice

# How alike two words must be, by difflib's ratio from 0 to 1, for one to be offered for the other.
_LEAST_SIMILARITY = 0.7


class Settings(BaseModel):
    """A group of settings that refuses unknown keys and impossible values."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # Keys that came after format 1. At their defaults they are left out of what is stored, so that
    # the record of an unchanged study stays equal to the one that an earlier release wrote.
    later: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parse(cls, values: Mapping[str, object], prefix: str = "") -> Self:
        """Validate, and on failure name the key as it is typed on the command line.

        Args:
            values: The settings, with groups as nested mappings.
            prefix: What is typed before these keys, such as `study.`.

        Raises:
            NlapError: For the first key that is unknown or has an impossible value.
        """
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            message = _first_problem(error, prefix)
        raise NlapError(message)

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

    @model_serializer(mode="wrap")
    def _without_later_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        document = dump(self)
        if not self.later:
            return document
        left_out = set(self.later) - self.changed()
        return {key: value for key, value in document.items() if key not in left_out}


def one_of(choices: Collection[str]) -> AfterValidator:
    """For `Annotated`: a name from a registry, as that stands when the setting is checked."""

    def check(name: str) -> str:
        require_choice("it", name, choices)
        return name

    return AfterValidator(check)


def _first_problem(error: ValidationError, prefix: str) -> str:
    problem = error.errors()[0]
    key = prefix + ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting. See the settings with --help."
    if problem["type"] == "value_error":  # One of our own validators has worded it.
        reason = problem["ctx"]["error"]
        return f"{key}: {reason}" if key else str(reason)
    return f"{key}={reprlib.repr(problem['input'])} is not possible. {problem['msg']}."


def suggestion(word: str, known: Sequence[str]) -> str:
    """A sentence to append to an error, which offers the nearest known word. Empty if none is near.

    >>> suggestion("data.bta", ["data.beta", "seed"])
    ' Did you mean data.beta?'
    """
    near = difflib.get_close_matches(word, known, n=1, cutoff=_LEAST_SIMILARITY)
    return f" Did you mean {near[0]}?" if near else ""


def flatten(config: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each value under the dotted key that the command line uses.

    >>> dict(flatten({"seed": 1, "data": {"n": 25}}))
    {'seed': 1, 'data.n': 25}
    """
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
