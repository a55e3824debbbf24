"""The parts of a run that a user brings as objects, and how settings record them.

Settings hold a `_target_` as plain text. Only `cli` turns one into an object, and only one that
came from the command line and its configs.
"""

import copy
from collections.abc import Mapping
from typing import Any

from nlap_torch.errors import NlapError

TARGET = "_target_"
PLACES = (
    "sigma", "transform", "ensemble", "ensemble.noise", "optimizer", "scheduler",
    "trainer.logger", "trainer.callbacks",
)  # fmt: skip
_OPTIMIZER_KEYS = ("lr", "readout_lr", "weight_decay", "schedule", "patience")


def names_target(value: Any) -> bool:
    """Whether there is a `_target_` anywhere in this value."""
    if isinstance(value, Mapping):
        return TARGET in value or any(map(names_target, value.values()))
    return isinstance(value, list | tuple) and any(map(names_target, value))


def take_targets(config: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The config without its targets, and those by their place."""
    rest, targets = copy.deepcopy(dict(config)), {}
    for place in PLACES:
        group, key = _parent(rest, place)
        value: Any = group.get(key)
        listed = place.startswith("trainer.") and names_target(value)
        if listed or (isinstance(value, Mapping) and TARGET in value):
            targets[place] = group.pop(key)
            if place == "optimizer":
                group[key] = {name: value.pop(name) for name in _OPTIMIZER_KEYS if name in value}
    for name in filter(lambda name: names_target(rest[name]), rest):
        raise NlapError(
            f"{name} has a _target_ where none is taken. These take one: {', '.join(PLACES)}."
        )
    return rest, targets


def put_targets(config: dict[str, Any], targets: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `take_targets`."""
    for place, value in targets.items():
        group, key = _parent(config, place)
        group[key] = group[key] | value if place == "optimizer" else value
    return config


def take_objects(config: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """For `nl.train`: the config with each object replaced by its class's name, and the objects."""
    if names_target(config):
        raise NlapError("nl.train runs no _target_. Pass the object itself, as in sigma=Mine().")
    rest = {k: dict(v) if isinstance(v, Mapping) else v for k, v in config.items()}
    objects = {}
    for place in PLACES:
        group, key = _parent(rest, place)
        value = group.get(key)
        members = value if isinstance(value, list | tuple) else [value]
        plain = str | int | float | Mapping | None
        if members and not any(isinstance(m, plain) or hasattr(m, "model_dump") for m in members):
            names = [{TARGET: _name(member)} for member in members]
            objects[place], group[key] = value, names if place.startswith("trainer.") else names[0]
    return rest, objects


def _name(value: Any) -> str:
    value = getattr(value, "func", value)
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}.{named.__qualname__}"


def _parent(config: dict[str, Any], place: str) -> tuple[dict[str, Any], str]:
    outer, _, key = place.rpartition(".")
    group = config.get(outer) if outer else config
    return group if isinstance(group, dict) else {}, key
