"""Turn each `_target_` of a composed config into its object. Nothing else in the package does.

A `_target_` runs code, so it must come from the user's own command line and configs, and never
from a stored file.
"""

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import OmegaConf
from yaml import YAMLError

from nlap_torch.errors import NlapError
from nlap_torch.runs.targets import TARGET, names_target

# One entry of a config: a `_target_`, and the arguments to call it with.
Target = Mapping[str, Any]

# These say when Lightning steps a scheduler. They are not the scheduler's own arguments.
_STEPPING_KEYS = ("interval", "frequency", "monitor")


def build_objects(targets: Mapping[str, Any], seed: int, folder: Path) -> dict[str, object]:
    """The object for each place in the config that has a `_target_`.

    Args:
        targets: The config at each such place, by its dotted key.
        seed: Each object is built from this state of torch's generator, which is then restored.
        folder: The run's folder, where a logger writes unless it is told otherwise.

    Raises:
        NlapError: If a target cannot be imported, or does not take its arguments.
    """
    if not targets:
        return {}
    from nlap_torch.seeding import seeded_on_cpu

    _make_own_modules_importable()
    objects = {}
    for place, config in targets.items():
        try:
            with seeded_on_cpu(seed):
                objects[place] = _build(place, config, folder)
        except (InstantiationException, TypeError) as error:
            reason = str(error.__cause__ or error).partition("\n")[0]
            raise NlapError(
                f"Cannot build {place} from {config}: {reason} Check the name "
                "and the arguments, and that its module is installed or in this folder."
            ) from error
    return objects


def build_field(named: str, trained_with: Mapping[str, Any]) -> object:
    """For `--field`: from MODULE.CLASS, or from a config file with a `_target_`.

    The arguments that it was `trained_with` come first. They are data: none is built or resolved.
    """
    path = Path(named)
    is_file = path.suffix in (".yaml", ".yml")
    for folder in (Path.cwd(), *([path.parent.parent] if is_file else [])):
        sys.path.append(str(folder))
    try:
        config = OmegaConf.load(path) if is_file else {TARGET: named}
        make = instantiate(config, _convert_="all", _partial_=True)
        plain = {name: value for name, value in trained_with.items() if _is_plain(name, value)}
        lacking = sorted(trained_with.keys() - plain.keys() - set(config))
        if lacking:
            raise TypeError(f"it was trained with {lacking[0]}, which only its config can give.")
        return make(**plain)
    except (InstantiationException, YAMLError, TypeError) as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        raise NlapError(
            f"Cannot build --field {named}: {reason} Name MODULE.CLASS, or the field's config."
        ) from error


def _is_plain(name: str, value: object) -> bool:
    """Hydra's own keys begin with an underscore."""
    return not (name.startswith("_") or names_target(value))


def _make_own_modules_importable() -> None:
    """After the installed packages, look in the working folder and in any --config-dir."""
    sources = HydraConfig.get().runtime.config_sources
    config_dirs = [source.path for source in sources if source.provider == "command-line"]
    for folder in [str(Path.cwd()), *config_dirs]:
        if folder not in sys.path:
            sys.path.append(folder)


def _build(place: str, config: Any, folder: Path) -> object:
    is_single = isinstance(config, Mapping) and TARGET in config
    if place.startswith("trainer.") and not is_single:
        return _build_each(place, config, folder)
    if place == "optimizer":
        return _optimizer_factory(config)
    if place == "scheduler":
        return _scheduler_factory(config)
    if place == "objective" and not inspect.isclass(_factory(config).func):
        return _factory(config)  # Training calls a function, with any arguments of the config too.
    if place == "trainer.logger":
        return _logger(config, folder)
    return instantiate(config, _convert_="all")


def _build_each(place: str, configs: Iterable[Any], folder: Path) -> list[object]:
    """Several loggers or callbacks, in a list or under names of the user's choice."""
    if isinstance(configs, Mapping):
        configs = configs.values()
    members = []
    for config in configs:
        if config and TARGET in config:
            members.append(_build(place, config, folder))
        else:
            members.append(config)  # The trainer's own checks judge it.
    return members


def _logger(config: Target, folder: Path) -> object:
    factory = _factory(config)
    if _takes(factory, "save_dir") and "save_dir" not in config:
        return factory(save_dir=str(folder))
    return factory()


def _optimizer_factory(config: Target) -> Callable[..., object]:
    """Training calls it with the parameters, and with the learning rate if it takes one."""
    factory = _factory(config)
    if _takes(factory, "lr"):
        _check_arguments(factory, lr=1)
    else:
        _check_arguments(factory)
    return factory


def _scheduler_factory(config: Target) -> Callable[..., object]:
    """Training calls it with the optimizer."""
    stepping = {key: config[key] for key in _STEPPING_KEYS if key in config}
    factory = _factory({key: value for key, value in config.items() if key not in stepping})
    _check_arguments(factory)
    if stepping:
        return partial(_scheduler_with_stepping, factory, stepping)
    return factory


def _scheduler_with_stepping(
    factory: Callable[..., object], stepping: Mapping[str, object], optimizer: object
) -> dict[str, object]:
    return {"scheduler": factory(optimizer), **stepping}


def _factory(config: Target) -> partial[object]:
    return instantiate(config, _partial_=True, _convert_="all")


def _takes(factory: partial[object], argument: str) -> bool:
    return argument in inspect.signature(factory.func).parameters


def _check_arguments(factory: partial[object], **added_by_training: object) -> None:
    """Raise a wrong argument's TypeError now, and not once training has begun."""
    first = None  # Stands for the parameters, or for the optimizer.
    keywords = factory.keywords | added_by_training
    inspect.signature(factory.func).bind(first, *factory.args, **keywords)
