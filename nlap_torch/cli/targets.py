"""Turn each `_target_` of a composed config into its object. Nothing else in the package does."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from nlap_torch.errors import NlapError
from nlap_torch.runs.targets import TARGET

_LIGHTNING_KEYS = ("interval", "frequency", "monitor")


def build_objects(targets: Mapping[str, Any], seed: int, folder: Path) -> dict[str, Any]:
    """A module is found among installed packages, in the working folder or in a --config-dir."""
    if not targets:
        return {}
    import torch

    sources = HydraConfig.get().runtime.config_sources
    for place in (Path.cwd(), *(s.path for s in sources if s.provider == "command-line")):
        if str(place) not in sys.path:
            sys.path.append(str(place))
    objects = {}
    for place, config in targets.items():
        try:
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(seed)
                objects[place] = _build(place, config, folder)
        except (InstantiationException, TypeError) as error:
            cause = error.__cause__ or error
            raise NlapError(
                f"Cannot build {place} from {config}: {str(cause).splitlines()[0]} Check the name "
                "and the arguments, and that its module is installed or in this folder."
            ) from error
    return objects


def _build(place: str, config: Any, folder: Path) -> Any:
    if place.startswith("trainer.") and not (isinstance(config, Mapping) and TARGET in config):
        members = config.values() if isinstance(config, Mapping) else config
        return [_build(place, m, folder) if TARGET in (m or ()) else m for m in members]
    if place not in ("optimizer", "scheduler", "trainer.logger"):
        return instantiate(config, _convert_="all")
    lightning = {
        key: config[key] for key in _LIGHTNING_KEYS if key in config and place == "scheduler"
    }
    own = {key: value for key, value in config.items() if key not in lightning}
    factory = instantiate(own, _partial_=True, _convert_="all")
    signature = inspect.signature(factory.func)
    if place == "trainer.logger":
        at_home = "save_dir" in signature.parameters and "save_dir" not in own
        return factory(save_dir=str(folder)) if at_home else factory()
    # A wrong argument should stop the run now, and not once training has begun.
    later = {"lr": 1} if "lr" in signature.parameters and place == "optimizer" else {}
    signature.bind(None, *factory.args, **(factory.keywords | later))
    return partial(_with_keys, factory, lightning) if lightning else factory


def _with_keys(factory: Callable[..., Any], keys: dict[str, Any], optimizer: Any) -> Any:
    return {"scheduler": factory(optimizer)} | keys
