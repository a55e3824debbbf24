"""The parts of a run that a user brings as objects, and how settings record them.

In a config such a part is a `_target_`, Hydra's name for a class to build. Settings hold it as
plain text. Only `cli` turns one into an object, and only one that came from the command line and
its configs.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from torch import Tensor
from torch.optim import Optimizer

from nlap_torch.ensembles.noises import NoiseLike
from nlap_torch.errors import NlapError

TARGET = "_target_"
# The dotted keys at which a `_target_` is taken.
PLACES = (
    "sigma",
    "transform",
    "field",
    "objective",
    "ensemble",
    "ensemble.noise",
    "optimizer",
    "scheduler",
    "trainer.logger",
    "trainer.callbacks",
)
# These take several objects.
_LIST_PLACES = ("trainer.logger", "trainer.callbacks")
# Beside an optimizer's `_target_` these stay our settings. Other keys there are its arguments.
_OPTIMIZER_SETTINGS = ("lr", "readout_lr", "weight_decay", "schedule", "patience")

# Nested settings as they come from YAML or JSON, before they are checked.
Config = dict[str, Any]


@dataclass(frozen=True)
class UserObjects:
    """The objects themselves, each under the last word of its place, or None if it is not given.

    They are checked where they are used.
    """

    dataset: Any = None
    sigma: Callable[[Tensor], Tensor] | None = None
    transform: Callable[[Tensor], Tensor] | None = None
    field: Any = None
    objective: Any = None
    ensemble: object = None
    noise: NoiseLike | None = None
    optimizer: Callable[..., Optimizer] | None = None
    scheduler: Callable[[Optimizer], object] | None = None
    logger: object = None
    callbacks: object = None
    gpu: int | None = None  # The one that a job of a sweep has been given.

    @classmethod
    def from_places(cls, objects: Mapping[str, Any]) -> Self:
        """From objects under their `PLACES`, and perhaps under `dataset` and `gpu`."""
        return cls(**{place.rpartition(".")[2]: value for place, value in objects.items()})


def names_target(value: object) -> bool:
    """Whether there is a `_target_` anywhere in this value."""
    if isinstance(value, Mapping):
        return TARGET in value or any(names_target(member) for member in value.values())
    if isinstance(value, list | tuple):
        return any(names_target(member) for member in value)
    return False


def take_targets(config: Mapping[str, object]) -> tuple[Config, Config]:
    """A config without its targets, and those by their place. One elsewhere is refused."""
    rest: Config = copy.deepcopy(dict(config))
    targets = {}
    for place in PLACES:
        group, key = _locate(rest, place)
        if not _is_target(group.get(key), place):
            continue
        target = group.pop(key)
        if place == "optimizer":
            ours = [name for name in _OPTIMIZER_SETTINGS if name in target]
            group[key] = {}
            for name in ours:
                group[key][name] = target.pop(name)
        targets[place] = target
    for name, value in rest.items():
        if names_target(value):
            raise NlapError(
                f"{name} has a _target_ where none is taken. These take one: {', '.join(PLACES)}."
            )
    return rest, targets


def put_targets(config: Config, targets: Config) -> Config:
    """The inverse of `take_targets`, in place."""
    for place, target in targets.items():
        group, key = _locate(config, place)
        if place == "optimizer":
            group[key] = group[key] | target
        else:
            group[key] = target
    return config


def take_objects(config: Mapping[str, object]) -> tuple[Config, dict[str, object]]:
    """`nl.train`'s arguments with a `_target_` for each object, and the objects by their place."""
    if names_target(config):
        raise NlapError("nl.train runs no _target_. Pass the object itself, as in sigma=Mine().")
    # The groups are copied, to leave the caller's as they are. The objects must not be.
    rest: Config = {
        name: dict(value) if isinstance(value, Mapping) else value for name, value in config.items()
    }
    objects: dict[str, object] = {}
    for place in PLACES:
        group, key = _locate(rest, place)
        value = group.get(key)
        members = value if isinstance(value, list | tuple) else [value]
        if not members or any(_is_setting(member) for member in members):
            continue
        objects[place] = value
        targets = [{TARGET: _qualified_name(member)} for member in members]
        group[key] = targets if place in _LIST_PLACES else targets[0]
    return rest, objects


def _is_target(value: object, place: str) -> bool:
    if place in _LIST_PLACES:
        return names_target(value)
    return isinstance(value, Mapping) and TARGET in value


def _is_setting(value: object) -> bool:
    """A plain value, or a group of settings that has been checked already."""
    return isinstance(value, str | int | float | Mapping | None) or hasattr(value, "model_dump")


def _qualified_name(value: object) -> str:
    """Of a class or function, of the one behind a `partial`, or of an instance's class."""
    named: Any = getattr(value, "func", value)
    if not hasattr(named, "__qualname__"):
        named = type(named)
    return f"{named.__module__}.{named.__qualname__}"


def _locate(config: Config, place: str) -> tuple[Config, str]:
    """The group that holds a place, or an empty one if there is none, and its key there."""
    group_name, _, key = place.rpartition(".")
    group = config.get(group_name) if group_name else config
    if not isinstance(group, dict):
        return {}, key
    return group, key
