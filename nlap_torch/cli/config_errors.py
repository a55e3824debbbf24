"""Hydra's errors, reworded as one line that names the remedy."""

import re
from typing import cast

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf

from nlap_torch.cli.completion import GROUPS, config_folder
from nlap_torch.schema import flatten, suggestion

# Hydra's plugins, by a word in the name of their config, and the extra that installs each.
_EXTRA_OF_PLUGIN = {"joblib": "joblib", "submitit": "slurm", "optuna": "optuna"}

# Hydra raises one class with no fields for both of these, so only its wording tells them apart.
# If that changes, the user still gets Hydra's own first line.
_UNKNOWN_KEY = re.compile(r"Could not override '(?P<key>[^']+)'")
_SWEEP_WITHOUT_FLAG = re.compile(r"Ambiguous value")
# OmegaConf puts this before a message that is already worded for the user.
_FROM_OUR_RESOLVER = "NlapError raised while resolving interpolation: "


def explain(error: Exception, command: str) -> str:
    """What to tell the user when the config of `nlap COMMAND` cannot be composed."""
    if isinstance(error, MissingConfigException):
        return _missing_config(error)
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot parse {error.override!r}. "
            "Write KEY=VALUE, and quote a value with odd characters."
        )
    message = _first_line(error).removeprefix(_FROM_OUR_RESOLVER)
    unknown = _UNKNOWN_KEY.match(message)
    if unknown:
        return _unknown_key(unknown["key"], command)
    if _SWEEP_WITHOUT_FLAG.match(message):
        return f"{message}. Add -m to sweep over the values, or write a list as [a,b]."
    return message


def _missing_config(error: MissingConfigException) -> str:
    missing = str(error.missing_cfg_file)
    for plugin, extra in _EXTRA_OF_PLUGIN.items():
        if plugin in missing:
            return f'{missing} is not installed. In the clone, run: pip install -e ".[{extra}]"'
    if not error.options:
        return _first_line(error)
    group, _, choice = missing.rpartition("/")
    return f"{group}={choice} is not known. Choose from {', '.join(error.options)}."


def _unknown_key(key: str, command: str) -> str:
    if key == "jobs_per_gpu":
        return "jobs_per_gpu is a setting of the launcher for GPUs. Add -m and hydra/launcher=gpus."
    message = f"{key} is not a setting here." + suggestion(key, _known_keys(command))
    if key.startswith("trainer."):
        message += " For another Lightning option, put + before it."
    return f"{message} See --help."


def _known_keys(command: str) -> list[str]:
    loaded = OmegaConf.load(config_folder() / f"{command}.yaml")
    config = cast(dict[str, object], OmegaConf.to_container(loaded))
    keys = [key for key, _ in flatten(config)]
    return [*keys, *GROUPS[command]]


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
