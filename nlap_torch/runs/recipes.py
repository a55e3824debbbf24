"""A group's option by its name, as in `experiment="quick"`, from the files that Hydra reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlap_torch.errors import require_choice

GROUPS = ("sigma", "transform", "field", "ensemble", "method", "experiment")
# Such a file sets keys of the whole config. Any other sets those of its group.
_GLOBAL = "# @package _global_"
_OVERRIDE = "override /"


def config_folder() -> Path:
    """conf/ in a checkout, or its copy inside the installed package."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent
    if (checkout / "conf/train.yaml").exists() and (checkout / "pyproject.toml").exists():
        return checkout / "conf"
    return package / "conf"


def with_names_expanded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As on the command line: groups, then the experiment, and then the keys that are given."""
    named = {group: settings[group] for group in GROUPS if isinstance(settings.get(group), str)}
    given = {key: value for key, value in settings.items() if key not in named}
    if given.get("experiment", "") is None:
        del given["experiment"]
    chosen: dict[str, str] = {}
    for group in reversed(GROUPS):  # A later group may choose the option of an earlier one.
        if group in named:
            chosen[group] = named[group]
        if group in chosen:
            chosen = _option(group, chosen[group])[1] | chosen
    composed: dict[str, Any] = {}
    for group in GROUPS:
        if group in chosen:
            composed = _merged(composed, _option(group, chosen[group])[0])
    return _merged(composed, given)


def _option(group: str, name: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The keys that it sets, and the options that it chooses for other groups."""
    import yaml

    files = {path.stem: path for path in sorted((config_folder() / group).glob("*.yaml"))}
    require_choice(group, name, files)
    text = files[name].read_text(encoding="utf-8")
    own = yaml.safe_load(text)
    keys: dict[str, Any] = {}
    chosen: dict[str, str] = {}
    for default in own.pop("defaults", []):
        if isinstance(default, dict):
            chosen |= {key.removeprefix(_OVERRIDE): value for key, value in default.items()}
        elif default != "_self_":
            inherited, inherited_choices = _option(group, default)
            keys = _merged(keys, inherited)
            chosen |= inherited_choices
    return _merged(keys, own if text.startswith(_GLOBAL) else {group: own}), chosen


def _merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(earlier)
    for key, value in later.items():
        are_groups = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if are_groups else value
    return merged
